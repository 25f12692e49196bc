image_sources = [
  'batch.c',
  'commit.c',
  'device.c',
  'format.c',
  'geometry.c',
  'journal.c',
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
foreach source : ['header.c', 'image.c']
  if import('fs').is_file(source)
    image_sources += source
  endif
endforeach

image_needs = [util_dep, crypto_dep, threads, dependency('liburing')]
image_dep = declare_dependency(
  dependencies: image_needs,
  link_with: static_library('image', image_sources, dependencies: image_needs),
)
