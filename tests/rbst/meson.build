rbst_probe = static_library('rbst_probe', 'probe.c', dependencies: rbst_dep)
rbst_model = static_library(
  'rbst_model',
  'definition.c',
  'model.c',
  link_with: rbst_probe,
  dependencies: [rbst_dep, cmocka],
)

rbst_link_args = {'memory': '-Wl,--wrap=malloc,--wrap=calloc,--wrap=realloc,--wrap=free'}
foreach name : ['contract', 'definition', 'exhaustive', 'hostile', 'memory', 'queries']
  program = executable(
    'test_' + name,
    'test_' + name + '.c',
    link_with: rbst_model,
    link_args: rbst_link_args.get(name, []),
    dependencies: [rbst_dep, cmocka],
  )
  test('rbst ' + name, program, suite: 'rbst', timeout: 120)
endforeach

# Sees only the public header, as it would once installed.
executable(
  'ordered_map',
  '../../examples/ordered_map.c',
  include_directories: include_directories('../../rbst'),
  link_with: rbst_libraries.get_shared_lib(),
)
