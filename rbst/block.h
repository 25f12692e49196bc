/*
 * The bytes of a block:
 *
 *     varint keys, varint fan-out,
 *     for each key:      varint (2 * length + 1 if a separator), key, varint length, value
 *     for each section:  varint weight, ref if the weight is not 0
 *
 * The readers are inline because a lookup spends nearly all of its time in them. Each returns false
 * if the bytes are short or not in their one encoding.
 */
#ifndef RBST_BLOCK_H
#define RBST_BLOCK_H

#include "rbst/shape.h"

enum { VARINT_MAX = 10 };

struct block_reader {
    const uint8_t *at;
    const uint8_t *end;
};

static inline bool block_read_varint(struct block_reader *reader, uint64_t *value)
{
    if (__builtin_expect(reader->at < reader->end && *reader->at < 0x80, 1)) {
        *value = *reader->at++;
        return true;
    }
    *value = 0;
    for (unsigned shift = 0; reader->at < reader->end; shift += 7) {
        uint8_t byte = *reader->at++;

        if (shift == 63 && byte > 1)
            return false;
        *value |= (uint64_t)(byte & 0x7f) << shift;
        if (byte < 0x80)
            return byte != 0;
    }
    return false;
}

static inline bool block_read_bytes(struct block_reader *reader, uint64_t size,
                                    struct rbst_bytes *bytes)
{
    if (size > (uint64_t)(reader->end - reader->at))
        return false;
    *bytes = (struct rbst_bytes){reader->at, size};
    reader->at += size;
    return true;
}

static inline bool block_read_head(struct block_reader *reader, struct rbst_bytes bytes,
                                   uint64_t *count, uint64_t *fanout)
{
    if (!bytes.size)
        return false;
    *reader = (struct block_reader){bytes.data, bytes.data + bytes.size};
    return block_read_varint(reader, count) && block_read_varint(reader, fanout);
}

static inline bool block_read_entry(struct block_reader *reader, struct rbst_entry *entry,
                                    bool *separator)
{
    uint64_t tagged, size;

    if (!block_read_varint(reader, &tagged) || !block_read_bytes(reader, tagged / 2, &entry->key))
        return false;
    *separator = tagged % 2;
    return block_read_varint(reader, &size) && block_read_bytes(reader, size, &entry->value);
}

static inline bool block_read_section(struct block_reader *reader, size_t ref_size,
                                      uint64_t *weight, struct rbst_bytes *ref)
{
    return block_read_varint(reader, weight) &&
           block_read_bytes(reader, *weight ? ref_size : 0, ref);
}

/* Where a parent says that a subtree lies. Its keys are strictly between the bounds. */
struct subtree {
    struct rbst_tree tree;         /* with the weight as a block records it */
    const struct rbst_bytes *low;  /* NULL if unbounded */
    const struct rbst_bytes *high; /* NULL if unbounded */
    uint32_t branches;             /* blocks with separators above it */
};

/* Parses the top block of a subtree, and checks that its shape, weights and keys belong there. The
 * bounds keep a hostile tree from using one block twice. */
int rbst_block_parse_at(const struct rbst *rbst, struct rbst_bytes bytes,
                        const struct subtree *subtree, struct rbst_block *block);

/* Counts the block's keys that are below `key`, or with `inclusive` not above it. */
uint32_t rbst_block_rank(const struct rbst_block *block, struct rbst_bytes key, bool inclusive);

/* The writers return the end of what they wrote. The caller provides the room. */
size_t rbst_block_room(const struct rbst *rbst, uint32_t count, uint32_t fanout, size_t payload);
uint8_t *rbst_block_write_head(uint8_t *at, uint32_t count, uint32_t fanout);
uint8_t *rbst_block_write_entry(uint8_t *at, const struct rbst_entry *entry, bool separator,
                                struct rbst_bytes *written_key);
uint8_t *rbst_block_write_section(uint8_t *at, size_t ref_size, const struct rbst_tree *section);

#endif
