refcount_needs = [device_dep]
refcount_sources = [
  'propagation.c',
  'refcounts.c',
]

refcount_dep = declare_dependency(
  dependencies: refcount_needs,
  link_with: static_library('refcount', refcount_sources, dependencies: refcount_needs),
)
