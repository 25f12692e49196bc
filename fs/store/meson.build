store_needs = [journal_dep]
store_sources = [
  'agenda.c',
  'batch.c',
  'blank.c',
  'commit.c',
  'derive.c',
  'exchange.c',
  'heal.c',
  'patch.c',
  'pieces.c',
  'plan.c',
  'relocation.c',
  'script.c',
  'script_draft.c',
  'shadow.c',
  'store.c',
  'trust.c',
]

store_dep = declare_dependency(
  dependencies: store_needs,
  link_with: static_library('store', store_sources, dependencies: store_needs),
)
