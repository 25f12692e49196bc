# Unit tests lie in a folder named like the one that they test. crash/ tests all of them together.
parts = [
  'support',
  'rbst',
  'crypto',
  'device',
  'parity',
  'image',
  'journal',
  'store',
  'sweep',
  'volume',
  'verify',
  'library',
  'repair',
  'transfer',
  'cli',
  'crash',
  'replica',
  'fuzz',
  'bench',
  'layer',
]
foreach part : parts
  subdir(part)
endforeach
