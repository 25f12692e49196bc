store_needs = [journal_dep, census_dep]
store_sources = [
  'audit.c',
  'batch.c',
  'blank.c',
  'commit.c',
  'derive.c',
  'heal.c',
  'pieces.c',
  'plan.c',
  'rare/agenda.c',
  'rare/exchange.c',
  'rare/patch.c',
  'rare/relocation.c',
  'rare/script.c',
  'rare/script_draft.c',
  'rare/shadow.c',
  'recount.c',
  'store.c',
]

store_dep = declare_dependency(
  dependencies: store_needs,
  link_with: static_library('store', store_sources, dependencies: store_needs),
)
