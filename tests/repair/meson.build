golden = '-DGOLDEN="' + meson.project_source_root() / 'tests/golden"'
foreach name : ['damage', 'repair']
  program = executable('test_' + name, 'test_' + name + '.c', c_args: golden, dependencies: forge_dep)
  test(name, program, suite: 'repair', timeout: 300)
endforeach
