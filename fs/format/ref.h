/* A ref names an object by its content. */
#ifndef FS_FORMAT_REF_H
#define FS_FORMAT_REF_H

#include "fs/util/bytes.h"
#include "fs/util/vector.h"

#include <string.h>

#define PAGE_BYTES 4096u
#define LABEL_SIZE 16
#define REF_SIZE 20

enum object_kind {
    OBJECT_DATA = 1,
    OBJECT_INDEX = 2,
    OBJECT_NODE = 3,
    OBJECT_LINK_NODE = 4,
    OBJECT_ROOT = 5,
};

/* All zero is the null ref. */
struct ref {
    uint8_t label[LABEL_SIZE];
    uint32_t length : 24;
    uint32_t kind : 8;
};

typedef VECTOR(struct ref) ref_vector;

static inline bool ref_is_null(const struct ref *ref)
{
    return ref->length == 0;
}

static inline bool ref_is_node(const struct ref *ref)
{
    return ref->kind == OBJECT_NODE || ref->kind == OBJECT_LINK_NODE;
}

static inline bool ref_equal(const struct ref *a, const struct ref *b)
{
    return memcmp(a->label, b->label, LABEL_SIZE) == 0 && a->length == b->length &&
           a->kind == b->kind;
}

static inline uint64_t ref_hash(const struct ref *ref)
{
    return load_uint(ref->label, 8);
}

/* The byte order of the encoded refs. */
int ref_compare(const struct ref *a, const struct ref *b);

void ref_encode(const struct ref *ref, uint8_t out[REF_SIZE]);
struct ref ref_decode(const uint8_t data[REF_SIZE]);
void write_ref(struct buffer *buffer, const struct ref *ref);
/* Fails unless the ref is null, or has a known kind and a length. */
struct ref read_ref(struct reader *reader);

/* The pages that an object of this length takes: a number with at most two bits set. */
static inline uint32_t object_pages(uint32_t length)
{
    /* Adding the lowest set bit rounds up. x & (x - 1) clears it, so doing that twice tests for
     * two. */
    for (uint32_t pages = (uint32_t)divide_up(length, PAGE_BYTES);; pages += pages & -pages) {
        uint32_t upper = pages & (pages - 1);
        if ((upper & (upper - 1)) == 0)
            return pages;
    }
}

#endif
