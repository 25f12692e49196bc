test(
  'library',
  executable('test_library', 'test_library.c', dependencies: [librbstfs_dep, cmocka, threads]),
  suite: 'library',
  timeout: 300,
)
executable('ballot_box', '../../examples/ballot_box.c', dependencies: librbstfs_dep)
executable('client', 'client.c', dependencies: librbstfs_dep)
