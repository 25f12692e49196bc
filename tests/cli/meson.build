foreach name : ['text']
  program = executable('test_' + name, 'test_' + name + '.c', dependencies: [cli_dep, support_dep])
  test(name, program, suite: 'cli', timeout: 300)
endforeach
