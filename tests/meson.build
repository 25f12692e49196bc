foreach part : ['support', 'rbst', 'crypto', 'image', 'volume', 'crash', 'fuzz', 'audit', 'cli', 'replica', 'bench', 'layer']
  subdir(part)
endforeach
