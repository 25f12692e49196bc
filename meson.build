project(
  'rbstfs',
  'c',
  version: '1.2.0',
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

# An image holds times beyond 2038, also where the system's time_t, and so its libraries', does not.
if cc.sizeof('time_t', prefix: '#include <time.h>') < 8
  add_project_arguments('-D_TIME_BITS=64', language: 'c')
endif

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
sanitized = get_option('b_sanitize') != 'none'
if optimized and not sanitized and not fortified
  hardening += '-D_FORTIFY_SOURCE=2'
endif
add_project_arguments(hardening, language: 'c')
add_project_link_arguments('-Wl,-z,relro', '-Wl,-z,now', language: 'c')

top = include_directories('.')
threads = dependency('threads')

subdir('rbst')
subdir('crypto')
subdir('fs')

# The tests start the program thousands of times. Under the sanitizers, most of a start goes on
# loading their runtimes and relocating their tables, and this halves it.
quick_start = []
if sanitized and cc.get_id() == 'gcc'
  quick_start = cc.get_supported_link_arguments('-static-libasan', '-static-libubsan', '-no-pie')
endif
executable(
  'rbstfs',
  dependencies: verbs_dep,
  link_args: quick_start,
  pie: quick_start.length() == 0,
  install: true,
)

subdir('docs/man')
subdir('dist')

cmocka = dependency('cmocka', required: false)
if cmocka.found()
  subdir('tests')
endif
