foreach name : ['header', 'text']
  test(
    name,
    executable('test_' + name, 'test_' + name + '.c', dependencies: [cli_dep, cmocka]),
    suite: 'cli',
  )
endforeach
