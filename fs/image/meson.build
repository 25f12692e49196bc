image_sources = [
  'device.c',
  'geometry.c',
  'object.c',
  'placement.c',
  'ref.c',
  'superblock.c',
  'table.c',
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
