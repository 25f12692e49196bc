/* What a damaged block has cut off from the root: the tops of subtrees and of bodies. */
#ifndef FS_REPAIR_ORPHANS_H
#define FS_REPAIR_ORPHANS_H

#include "fs/reader/source.h"
#include "fs/util/vector.h"

struct orphans {
    VECTOR(struct rbst_tree) directories;
    VECTOR(struct rbst_tree) links;
    VECTOR(struct ref) bodies; /* indexes and chunks */
    /* Set if the weights show that all of `directories` are sections of one damaged directory. */
    bool homed;
    struct path_id home;
};

/* Finds the tops among some objects that the root does not reach, which it sorts. */
int orphans_find(struct orphans *orphans, struct source *source, struct ref *refs, size_t count);
void orphans_free(struct orphans *orphans);

/* The shortest body that has one of `bodies` at its start. Its true size was in the lost record, so
 * any zeros at its end are gone. The bytes of an inline body last until the source's next read.
 * -ERR_DAMAGED if none of its chunks can be reached. */
int orphan_body(struct source *source, const struct ref *top, struct body *body);

#endif
