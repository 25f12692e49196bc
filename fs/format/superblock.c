#include "fs/format/superblock.h"

#include "fs/util/cleanup.h"

#include <errno.h>
#include <string.h>

enum { FLAG_LOOSE = 1 };

bool superblock_equal(const struct superblock *a, const struct superblock *b)
{
    return ref_equal(&a->root, &b->root) && a->loose == b->loose && a->objects == b->objects &&
           a->pages == b->pages && a->charged_pages == b->charged_pages &&
           tag_equal(&a->top, &b->top);
}

void superblock_count(struct superblock *superblock, const struct ref *ref, uint64_t before,
                      uint64_t after)
{
    uint64_t pages = object_pages(ref->length);
    uint64_t appeared = (uint64_t)(after > 0) - (before > 0);
    superblock->objects += appeared;
    superblock->pages += appeared * pages;
    superblock->charged_pages += (ref_is_node(ref) ? after - before : appeared) * pages;
}

uint8_t *superblock_encode(const struct geometry *geometry, const struct superblock *superblock,
                           uint8_t *out)
{
    ref_encode(&superblock->root, out);
    out = put_uint(out + REF_SIZE, superblock->loose ? FLAG_LOOSE : 0, 4);
    out = put_uint(out, superblock->objects, 8);
    out = put_uint(out, superblock->pages, 8);
    out = put_uint(out, superblock->charged_pages, 8);
    if (geometry->format != FORMAT_1)
        out = mempcpy(out, superblock->top.bytes, sizeof superblock->top);
    return out;
}

int superblock_decode(const struct geometry *geometry, struct reader *reader,
                      struct superblock *superblock)
{
    superblock->root = read_ref(reader);
    uint64_t flags = read_uint(reader, 4);
    superblock->loose = flags & FLAG_LOOSE;
    superblock->objects = read_uint(reader, 8);
    superblock->pages = read_uint(reader, 8);
    superblock->charged_pages = read_uint(reader, 8);
    superblock->top = (struct tag){0};
    if (geometry->format != FORMAT_1)
        read_copy(reader, superblock->top.bytes, sizeof superblock->top);
    if (reader->failed || flags > FLAG_LOOSE ||
        object_pages(superblock->root.length) > geometry->object_pages_max)
        return -ERR_DAMAGED;
    return 0;
}

void superblock_seal(const struct medium *medium, unsigned copy,
                     const struct superblock *superblock, uint8_t page[PAGE_BYTES])
{
    uint8_t context[8] = {(uint8_t)copy};
    struct seal seal = {medium->keys, SEAL_SUPERBLOCK, context, sizeof context};
    uint8_t plain[SUPERBLOCK_BYTES_MAX];
    superblock_encode(&medium->geometry, superblock, plain);
    crypto_seal(&seal, plain, superblock_bytes(&medium->geometry), page + CRYPTO_TAG_SIZE,
                PAGE_BYTES - CRYPTO_TAG_SIZE, page);
}

int superblock_unseal(const struct medium *medium, unsigned copy, const uint8_t page[PAGE_BYTES],
                      struct superblock *superblock)
{
    uint8_t context[8] = {(uint8_t)copy};
    struct seal seal = {medium->keys, SEAL_SUPERBLOCK, context, sizeof context};
    uint8_t plain[SUPERBLOCK_BYTES_MAX];
    struct reader reader = {plain, superblock_bytes(&medium->geometry)};
    TRY(crypto_unseal(&seal, page, page + CRYPTO_TAG_SIZE, reader.left, plain));
    return superblock_decode(&medium->geometry, &reader, superblock);
}
