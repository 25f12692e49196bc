verify_needs = [image_dep, parity_dep, reader_dep]
verify_sources = [
  'bad_sectors.c',
  'bodies.c',
  'contents.c',
  'decay.c',
  'findings.c',
  'groups.c',
  'link_balance.c',
  'notes.c',
  'page_pass.c',
  'placer.c',
  'verify.c',
]

verify_dep = declare_dependency(
  dependencies: verify_needs,
  link_with: static_library('verify', verify_sources, dependencies: verify_needs),
)
