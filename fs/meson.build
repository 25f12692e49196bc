# The layers, lowest first. Each may include only those before it, which scripts/layers.sh checks.
layers = [
  'util',
  'format',
  'secret',
  'device',
  'parity',
  'image',
  'journal',
  'refcount',
  'store',
  'sweep',
  'cache',
  'volume',
  'reader',
  'verify',
  'library',
  'repair',
  'transfer',
  'replica',
  'fuse',
  'cli',
  'report',
  'viewer',
  'verbs',
]
foreach layer : layers
  subdir(layer)
endforeach
