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
