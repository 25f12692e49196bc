image_needs = [device_dep, secret_dep]
image_sources = [
  'copies.c',
  'device_stack.c',
  'host.c',
  'image.c',
  'lease.c',
  'lease_pages.c',
  'libraries.c',
  'lock.c',
  'write_policy.c',
]

image_dep = declare_dependency(
  dependencies: image_needs,
  link_with: static_library('image', image_sources, dependencies: image_needs),
)
