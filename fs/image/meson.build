image_sources = [
  'batch.c',
  'commit.c',
  'device.c',
  'format.c',
  'geometry.c',
  'header.c',
  'host.c',
  'image.c',
  'journal.c',
  'lock.c',
  'object.c',
  'overlay.c',
  'placement.c',
  'plan.c',
  'pool.c',
  'recovery.c',
  'ref.c',
  'store.c',
  'superblock.c',
  'table.c',
  'table_cache.c',
  'transaction.c',
  'view.c',
  'writer.c',
]

image_needs = [util_dep, crypto_dep, threads, dependency('liburing')]
image_dep = declare_dependency(
  dependencies: image_needs,
  link_with: static_library('image', image_sources, dependencies: image_needs),
)
