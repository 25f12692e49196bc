sweep_needs = [store_dep]
sweep_sources = [
  'suspects.c',
  'sweep.c',
  'walk.c',
]

sweep_dep = declare_dependency(
  dependencies: sweep_needs,
  link_with: static_library('sweep', sweep_sources, dependencies: sweep_needs),
)
