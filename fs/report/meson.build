report_page = custom_target(
  'report page',
  input: ['page.html', 'style.css', 'draw.js'],
  output: 'report_page.c',
  command: ['sh', files('embed.sh'), '@INPUT@'],
  capture: true,
)

report_sources = [
  'entry.c',
  'evidence.c',
  'page.c',
  'text.c',
]

report_dep = declare_dependency(
  dependencies: cli_dep,
  link_with: static_library('report', report_sources, report_page, dependencies: cli_dep),
)
