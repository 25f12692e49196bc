audit_needs = [volume_dep, cc.find_library('m', required: false)]
audit_sources = files(
  'audit.c',
  'bodies.c',
  'builder.c',
  'census.c',
  'compare.c',
  'contents.c',
  'cursor.c',
  'descent.c',
  'findings.c',
  'groups.c',
  'link_ledger.c',
  'link_map.c',
  'lookahead.c',
  'moves.c',
  'parts.c',
  'placer.c',
  'randomness.c',
  'repair.c',
  'salvage.c',
  'source.c',
  'strays.c',
  'survey.c',
  'tract.c',
)

audit_sources += custom_target(
  'report page',
  input: ['report/page.html', 'report/style.css', 'report/draw.js'],
  output: 'report_page.c',
  command: ['sh', files('report/embed.sh'), '@INPUT@'],
  capture: true,
)

audit_dep = declare_dependency(
  dependencies: audit_needs,
  link_with: static_library('audit', audit_sources, dependencies: audit_needs),
)
