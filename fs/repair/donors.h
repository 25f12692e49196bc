/*
 * Other images under the same key, from which a repair takes what its own has lost.
 *
 * An object is asked for by its ref, which authenticates it. So a donor may be of any age, size or
 * format, and nothing comes from it that the image does not name itself.
 */
#ifndef FS_REPAIR_DONORS_H
#define FS_REPAIR_DONORS_H

#include "fs/reader/source.h"
#include "fs/util/vector.h"

/* An unlocked image, and what to call it in a message. */
struct donor {
    const struct medium *medium;
    const char *name;
};

struct donors {
    struct fallback fallback; /* for a source */
    const struct donor *list;
    VECTOR(struct store *) stores; /* one for each in the list */
    bool withhold_root;
    struct cause *cause;
};

/* Opens each donor for reading, on behalf of the image with this medium and root. Borrows `list`
 * and `cause`. Starts from all zero, and is to be closed whatever the result. */
int donors_open(struct donors *donors, const struct donor *list, size_t count,
                const struct medium *medium, const struct ref *root, struct cause *cause);
void donors_close(struct donors *donors);

#endif
