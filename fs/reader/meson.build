reader_needs = [volume_dep, image_dep, cc.find_library('m', required: false)]
reader_sources = [
  'body_stream.c',
  'compare.c',
  'cursor.c',
  'descent.c',
  'group_reader.c',
  'image_digest.c',
  'link_map.c',
  'manifest.c',
  'parts.c',
  'randomness.c',
  'source.c',
]

reader_dep = declare_dependency(
  dependencies: reader_needs,
  link_with: static_library('reader', reader_sources, dependencies: reader_needs),
)
