census_needs = [device_dep]
census_sources = [
  'cascade.c',
  'census.c',
]

census_dep = declare_dependency(
  dependencies: census_needs,
  link_with: static_library('census', census_sources, dependencies: census_needs),
)
