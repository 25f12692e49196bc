foreach name : ['verify']
  program = executable('test_' + name, 'test_' + name + '.c', dependencies: forge_dep)
  test(name, program, suite: 'verify', timeout: 300)
endforeach
