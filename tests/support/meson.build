support_dep = declare_dependency(
  dependencies: [image_dep, parity_dep, store_dep, cmocka],
  link_with: static_library('support', 'striped.c', 'support.c', dependencies: store_dep),
)

model_dep = declare_dependency(
  dependencies: support_dep,
  link_with: static_library(
    'model',
    'model.c',
    'outage.c',
    '../crash/power.c',
    dependencies: support_dep,
  ),
)

forge_needs = [repair_dep, volume_dep, support_dep]
forge_library = static_library(
  'forge',
  'forge.c',
  'forge_contents.c',
  'forge_pages.c',
  'specimen.c',
  dependencies: forge_needs,
)
forge_dep = declare_dependency(dependencies: forge_needs, link_with: forge_library)

executable('forge', 'forge_main.c', dependencies: forge_dep)
executable('forge_final', 'forge_final.c', dependencies: [transfer_dep, support_dep])
