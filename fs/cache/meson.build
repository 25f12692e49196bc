cache_dep = declare_dependency(
  dependencies: store_dep,
  link_with: static_library('cache', 'cache.c', dependencies: store_dep),
)
