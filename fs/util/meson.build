util_dep = declare_dependency(
  include_directories: top,
  link_with: static_library('util', 'bytes.c', 'hash.c', 'report.c', include_directories: top),
)
