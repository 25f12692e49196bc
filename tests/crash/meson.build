crash_needs = [support_dep, volume_dep]
crash_dep = declare_dependency(
  dependencies: crash_needs,
  link_with: static_library('crash', 'power.c', 'rebuild.c', 'tree_model.c', 'workload.c',
    dependencies: crash_needs),
)

wrapped = []
foreach function : ['malloc', 'calloc', 'realloc', 'aligned_alloc', 'strdup']
  wrapped += '-Wl,--wrap=' + function
endforeach

foreach name, link_args : {'depth': [], 'faults': wrapped, 'limits': [], 'power': [], 'stress': []}
  program = executable(
    'test_' + name,
    'test_' + name + '.c',
    dependencies: crash_dep,
    link_args: link_args,
  )
  test('crash ' + name, program, suite: 'crash', timeout: 300)
endforeach
