foreach name : ['header', 'holders', 'text', 'walk']
  test(
    name,
    executable('test_' + name, 'test_' + name + '.c', dependencies: [cli_dep, support_dep, cmocka]),
    suite: 'cli',
  )
endforeach
