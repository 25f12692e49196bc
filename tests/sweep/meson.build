foreach name : ['sweep']
  program = executable('test_' + name, 'test_' + name + '.c', dependencies: forge_dep)
  test(name, program, suite: 'sweep', timeout: 300)
endforeach
