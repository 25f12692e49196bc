foreach part : ['support', 'rbst', 'crypto', 'image', 'volume', 'crash', 'fuzz', 'audit', 'cli', 'bench']
  subdir(part)
endforeach
