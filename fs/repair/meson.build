repair_needs = [verify_dep]
repair_sources = [
  'builder.c',
  'donors.c',
  'lost_header.c',
  'moves.c',
  'orphans.c',
  'repair.c',
  'salvage.c',
]

repair_dep = declare_dependency(
  dependencies: repair_needs,
  link_with: static_library('repair', repair_sources, dependencies: repair_needs),
)
