census_needs = [store_dep]
census_sources = [
  'cascade.c',
  'census.c',
  'suspects.c',
  'sweep.c',
  'walk.c',
]

census_dep = declare_dependency(
  dependencies: census_needs,
  link_with: static_library('census', census_sources, dependencies: census_needs),
)
