/* Changes of count that have not been committed, netted for each object. Does no locking. */
#ifndef FS_STORE_BATCH_H
#define FS_STORE_BATCH_H

#include "fs/device/pool.h"
#include "fs/format/object.h"
#include "fs/util/hash.h"
#include "fs/util/vector.h"

struct change {
    struct hash_link link;
    struct ref ref;
    int64_t net;
    /* Needed only while net > 0: any other object is dead, or was there before this batch. That of
     * a body is kept all the same, for heal.h. */
    struct pool_block cipher;
    /* An object that the same batch releases and whose bytes are nearly these, or the null ref. */
    struct ref predecessor;
};

typedef VECTOR(const struct change *) change_vector;

/* All zero is a batch that is not in use: it can be searched and freed, but not added to. */
struct batch {
    struct hash_table changes;
    uint64_t pages; /* the most that it can add to the store's charged pages */
    size_t bytes;
};

int batch_init(struct batch *batch);
void batch_free(struct batch *batch);

/* Takes over a change from malloc, and nets it with any other for the same object. */
void batch_add(struct batch *batch, struct change *change);
/* Adds a copy of a change, which only borrows its ciphertext. */
int batch_add_copy(struct batch *batch, const struct change *change);
/* The object's change, or NULL. */
struct change *batch_find(const struct batch *batch, const struct ref *ref);
/* The change after `change` in no useful order, the first for NULL, or NULL at the end. */
const struct change *batch_next(const struct batch *batch, const struct change *change);
/* The object's ciphertext, or NULL if the batch does not have it. */
const uint8_t *batch_cipher(const struct batch *batch, const struct ref *ref);

/* Sets an object's predecessor, if the batch adds that object. */
void batch_pair(struct batch *batch, const struct ref *ref, const struct ref *predecessor);

/* Encrypts an object, and makes a change that adds 1 to its count. */
int change_seal(struct keys *keys, struct pool *pool, enum object_kind kind, const uint8_t *data,
                size_t length, struct change **change);
/* Accepts NULL. */
void change_free(struct change *change);

#endif
