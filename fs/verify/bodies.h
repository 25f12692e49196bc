/*
 * Checks bodies and counts their objects. It reads indexes, and the chunks of symlink targets and
 * attribute lists, but no file data: that is authenticated where it lies, and comes back as faults.
 *
 * Shared indexes can describe 2^48 chunks in a few pages, so each is checked once and remembered,
 * and its further uses are counted all at once.
 */
#ifndef FS_VERIFY_BODIES_H
#define FS_VERIFY_BODIES_H

#include "fs/reader/source.h"
#include "fs/refcount/refcounts.h"
#include "fs/util/hash.h"
#include "fs/util/vector.h"

#define BODY_HEIGHT_MAX 48

enum body_role { ROLE_DATA, ROLE_TARGET, ROLE_XATTRS };

/* From best to worst. */
enum body_state {
    BODY_SOUND,
    BODY_MISSHAPEN, /* its bytes can be read, but are not stored as the format says */
    BODY_MALFORMED, /* its bytes are no valid target or attribute list */
    BODY_LOST,
};

/* A chunk that is misshapen or lost. */
struct fault {
    struct ref ref;
    enum body_state state;
};

typedef VECTOR(struct fault) fault_vector;

void faults_sort(fault_vector *faults);

/* Set the first three fields, and leave the rest zero. */
struct bodies {
    struct source *source;
    struct refcounts *refcounts; /* may be NULL */
    const fault_vector *faults;  /* sorted */

    bool incomplete; /* an index could not be read, so some objects were not counted */
    struct hash_table memos;
    struct body_memo *reused[BODY_HEIGHT_MAX + 1];
    struct buffer text;
};

/* Counts one use of a body, and returns its state or a negative errno. */
int bodies_check(struct bodies *bodies, const struct body *body, enum body_role role);
/* The same for one slot, of whose bytes only the first `size` may be other than zero. */
int bodies_check_slot(struct bodies *bodies, const struct slot *slot, unsigned height,
                      uint64_t size);
/* Brings the refcounts up to date with every use so far. */
int bodies_settle(struct bodies *bodies);
void bodies_free(struct bodies *bodies);

#endif
