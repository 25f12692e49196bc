report_page = custom_target(
  'report page',
  input: ['page.html', 'style.css', 'draw.js'],
  output: 'report_page.c',
  command: ['sh', files('embed.sh'), '@INPUT@'],
  capture: true,
)
