scdoc = find_program('scdoc', native: true, required: false)
if not scdoc.found()
  subdir_done()
endif

foreach page : [
  'rbstfs',
  'rbstfs-cat',
  'rbstfs-clone',
  'rbstfs-diff',
  'rbstfs-handover',
  'rbstfs-header-backup',
  'rbstfs-init',
  'rbstfs-inspect',
  'rbstfs-key',
  'rbstfs-ls',
  'rbstfs-manifest',
  'rbstfs-mount',
  'rbstfs-pack',
  'rbstfs-passwd',
  'rbstfs-put',
  'rbstfs-recovery-key',
  'rbstfs-repair',
  'rbstfs-replicate',
  'rbstfs-resize',
  'rbstfs-rm',
  'rbstfs-unmount',
  'rbstfs-unpack',
  'rbstfs-verify',
  'rbstfs-viewer',
]
  custom_target(
    input: page + '.1.scd',
    output: page + '.1',
    command: scdoc,
    feed: true,
    capture: true,
    install: true,
    install_dir: get_option('mandir') / 'man1',
  )
endforeach

custom_target(
  input: 'librbstfs.3.scd',
  output: 'librbstfs.3',
  command: scdoc,
  feed: true,
  capture: true,
  install: true,
  install_dir: get_option('mandir') / 'man3',
)
