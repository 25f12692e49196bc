replica_needs = [transfer_dep]
replica_sources = [
  'channel.c',
  'differences.c',
  'fingerprint.c',
  'hash_check.c',
  'marker.c',
  'message.c',
  'page_check.c',
  'peer.c',
  'reformat.c',
  'replicate.c',
  'serve.c',
  'target.c',
  'update.c',
]

replica_dep = declare_dependency(
  dependencies: replica_needs,
  link_with: static_library('replica', replica_sources, dependencies: replica_needs),
)
