/* The records of a pax extended header, "LENGTH KEY=VALUE\n", which override a tar's header. */
#ifndef FS_TRANSFER_ARCHIVE_TAR_PAX_H
#define FS_TRANSFER_ARCHIVE_TAR_PAX_H

#include "fs/transfer/tree/xattrs.h"

enum pax_key {
    PAX_PATH,
    PAX_TARGET,
    PAX_CHARSET,
    PAX_SIZE,
    PAX_UID,
    PAX_GID,
    PAX_MTIME,
    PAX_CTIME,
    PAX_MAJOR,
    PAX_MINOR,
    PAX_ACL_ACCESS,
    PAX_ACL_DEFAULT,
    PAX_SPARSE_PATH,
    PAX_SPARSE_SIZE,
    PAX_SPARSE_VERSION,
    PAX_SPARSE_REVISION,
    PAX_SPARSE_MAP,
    PAX_VOLUME_OFFSET,
    PAX_KEYS,
};

/* Every member of a tar has a modification time. One that a volume does not store is written as 0,
 * and marked by this change time, which no real file has. */
#define PAX_TIMELESS "0.000000001"

/* All zero has no records. Those of other keys are passed over. */
struct pax {
    const struct pax *global;       /* stands in for the records that this lacks; may be NULL */
    struct buffer values[PAX_KEYS]; /* strings; of size 0 if not given */
    struct buffer xattrs;           /* the portable ones, as in xattrs.h */
    const char *flaw;               /* why one of them cannot be stored, or NULL */
};

void pax_free(struct pax *pax);
/* Adds the records of a header, in the place of earlier ones. -EINVAL if they are malformed. */
int pax_decode(struct pax *pax, const struct buffer *records);

/* NULL if the tar's own header counts. */
const char *pax_text(const struct pax *pax, enum pax_key key);
/* These two leave *value alone if there is no record, and return false for a malformed one. */
bool pax_number(const struct pax *pax, enum pax_key key, int64_t *value);
bool pax_time(const struct pax *pax, enum pax_key key, struct timespec *value);

/* Takes decimal digits from a text. Returns -1 if there are none, or too many. */
int64_t pax_take_digits(const char **text);

/* Each appends a record. */
void pax_write_text(struct buffer *records, enum pax_key key, const char *value);
void pax_write_number(struct buffer *records, enum pax_key key, int64_t value);
void pax_write_time(struct buffer *records, enum pax_key key, struct timespec value);
void pax_write_xattr(struct buffer *records, const struct xattr *xattr);

#endif
