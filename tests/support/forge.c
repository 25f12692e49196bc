/* The list of forgeries, and the forging of objects, trees and bodies. */
#include "tests/support/forge.h"

#include "fs/format/object.h"
#include "fs/util/cleanup.h"
#include "tests/support/support.h"

#include <stdio.h>
#include <string.h>

const struct forgery forgeries[] = {
    {"sound", PROBLEM_NONE, true},
    {"sound-deep", PROBLEM_NONE},
    {"sound-repeated-chunk", PROBLEM_NONE},

    {"object-in-next-group", PROBLEM_WRONG_GROUP, true},
    {"objects-swapped", PROBLEM_WRONG_SLOT, true},
    {"object-not-listed", PROBLEM_TABLE_WRONG, true},
    {"wrong-count", PROBLEM_WRONG_COUNT, true},
    {"wrong-passed", PROBLEM_TABLE_WRONG, true},
    {"tree-wrong-tag", PROBLEM_TABLE_WRONG, true},
    {"tree-padding", PROBLEM_TABLE_WRONG, true},
    {"wrong-top", PROBLEM_SUPERBLOCK_WRONG, true},
    {"unreachable-object", PROBLEM_UNREACHABLE, true},
    {"unerased-object", PROBLEM_FILLER, true},
    {"object-padding", PROBLEM_PADDING, true},
    {"table-padding", PROBLEM_TABLE_WRONG, true},
    {"wrong-totals", PROBLEM_SUPERBLOCK_WRONG, true},
    {"loose", PROBLEM_LOOSE, true},
    {"journal-residue", PROBLEM_JOURNAL_IN_USE, true},

    {"short-block", PROBLEM_TREE_KEYS, true},
    {"narrow-block", PROBLEM_TREE_FANOUT, true},
    {"wrong-weight", PROBLEM_TREE_WEIGHT, true},
    {"wrong-separator", PROBLEM_TREE_SEPARATORS, true},
    {"sections-swapped", PROBLEM_TREE_ORDER, true},
    {"priority-inverted", PROBLEM_TREE_PRIORITY, true},
    {"short-link-block", PROBLEM_TREE_KEYS, true},

    {"wrong-subdirectories", PROBLEM_DIRECTORY_TOTALS, true},
    {"wrong-linked", PROBLEM_DIRECTORY_TOTALS, true},
    {"wrong-names", PROBLEM_NAME_TOTAL, true},
    {"slash-in-name", PROBLEM_ENTRY_MALFORMED},
    {"long-varint", PROBLEM_ENTRY_MALFORMED},
    {"forbidden-time", PROBLEM_ENTRY_MALFORMED},
    {"wrong-object-kind", PROBLEM_ENTRY_MALFORMED},
    {"directory-bomb", PROBLEM_OVER_CAPACITY},

    {"stored-zero-chunk", PROBLEM_BODY_FORM, true},
    {"trailing-zeros", PROBLEM_BODY_FORM, true},
    {"bytes-past-end", PROBLEM_BODY_FORM, true},
    {"wrong-load", PROBLEM_BODY_FORM, true},
    {"trailing-hole", PROBLEM_DATA_UNREADABLE},
    {"nul-in-target", PROBLEM_TARGET_MALFORMED},
    {"xattrs-unsorted", PROBLEM_XATTRS_MALFORMED},

    {"wrong-leader", PROBLEM_LINK_LEADER, true},
    {"wrong-group-size", PROBLEM_LINK_GROUP, true},
    {"missing-name-link", PROBLEM_LINK_MISMATCH, true},
    {"missing-directory-link", PROBLEM_LINK_MISMATCH, true},
    {"leftover-directory-link", PROBLEM_LINK_MISMATCH, true},
    {"wrong-place", PROBLEM_LINK_MISMATCH, true},
    {"wrong-stub-type", PROBLEM_LINK_MISMATCH, true},
    {"group-of-one", PROBLEM_LINK_MALFORMED},
    {0},
};

bool forging(struct forge *forge, const char *name)
{
    if (forge->done || strcmp(forge->name, name) != 0)
        return false;
    forge->done = true;
    return true;
}

