project(
  'rbstfs',
  'c',
  version: '1.0.0',
  license: 'MIT',
  meson_version: '>= 0.61',
  default_options: ['c_std=c11', 'warning_level=2', 'buildtype=debugoptimized'],
)

cc = meson.get_compiler('c')
add_project_arguments(
  '-D_GNU_SOURCE',
  '-D_FILE_OFFSET_BITS=64',
  cc.get_supported_arguments(
    '-Wshadow',
    '-Wstrict-prototypes',
    '-Wmissing-prototypes',
    '-Wvla',
    '-Wformat=2',
    '-Wno-missing-field-initializers',
  ),
  language: 'c',
)

top = include_directories('.')
threads = dependency('threads')

subdir('rbst')
subdir('crypto')
subdir('fs')
executable('rbstfs', dependencies: verbs_dep, install: true)
subdir('docs/man')
subdir('dist')

cmocka = dependency('cmocka', required: false)
if cmocka.found()
  subdir('tests')
endif
