device_needs = [format_dep, threads, dependency('liburing')]
device_sources = [
  'device.c',
  'pool.c',
  'rescue.c',
  'superblock_read.c',
  'writer.c',
]

device_dep = declare_dependency(
  dependencies: device_needs,
  link_with: static_library('device', device_sources, dependencies: device_needs),
)
