journal_needs = [device_dep]
journal_sources = [
  'journal.c',
  'overlay.c',
  'recovery.c',
  'rollback.c',
  'table_cache.c',
  'transaction.c',
  'trust.c',
  'view.c',
]

journal_dep = declare_dependency(
  dependencies: journal_needs,
  link_with: static_library('journal', journal_sources, dependencies: journal_needs),
)
