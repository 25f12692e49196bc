parity_needs = [device_dep, cc.find_library('gf_complete', has_headers: 'gf_complete.h')]
parity_sources = [
  'bands.c',
  'check.c',
  'code.c',
  'locate.c',
  'write.c',
]

parity_dep = declare_dependency(
  dependencies: parity_needs,
  link_with: static_library('parity', parity_sources, dependencies: parity_needs),
)
