foreach name : ['sweep']
  program = executable('test_' + name, 'test_' + name + '.c', dependencies: forge_dep)
  test(name, program, suite: 'census', timeout: 300)
endforeach
