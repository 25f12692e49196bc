store_needs = [journal_dep, refcount_dep]
store_sources = [
  'audit.c',
  'batch.c',
  'commit.c',
  'derive.c',
  'empty.c',
  'heal.c',
  'pieces.c',
  'plan.c',
  'rare/cow_device.c',
  'rare/delta.c',
  'rare/exchange.c',
  'rare/exchange_log.c',
  'rare/redo_draft.c',
  'rare/redo_log.c',
  'rare/relocation.c',
  'recount.c',
  'store.c',
]

store_dep = declare_dependency(
  dependencies: store_needs,
  link_with: static_library('store', store_sources, dependencies: store_needs),
)
