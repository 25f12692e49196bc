cli_sources = [
  'cat.c',
  'child.c',
  'clone.c',
  'daemon.c',
  'diff.c',
  'document.c',
  'help.c',
  'images.c',
  'init.c',
  'inspect.c',
  'inspect_entry.c',
  'inspect_print.c',
  'inspect_report.c',
  'interruption.c',
  'keyring.c',
  'ls.c',
  'mount.c',
  'mount_options.c',
  'mount_table.c',
  'options.c',
  'output.c',
  'pack.c',
  'passphrase.c',
  'passwd.c',
  'quantity.c',
  'rebuild.c',
  'recovery_key.c',
  'repair.c',
  'resize.c',
  'secret_source.c',
  'unmount.c',
  'unpack.c',
  'verify.c',
]
cli_needs = [
  audit_dep,
  server_dep,
  transfer_dep,
  dependency('jansson'),
  dependency('libutf8proc'),
]

# Everything but main, which the unit tests link too.
cli_dep = declare_dependency(
  dependencies: cli_needs,
  link_with: static_library('cli', cli_sources, dependencies: cli_needs),
)

cli_main_dep = declare_dependency(
  sources: files('main.c'),
  compile_args: '-DRBSTFS_VERSION="@0@"'.format(meson.project_version()),
  dependencies: cli_dep,
)
