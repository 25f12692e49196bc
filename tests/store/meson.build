foreach name : ['damage', 'exhaustive', 'limits', 'placement', 'store', 'tables', 'threads']
  program = executable('test_' + name, 'test_' + name + '.c', dependencies: model_dep)
  test(name, program, suite: 'store', timeout: 300)
  if name in ['limits', 'placement']
    test(name + ', format 1', program, env: ['RBSTFS_TEST_FORMAT=1'], suite: 'store', timeout: 300)
  endif
endforeach
