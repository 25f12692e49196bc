image_needs = [device_dep]
image_sources = [
  'copies.c',
  'host.c',
  'image.c',
  'lease.c',
  'lease_pages.c',
  'lock.c',
  'route.c',
]

image_dep = declare_dependency(
  dependencies: image_needs,
  link_with: static_library('image', image_sources, dependencies: image_needs),
)
