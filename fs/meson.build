foreach layer : ['util', 'image', 'volume', 'audit', 'transfer', 'fuse', 'cli']
  subdir(layer)
endforeach
