/* Makes new trees and bodies in a source's store. They take no counts from the old ones: a sweep
 * puts all counts right afterwards. */
#ifndef FS_REPAIR_BUILDER_H
#define FS_REPAIR_BUILDER_H

#include "fs/verify/bodies.h"

/* Appends to a list of entries in any order, whose failure tree_build reports. */
void entries_add(struct buffer *entries, struct rbst_bytes key, struct rbst_bytes value);
void entries_add_record(struct buffer *entries, const struct geometry *geometry,
                        struct rbst_bytes name, const struct record *record);
void entries_add_link(struct buffer *entries, const struct geometry *geometry,
                      const struct link_entry *link);

/* Stores the tree of these entries. Of those with one key, it keeps one. */
int tree_build(struct source *source, enum object_kind kind, const struct buffer *entries,
               struct rbst_tree *tree);

/* Is told of a run of bytes that becomes zeros. */
typedef void zeros_visit(void *context, uint64_t offset, uint64_t size);

/* Gives a body that is BODY_MISSHAPEN or BODY_LOST its one form, keeping the parts that have it.
 * What is lost becomes a hole. */
int body_mend(struct bodies *bodies, struct body *body, zeros_visit *visit, void *context);

#endif
