foreach part : ['support', 'rbst', 'crypto', 'image', 'volume', 'crash', 'fuzz', 'audit', 'cli', 'bench', 'layer']
  subdir(part)
endforeach
