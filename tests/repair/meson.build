foreach name : ['repair']
  program = executable('test_' + name, 'test_' + name + '.c', dependencies: forge_dep)
  test(name, program, suite: 'repair', timeout: 300)
endforeach
