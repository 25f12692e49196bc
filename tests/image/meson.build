model_dep = declare_dependency(
  dependencies: support_dep,
  link_with: static_library(
    'model',
    'model.c',
    'outage.c',
    '../crash/power.c',
    dependencies: support_dep,
  ),
)

foreach name : [
  'damage',
  'device',
  'host',
  'lease',
  'limits',
  'old_journal',
  'placement',
  'store',
  'tables',
  'threads',
  'wary',
]
  test(
    'image ' + name,
    executable('test_' + name, 'test_' + name + '.c', dependencies: model_dep),
    suite: 'image',
    timeout: 300,
  )
endforeach
