# What the verbs share with the public calls.
library_needs = [verify_dep]
library_sources = [
  'location.c',
  'new_image.c',
  'temporary.c',
]

library_dep = declare_dependency(
  dependencies: library_needs,
  link_with: static_library('library', library_sources, dependencies: library_needs),
)

# It is never unloaded, since rbstfs_protect_process leaves OpenSSL with pointers into it.
librbstfs = shared_library(
  'rbstfs',
  'api/arguments.c',
  'api/change.c',
  'api/errors.c',
  'api/open.c',
  'api/read.c',
  'api/secret.c',
  'api/state.c',
  dependencies: library_dep,
  link_args: [
    '-Wl,--version-script=' + meson.current_source_dir() / 'librbstfs.map',
    '-Wl,-z,nodelete',
  ],
  link_depends: 'librbstfs.map',
  version: meson.project_version(),
  install: true,
)
install_headers('rbstfs.h')
librbstfs_dep = declare_dependency(include_directories: '.', link_with: librbstfs)

import('pkgconfig').generate(
  librbstfs,
  name: 'rbstfs',
  description: 'The files of an encrypted, history-independent image, with no mount',
)
