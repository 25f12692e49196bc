foreach name : ['standards', 'keys', 'secret']
  test(
    name,
    executable('test_' + name, 'test_' + name + '.c', dependencies: [crypto_dep, cmocka]),
    suite: 'crypto',
  )
endforeach
