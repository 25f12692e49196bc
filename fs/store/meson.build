store_needs = [journal_dep]
store_sources = [
  'batch.c',
  'blank.c',
  'commit.c',
  'plan.c',
  'store.c',
]

store_dep = declare_dependency(
  dependencies: store_needs,
  link_with: static_library('store', store_sources, dependencies: store_needs),
)
