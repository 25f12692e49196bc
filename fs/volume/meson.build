volume_needs = [census_dep]
volume_sources = [
  'acl.c',
  'attributes.c',
  'commit/commit.c',
  'commit/room.c',
  'commit/snapshot.c',
  'data/cache.c',
  'data/chunk.c',
  'data/content.c',
  'data/content_read.c',
  'data/file.c',
  'data/prefetch.c',
  'inode.c',
  'names/dentry.c',
  'names/link_tree.c',
  'names/links.c',
  'names/listing.c',
  'names/names.c',
  'names/rename.c',
  'names/tree.c',
  'numbers.c',
  'times.c',
  'volume.c',
  'xattr.c',
]

volume_dep = declare_dependency(
  dependencies: volume_needs,
  link_with: static_library('volume', volume_sources, dependencies: volume_needs),
)
