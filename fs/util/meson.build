util_dep = declare_dependency(
  include_directories: top,
  dependencies: threads,
  link_with: static_library(
    'util',
    'bytes.c',
    'error.c',
    'hash.c',
    'ranges.c',
    'report.c',
    'thread.c',
    'vector.c',
    include_directories: top,
    dependencies: threads,
  ),
)