struct rbst_bytes forge_keep(struct forge *forge, struct buffer *buffer)
{
    struct rbst_bytes bytes = buffer_bytes(buffer);
    FORGE_PUSH(&forge->garbage, buffer->data);
    if (buffer->failed)
        abort();
    *buffer = (struct buffer){0};
    return bytes;
}

static void mutate(struct forge *forge, enum object_kind kind, uint8_t *plain, size_t size)
{
    struct rng rng = {forge->mutation << 32 | forge->objects.count * sizeof(struct forged)};
    bool chosen = kind == OBJECT_ROOT || rng_below(&rng, 20) == 0;
    if (chosen && forging(forge, forge->name))
        plain[rng_below(&rng, size)] ^= 1 << rng_below(&rng, 8);
}

struct ref forge_object(struct forge *forge, enum object_kind kind, struct rbst_bytes bytes,
                        uint64_t count)
{
    struct buffer cipher = {0};
    struct forged object = {
        .count = count,
        .cipher = buffer_extend(&cipher, (size_t)object_pages(bytes.size) * PAGE_BYTES),
    };
    forge_keep(forge, &cipher);
    memcpy(object.cipher, bytes.data, bytes.size);
    if (forge->mutation && kind != OBJECT_DATA)
        mutate(forge, kind, object.cipher, bytes.size);
    object.ref = object_seal(forge->medium->keys, kind, object.cipher, bytes.size, object.cipher);
    FORGE_PUSH(&forge->objects, object);
    return object.ref;
}

struct item {
    struct rbst_entry entry;
    uint64_t priority;
    bool separator;
};

static int by_key(const void *a, const void *b)
{
    return rbst_compare(((const struct item *)a)->entry.key, ((const struct item *)b)->entry.key);
}

static int by_priority(const void *a, const void *b)
{
    uint64_t left = ((const struct item *)a)->priority;
    uint64_t right = ((const struct item *)b)->priority;
    return left == right ? by_key(a, b) : left < right ? -1 : 1;
}

static void swap_items(struct item *a, struct item *b)
{
    struct item held = *a;
    *a = *b;
    *b = held;
}

/* Puts a block's keys first and marks its separators. Returns how many keys it holds. */
static size_t choose_keys(struct forge *forge, enum object_kind kind, struct item *items, size_t n)
{
    size_t alpha = forge->geometry->alpha;
    size_t keys = min_u64(n, alpha);
    size_t fanout = n <= alpha ? 1 : min_u64(alpha + 1, divide_up(n - alpha, forge->geometry->rho));
    qsort(items, n, sizeof *items, by_priority);
    if (n > 1 && fanout <= keys &&
        forging(forge, kind == OBJECT_NODE ? "short-block" : "short-link-block"))
        keys--;
    if (fanout > 1 && forging(forge, "narrow-block"))
        fanout--;
    if (fanout > 1 && fanout <= keys && forging(forge, "wrong-separator"))
        swap_items(&items[0], &items[keys - 1]);
    if (n > keys && forging(forge, "priority-inverted"))
        swap_items(&items[keys - 1], &items[keys]);
    for (size_t i = 0; i < n; i++)
        items[i].separator = i < fanout - 1;
    qsort(items, keys, sizeof *items, by_key);
    qsort(items + keys, n - keys, sizeof *items, by_key);
    return keys;
}

static struct rbst_tree build(struct forge *forge, enum object_kind kind, struct item *items,
                              size_t n)
{
    if (n == 0)
        return (struct rbst_tree){0};
    size_t keys = choose_keys(forge, kind, items, n);
    struct rbst_tree sections[16];
    size_t fanout = 0;
    for (size_t i = 0, start = keys, end = keys; i <= keys; i++, start = end) {
        if (i < keys && !items[i].separator)
            continue;
        while (end < n && (i == keys || by_key(&items[end], &items[i]) < 0))
            end++;
        sections[fanout++] = build(forge, kind, items + start, end - start);
    }
    if (fanout > 1 && forging(forge, "sections-swapped")) {
        size_t other = 1;
        while (!sections[0].weight && !sections[other].weight)
            other++;
        struct rbst_tree held = sections[0];
        sections[0] = sections[other];
        sections[other] = held;
    }
    sections[0].weight += sections[0].weight && forging(forge, "wrong-weight");

    struct buffer block = {0};
    write_varint(&block, keys);
    write_varint(&block, fanout);
    for (const struct item *item = items; item < items + keys; item++) {
        write_varint(&block, 2 * item->entry.key.size + item->separator);
        write_bytes(&block, item->entry.key.data, item->entry.key.size);
        write_varint(&block, item->entry.value.size);
        write_bytes(&block, item->entry.value.data, item->entry.value.size);
    }
    for (size_t i = 0; i < fanout; i++) {
        write_varint(&block, sections[i].weight);
        write_bytes(&block, sections[i].ref, sections[i].weight ? REF_SIZE : 0);
    }
    struct rbst_tree tree = {.weight = n};
    struct ref ref = forge_object(forge, kind, forge_keep(forge, &block), 1);
    ref_encode(&ref, tree.ref);
    return tree;
}

