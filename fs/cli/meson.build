cli_needs = [image_dep, replica_dep, server_dep, transfer_dep, verify_dep, dependency('jansson'), dependency('libutf8proc')]
cli_needs += [dependency('blkid'), dependency('libmagic')]
cli_sources = [
  'child.c',
  'daemon.c',
  'daemon_socket.c',
  'detach.c',
  'document.c',
  'farewell.c',
  'geometry_options.c',
  'help.c',
  'holder_options.c',
  'images.c',
  'interruption.c',
  'keyring.c',
  'mount_options.c',
  'mount_table.c',
  'nfc.c',
  'options.c',
  'output.c',
  'passphrase.c',
  'pause.c',
  'printed_key.c',
  'quantity.c',
  'rebuild.c',
  'recognise.c',
  'remote.c',
  'replica_side.c',
  'secret_source.c',
  'selection_options.c',
  'text_input.c',
]

cli_dep = declare_dependency(
  dependencies: cli_needs,
  link_with: static_library('cli', cli_sources, dependencies: cli_needs),
)
