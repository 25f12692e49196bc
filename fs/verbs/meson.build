verbs_sources = files(
  'cat.c',
  'clone.c',
  'diff.c',
  'header_backup.c',
  'init.c',
  'inspect.c',
  'key.c',
  'ls.c',
  'main.c',
  'manifest.c',
  'mount.c',
  'pack.c',
  'passwd.c',
  'recovery_key.c',
  'repair.c',
  'repair_header.c',
  'replicate.c',
  'resize.c',
  'unmount.c',
  'unpack.c',
  'verify.c',
)

verbs_dep = declare_dependency(
  sources: verbs_sources,
  compile_args: '-DRBSTFS_VERSION="@0@"'.format(meson.project_version()),
  dependencies: [cli_dep, repair_dep, report_dep],
)
