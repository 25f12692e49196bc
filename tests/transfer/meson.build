foreach name : ['relayout', 'walk']
  program = executable('test_' + name, 'test_' + name + '.c', dependencies: [transfer_dep, forge_dep])
  test(name, program, suite: 'transfer', timeout: 300)
endforeach
