/* What an archive spells differently from a volume: extended attributes, ACLs and missing times. */
#ifndef FS_TRANSFER_ARCHIVE_ATTRIBUTES_H
#define FS_TRANSFER_ARCHIVE_ATTRIBUTES_H

#include "fs/util/bytes.h"
#include "fs/util/report.h"

#include <archive_entry.h>

/* Appends to a list of xattrs.h, and brings the mode into line with an access ACL. Refuses with
 * -EINVAL. */
int attributes_from_entry(struct archive_entry *entry, struct buffer *xattrs, mode_t *mode,
                          struct cause *cause);

/* The entry must have its mode already. */
int attributes_to_entry(const struct buffer *xattrs, struct archive_entry *entry);

#endif
