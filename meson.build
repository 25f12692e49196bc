project(
  'rbstfs',
  'c',
  version: '1.0.0',
  license: 'MIT',
  meson_version: '>= 0.61',
  default_options: ['c_std=c11', 'warning_level=2', 'buildtype=debugoptimized', 'b_pie=true'],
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

# What Debian's hardening=+all gives a package, so that a build from source is no weaker. Binding
# every symbol at the start also keeps the lazy resolver from spilling keys onto the stack.
hardening = cc.get_supported_arguments(
  '-fstack-protector-strong',
  '-fstack-clash-protection',
  '-fcf-protection',
  '-mbranch-protection=standard',
)
hardening += '-Werror=format-security'
# Fortified calls need the optimiser, and hide from the sanitizers. A level already chosen stands.
fortified = not cc.compiles('#ifdef _FORTIFY_SOURCE\n#error\n#endif\nint x;', args: '-O2')
optimized = get_option('optimization') not in ['0', 'plain']
if optimized and get_option('b_sanitize') == 'none' and not fortified
  hardening += '-D_FORTIFY_SOURCE=2'
endif
add_project_arguments(hardening, language: 'c')
add_project_link_arguments('-Wl,-z,relro', '-Wl,-z,now', language: 'c')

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
