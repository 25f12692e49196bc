test(
  'replica',
  executable(
    'test_replica',
    'test_replica.c',
    dependencies: [crash_dep, replica_dep],
    link_args: '-Wl,--wrap=fsync',
  ),
  suite: 'crash',
  timeout: 300,
)
