rbst_probe = files('probe.c')
rbst_model = static_library(
  'rbst_model',
  rbst_probe + files('definition.c', 'model.c'),
  dependencies: [rbst_dep, cmocka],
)

foreach name : ['definition', 'queries']
  program = executable(
    'test_' + name,
    'test_' + name + '.c',
    link_with: rbst_model,
    dependencies: [rbst_dep, cmocka],
  )
  test('rbst ' + name, program, suite: 'rbst', timeout: 120)
endforeach
