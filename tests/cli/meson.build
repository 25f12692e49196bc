foreach name : ['header', 'text', 'walk']
  test(
    name,
    executable('test_' + name, 'test_' + name + '.c', dependencies: [cli_dep, cmocka]),
    suite: 'cli',
  )
endforeach
