rbst_libraries = both_libraries(
  'rbst',
  files(
    'block.c',
    'cursor.c',
    'get.c',
    'memory.c',
    'node.c',
    'query.c',
    'rebuild.c',
    'section.c',
    'top.c',
    'turnover.c',
    'update.c',
  ),
  include_directories: top,
  implicit_include_directories: false,
  c_args: cc.get_supported_arguments('-fno-semantic-interposition'),
  gnu_symbol_visibility: 'hidden',
  version: meson.project_version(),
  install: true,
)
install_headers('rbst.h')

import('pkgconfig').generate(
  rbst_libraries,
  name: 'rbst',
  description: 'Randomized block search trees: a history-independent ordered map',
)

rbst_dep = declare_dependency(include_directories: top, link_with: rbst_libraries.get_static_lib())
