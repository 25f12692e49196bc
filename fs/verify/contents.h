/* One walk over all that the root reaches, which checks it against docs/format.md and counts its
 * objects. */
#ifndef FS_VERIFY_CONTENTS_H
#define FS_VERIFY_CONTENTS_H

#include "fs/verify/bodies.h"
#include "fs/verify/findings.h"

/* What could be reached. A file counts once however many names it has; the root does not count. */
struct inventory {
    uint64_t names;
    uint64_t directories;
    uint64_t files;
    uint64_t symlinks;
    uint64_t special_files;
    uint64_t linked_names;

    /* Files that are not plain, as fs/format/plain.h has it. Here the root counts too. */
    uint64_t stored_times;
    uint64_t with_owners;
    uint64_t with_modes;
    uint64_t with_xattrs;

    bool complete; /* every ref could be followed, so the refcounts are whole */
};

struct contents_request {
    struct source *source;
    struct findings *findings;
    const fault_vector *faults;  /* sorted */
    struct refcounts *refcounts; /* may be NULL */
    /* Gives the paths for problems with hard links, at the price of holding all links in memory. */
    bool name_links;
};

/* -ERR_OVERFULL if the contents claim more than the image can hold. Damage is a finding, not an
 * error.
 */
int contents_check(const struct contents_request *request, struct inventory *inventory);

#endif
