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

foreach name : ['verify', 'repair', 'sweep']
  test(
    'audit ' + name,
    executable('test_' + name, 'test_' + name + '.c', dependencies: forge_dep),
    suite: 'audit',
    timeout: 300,
  )
endforeach
