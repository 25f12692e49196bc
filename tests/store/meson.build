foreach name : ['damage', 'exhaustive', 'limits', 'placement', 'store', 'tables', 'threads']
  program = executable('test_' + name, 'test_' + name + '.c', dependencies: model_dep)
  test(name, program, suite: 'store', timeout: 300)
endforeach
