image_needs = [util_dep, crypto_dep, threads]
image_dep = declare_dependency(
  dependencies: image_needs,
  link_with: static_library('image', 'geometry.c', 'ref.c', dependencies: image_needs),
)
