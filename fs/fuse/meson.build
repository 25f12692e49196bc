server_needs = [volume_dep, dependency('fuse3', version: '>= 3.12')]
server_dep = declare_dependency(
  dependencies: server_needs,
  link_with: static_library(
    'server',
    'attributes.c',
    'files.c',
    'listings.c',
    'loop.c',
    'names.c',
    'request.c',
    'server.c',
    dependencies: server_needs,
  ),
)
