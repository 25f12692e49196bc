foreach name : ['header', 'holders', 'lease']
  program = executable('test_' + name, 'test_' + name + '.c', dependencies: model_dep)
  test(name, program, suite: 'image', timeout: 300)
endforeach