struct rbst_tree forge_tree(struct forge *forge, enum object_kind kind, entry_vector *entries)
{
    AUTO_VECTOR VECTOR(struct item) items = {0};
    for (size_t i = 0; i < entries->count; i++) {
        struct item item = {entries->items[i]};
        item.priority =
            crypto_priority(forge->medium->keys, item.entry.key.data, item.entry.key.size);
        FORGE_PUSH(&items, item);
    }
    vector_free(entries);
    return build(forge, kind, items.items, items.count);
}

static struct slot forge_chunk(struct forge *forge, struct rbst_bytes bytes)
{
    size_t length = bytes_trim(bytes.data, bytes.size);
    if (length < bytes.size && forging(forge, length ? "trailing-zeros" : "stored-zero-chunk"))
        length++;
    struct buffer chunk = {0};
    write_bytes(&chunk, bytes.data, length);
    if (length == bytes.size && length % PAGE_BYTES && forging(forge, "bytes-past-end"))
        write_bytes(&chunk, "!", 1);
    bytes = forge_keep(forge, &chunk);
    if (!bytes.size)
        return (struct slot){0};
    return (struct slot){forge_object(forge, OBJECT_DATA, bytes, 1),
                         divide_up(bytes.size, PAGE_BYTES)};
}

static struct slot forge_slot(struct forge *forge, struct rbst_bytes bytes, unsigned height)
{
    if (height == 0)
        return forge_chunk(forge, bytes);
    uint64_t span = slot_span(forge->geometry, height - 1) * forge->geometry->chunk_size;
    struct slot slots[INDEX_SLOTS_MAX] = {0};
    uint64_t load = 0;
    for (size_t i = 0; i * span < bytes.size; i++) {
        struct rbst_bytes part = {bytes.data + i * span, min_u64(span, bytes.size - i * span)};
        slots[i] = forge_slot(forge, part, height - 1);
        load += slots[i].load;
    }
    if (!load)
        return (struct slot){0};
    struct buffer index = {0};
    index_write(forge->geometry, slots, &index);
    if (index.size < forge->geometry->index_slots * SLOT_SIZE && forging(forge, "trailing-hole"))
        write_bytes(&index, (uint8_t[SLOT_SIZE]){0}, SLOT_SIZE);
    load -= load > 1 && forging(forge, "wrong-load");
    return (struct slot){forge_object(forge, OBJECT_INDEX, forge_keep(forge, &index), 1), load};
}

struct body forge_body(struct forge *forge, struct rbst_bytes bytes)
{
    if (bytes.size <= forge->geometry->inline_max)
        return (struct body){bytes.size, bytes.data};
    return (struct body){bytes.size,
                         .top = forge_slot(forge, bytes, body_height(forge->geometry, bytes.size))};
}

void forge_image(const struct medium *medium, const char *name)
{
    struct forge forge = {medium, &medium->geometry, name};
    if (strncmp(name, "mutant-", 7) == 0)
        forge.mutation = 1 + strtoul(name + 7, NULL, 10);
    forging(&forge, "sound");
    struct ref root = forge_contents(&forge);
    forge_pages(&forge, &root);
    if (!forge.done) {
        fprintf(stderr, "the sample has no place for a forgery called %s\n", name);
        abort();
    }
    for (size_t i = 0; i < forge.garbage.count; i++)
        free(forge.garbage.items[i]);
    vector_free(&forge.garbage);
    vector_free(&forge.objects);
}
