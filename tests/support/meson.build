support_dep = declare_dependency(
  dependencies: [image_dep, store_dep, cmocka],
  link_with: static_library('support', 'support.c', dependencies: store_dep),
)
