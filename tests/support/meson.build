support_dep = declare_dependency(
  dependencies: [image_dep, cmocka],
  link_with: static_library('support', 'support.c', dependencies: image_dep),
)
