/* Changes to the link tree, gathered in any order and then applied together. */
#ifndef FS_VOLUME_TREE_LINK_BATCH_H
#define FS_VOLUME_TREE_LINK_BATCH_H

#include "fs/format/record.h"
#include "fs/volume/tree/tree.h"

struct link_change {
    size_t order; /* of the changes to one key, the greatest counts */
    size_t value_start;
    size_t value_size; /* 0 to remove the key */
    uint8_t key_size;
    uint8_t key[LINK_KEY_MAX];
};

/* All zero is empty. */
struct link_batch {
    VECTOR(struct link_change) changes;
    struct buffer values;
    bool out_of_memory; /* a change could not be noted, so the batch cannot be applied */
};

enum link_action {
    LINK_PUT,
    LINK_REMOVE,
    LINK_WITHDRAW, /* a removal that yields to any put, since a key may pass to another file */
};

void link_batch_note(struct link_batch *batch, const struct geometry *geometry,
                     enum link_action action, const struct link_entry *entry);
/* The same for a change that is encoded already. */
void link_batch_add(struct link_batch *batch, const struct rbst_change *encoded);
size_t link_batch_bytes(const struct link_batch *batch);

/* Sorts the changes, and keeps the one that counts for each key. 0 or -ENOMEM. */
int link_batch_sort(struct link_batch *batch);
/* Borrows from the batch. */
struct rbst_change link_batch_at(const struct link_batch *batch, size_t index);
int link_batch_apply(struct link_batch *batch, struct tree_edit *edit);
/* Leaves it empty. */
void link_batch_free(struct link_batch *batch);

#endif
