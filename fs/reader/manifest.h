/* Every path of a volume with its attributes and the SHA-256 of its bytes, none of which depends on
 * the key or the geometry. */
#ifndef FS_READER_MANIFEST_H
#define FS_READER_MANIFEST_H

#include "crypto/digest.h"
#include "fs/reader/problem.h"
#include "fs/reader/source.h"

/* It lasts until the visitor returns. */
struct manifest_entry {
    const char *path; /* starts with "/" */
    /* If this is set, it says why the path cannot be listed in full, and nothing below is set. A
     * directory that lacks entries comes a second time in this way, after those that it has. */
    enum problem problem;
    const struct record *record;
    uint32_t names;
    const uint8_t *sha256;    /* of a regular file that was hashed, and otherwise NULL */
    struct rbst_bytes target; /* of a symlink */
};

/* A negative result ends the walk. */
typedef int manifest_visit(void *context, const struct manifest_entry *entry);

/* Visits the root, and then each directory's names in byte order, with what a directory holds right
 * after it. Damage is an entry with a problem, not an error. Holds all hard links in memory.
 * A file is not hashed if that would bring the bytes hashed above `hashed_max`. */
int manifest_walk(struct source *source, uint64_t hashed_max, manifest_visit *visit, void *context,
                  const struct progress *progress);

#endif
