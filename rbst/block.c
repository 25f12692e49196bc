#include "rbst/block.h"

#include <stdlib.h>

int rbst_compare(struct rbst_bytes a, struct rbst_bytes b)
{
    return key_compare(a, b);
}

static bool read_entries(struct block_reader *reader, struct rbst_block *block)
{
    uint32_t separators = 0;

    for (uint32_t i = 0; i < block->count; i++) {
        if (!block_read_entry(reader, &block->entries[i], &block->separator[i]))
            return false;
        if (i && key_compare(block->entries[i - 1].key, block->entries[i].key) >= 0)
            return false;
        separators += block->separator[i];
    }
    return separators == block->fanout - 1;
}

static bool read_sections(struct block_reader *reader, size_t ref_size, struct rbst_block *block)
{
    memset(block->sections, 0, block->fanout * sizeof *block->sections);
    for (uint32_t i = 0; i < block->fanout; i++) {
        struct rbst_bytes ref;

        if (!block_read_section(reader, ref_size, &block->sections[i].weight, &ref))
            return false;
        memcpy(block->sections[i].ref, ref.data, ref.size);
    }
    return true;
}

int rbst_block_parse(const struct rbst *rbst, struct rbst_bytes bytes, struct rbst_block *block)
{
    struct block_reader reader;
    uint64_t count, fanout;

    *block = (struct rbst_block){0};
    if (!rbst->alpha || rbst->alpha > INT32_MAX || !rbst->ref_size || rbst->ref_size > RBST_REF_MAX)
        return -EINVAL;
    /* An entry takes two bytes or more, so a block cannot ask for memory out of proportion. */
    if (!block_read_head(&reader, bytes, &count, &fanout) || !count || count > rbst->alpha ||
        count > bytes.size / 2 || !fanout || fanout > count + 1)
        return -EBADMSG;

    block->entries = malloc(count * (sizeof *block->entries + sizeof *block->separator) +
                            fanout * sizeof *block->sections);
    if (!block->entries)
        return -ENOMEM;
    block->count = (uint32_t)count;
    block->fanout = (uint32_t)fanout;
    block->sections = (struct rbst_tree *)(block->entries + count);
    block->separator = (bool *)(block->sections + fanout);

    if (read_entries(&reader, block) && read_sections(&reader, rbst->ref_size, block) &&
        reader.at == reader.end)
        return 0;
    rbst_block_free(block);
    return -EBADMSG;
}

void rbst_block_free(struct rbst_block *block)
{
    free(block->entries);
    *block = (struct rbst_block){0};
}

static bool has_weight(const struct rbst *rbst, const struct rbst_block *block, uint64_t weight)
{
    uint64_t cap = shape_weight_cap(rbst);
    uint64_t sum = block->count;

    for (uint32_t i = 0; i < block->fanout; i++)
        if (block->sections[i].weight > cap ||
            __builtin_add_overflow(sum, block->sections[i].weight, &sum))
            return false;
    return shape_recorded_weight(rbst, sum) == weight &&
           block->count == shape_count(rbst, weight) && block->fanout == shape_fanout(rbst, weight);
}

static bool lies_within(const struct rbst_block *block, const struct subtree *subtree)
{
    if (subtree->low && key_compare(*subtree->low, block->entries[0].key) >= 0)
        return false;
    if (subtree->high && key_compare(block->entries[block->count - 1].key, *subtree->high) >= 0)
        return false;
    return block->fanout == 1 || subtree->branches < RBST_DEPTH_MAX;
}

int rbst_block_parse_at(const struct rbst *rbst, struct rbst_bytes bytes,
                        const struct subtree *subtree, struct rbst_block *block)
{
    int error = rbst_block_parse(rbst, bytes, block);

    if (error)
        return error;
    if (has_weight(rbst, block, subtree->tree.weight) && lies_within(block, subtree))
        return 0;
    rbst_block_free(block);
    return -EBADMSG;
}

uint32_t rbst_block_rank(const struct rbst_block *block, struct rbst_bytes key, bool inclusive)
{
    uint32_t low = 0, high = block->count;

    while (low < high) {
        uint32_t middle = low + (high - low) / 2;

        if (key_compare(block->entries[middle].key, key) < (int)inclusive)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

static uint8_t *write_varint(uint8_t *at, uint64_t value)
{
    for (; value >= 0x80; value >>= 7)
        *at++ = (uint8_t)(value | 0x80);
    *at++ = (uint8_t)value;
    return at;
}

size_t rbst_block_room(const struct rbst *rbst, uint32_t count, uint32_t fanout, size_t payload)
{
    return ((size_t)count + 1) * 2 * VARINT_MAX + payload + fanout * (VARINT_MAX + rbst->ref_size);
}

uint8_t *rbst_block_write_head(uint8_t *at, uint32_t count, uint32_t fanout)
{
    return write_varint(write_varint(at, count), fanout);
}

uint8_t *rbst_block_write_entry(uint8_t *at, const struct rbst_entry *entry, bool separator,
                                struct rbst_bytes *written_key)
{
    at = write_varint(at, 2 * (uint64_t)entry->key.size + separator);
    *written_key = bytes_place(&at, entry->key);
    at = write_varint(at, entry->value.size);
    bytes_place(&at, entry->value);
    return at;
}

uint8_t *rbst_block_write_section(uint8_t *at, size_t ref_size, const struct rbst_tree *section)
{
    at = write_varint(at, section->weight);
    bytes_place(&at, (struct rbst_bytes){section->ref, section->weight ? ref_size : 0});
    return at;
}
