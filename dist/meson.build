install_data(
  'rbstfs.bash',
  rename: 'rbstfs',
  install_dir: get_option('datadir') / 'bash-completion' / 'completions',
)

configure_file(
  input: 'rbstfs@.service.in',
  output: 'rbstfs@.service',
  configuration: {'bindir': get_option('prefix') / get_option('bindir')},
  install_dir: get_option('datadir') / 'doc' / 'rbstfs' / 'examples',
)

configure_file(
  input: 'umount.fuse.rbstfs.in',
  output: 'umount.fuse.rbstfs',
  configuration: {'bindir': get_option('prefix') / get_option('bindir')},
  install_dir: get_option('sbindir'),
  install_mode: 'rwxr-xr-x',
)
