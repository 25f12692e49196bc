format_needs = [util_dep, crypto_dep, rbst_dep]
format_sources = [
  'geometry.c',
  'header.c',
  'holders.c',
  'object.c',
  'object_refs.c',
  'path.c',
  'placement.c',
  'record.c',
  'record_index.c',
  'record_link.c',
  'ref.c',
  'share.c',
  'stripes.c',
  'superblock.c',
  'table.c',
  'table_tree.c',
]

format_dep = declare_dependency(
  dependencies: format_needs,
  link_with: static_library('format', format_sources, dependencies: format_needs),
)
