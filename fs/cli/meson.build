cli_needs = [
  audit_dep,
  server_dep,
  transfer_dep,
  dependency('jansson'),
  dependency('libutf8proc'),
]
cli_sources = run_command('sh', '-c', 'ls *.c | grep -vx main.c', check: true).stdout().split()
cli_sources += files('../image/host.c', '../image/lock.c')

# Everything but main, which unit tests link too.
cli_library = static_library('cli', cli_sources, dependencies: cli_needs)
cli_dep = declare_dependency(dependencies: cli_needs, link_with: cli_library)

cli_main_dep = declare_dependency(
  sources: files('main.c'),
  compile_args: '-DRBSTFS_VERSION="@0@"'.format(meson.project_version()),
  dependencies: cli_needs,
  link_whole: cli_library,
)
