foreach name : ['old_journal']
  program = executable('test_' + name, 'test_' + name + '.c', dependencies: model_dep)
  test(name, program, suite: 'journal', timeout: 300)
endforeach
