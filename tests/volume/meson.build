foreach name : ['damage', 'data', 'memory', 'names', 'partial_chunks', 'record', 'rekey']
  program = executable(
    'test_' + name,
    'test_' + name + '.c',
    'fixture.c',
    dependencies: [volume_dep, support_dep],
  )
  test(name, program, suite: 'volume', timeout: 300)
endforeach
