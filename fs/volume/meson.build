volume_needs = [image_dep, rbst_dep, threads]
volume_dep = declare_dependency(
  dependencies: volume_needs,
  link_with: static_library(
    'volume',
    'record.c',
    'record_index.c',
    'record_link.c',
    'sweep.c',
    'walk.c',
    dependencies: volume_needs,
  ),
)
