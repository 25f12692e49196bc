/* What a host's filesystem does with a page that is overwritten. */
#ifndef FS_IMAGE_WRITE_POLICY_H
#define FS_IMAGE_WRITE_POLICY_H

/* All but the first keep old pages for some time. */
enum write_policy { HOST_OVERWRITES, HOST_COPIES_ON_WRITE, HOST_JOURNALS_DATA };

/* For an open file; on an overlay, that of the upper layer. A block device overwrites. */
enum write_policy write_policy_of(int fd);

#endif
