server_needs = [volume_dep, dependency('fuse3', version: '>= 3.12')]
server_dep = declare_dependency(
  dependencies: server_needs,
  link_with: static_library(
    'server',
    'attributes.c',
    'backlog.c',
    'convoy.c',
    'crew.c',
    'files.c',
    'listings.c',
    'mappings.c',
    'names.c',
    'positions.c',
    'request.c',
    'server.c',
    'short_numbers.c',
    'wire.c',
    dependencies: server_needs,
  ),
)
