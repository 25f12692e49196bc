foreach name : ['device', 'host']
  program = executable('test_' + name, 'test_' + name + '.c', dependencies: model_dep)
  test(name, program, suite: 'device', timeout: 300)
endforeach
