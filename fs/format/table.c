#include "fs/format/table.h"

#include "fs/format/filler.h"

#include <errno.h>
#include <string.h>

struct table *table_new(uint32_t objects, uint32_t passed)
{
    struct table *table = calloc(1, sizeof *table + objects * sizeof *table->entries);
    if (table) {
        atomic_init(&table->holds, 1);
        table->objects = objects;
        table->passed = passed;
    }
    return table;
}

struct table *table_hold(struct table *table)
{
    atomic_fetch_add_explicit(&table->holds, 1, memory_order_relaxed);
    return table;
}

void table_drop(struct table *table)
{
    if (table && atomic_fetch_sub_explicit(&table->holds, 1, memory_order_acq_rel) == 1)
        free(table);
}

static int compare_with_entry(const void *ref, const void *entry)
{
    return placement_compare(ref, &((const struct placed *)entry)->ref);
}

const struct placed *table_find(const struct table *table, const struct ref *ref)
{
    return bsearch(ref, table->entries, table->objects, sizeof *table->entries, compare_with_entry);
}

struct page_set table_used_pages(const struct table *table)
{
    struct page_set used = {0};
    for (const struct placed *at = table->entries; at < table->entries + table->objects; at++)
        for (unsigned i = 0; i < PIECES_MAX; i++)
            page_set_add(&used, at->seat[i], piece_pages(&at->ref, i));
    return used;
}

bool table_equal(const struct table *a, const struct table *b)
{
    if (a->objects != b->objects || a->passed != b->passed)
        return false;
    for (uint32_t i = 0; i < a->objects; i++)
        if (a->entries[i].count != b->entries[i].count ||
            !ref_equal(&a->entries[i].ref, &b->entries[i].ref))
            return false;
    return true;
}

size_t table_bytes(uint32_t objects)
{
    return TABLE_HEAD_BYTES + (size_t)objects * TABLE_ENTRY_BYTES;
}

uint32_t table_pages(uint32_t objects)
{
    return (uint32_t)divide_up(CRYPTO_TAG_SIZE + table_bytes(objects), PAGE_BYTES);
}

void table_encode(const struct table *table, uint8_t *out)
{
    store_uint(out, table->objects, 4);
    store_uint(out + 4, table->passed, 4);
    for (uint32_t i = 0; i < table->objects; i++) {
        uint8_t *entry = out + table_bytes(i);
        ref_encode(&table->entries[i].ref, entry);
        store_uint(entry + REF_SIZE, table->entries[i].count, 8);
    }
}

int table_decode(const struct geometry *geometry, struct reader *reader, struct table **table)
{
    uint32_t objects = read_uint(reader, 4);
    uint32_t passed = read_uint(reader, 4);
    if (reader->failed || objects > geometry->group_pages)
        return -ERR_DAMAGED;
    CLEANUP(table_drop_at) struct table *read = table_new(objects, passed);
    if (!read)
        return -ENOMEM;

    uint32_t used = 0;
    for (uint32_t i = 0; i < objects; i++) {
        struct placed *entry = &read->entries[i];
        entry->ref = read_ref(reader);
        entry->count = read_uint(reader, 8);
        uint32_t pages = object_pages(entry->ref.length);
        used += pages;
        if (!pages || pages > geometry->object_pages_max || used > geometry->group_pages ||
            !entry->count || (i && placement_compare(&entry[-1].ref, &entry->ref) >= 0))
            return -ERR_DAMAGED;
    }
    place_seats(geometry, read->entries, objects);
    *table = TAKE(read);
    return 0;
}

struct seal table_seal_for(const struct medium *medium, uint64_t number, uint8_t context[8])
{
    store_uint(context, number, 8);
    return (struct seal){medium->keys, SEAL_TABLE, context, 8};
}

void table_set_tag(const struct medium *medium, uint64_t group, struct table *table)
{
    uint8_t context[8];
    struct seal seal = table_seal_for(medium, group, context);
    uint8_t text[TABLE_HEAD_BYTES + TABLE_ENTRY_BYTES * GROUP_PAGES_MAX];
    table_encode(table, text);
    crypto_tag(&seal, text, table_bytes(table->objects), table->tag.bytes);
}

void table_seal(const struct medium *medium, uint64_t group, const struct table *table,
                uint8_t *out, uint32_t pages)
{
    uint8_t context[8];
    struct seal seal = table_seal_for(medium, group, context);
    uint32_t used = table_pages(table->objects);
    uint8_t *text = out + CRYPTO_TAG_SIZE;
    table_encode(table, text);
    crypto_seal(&seal, text, table_bytes(table->objects), text,
                (size_t)used * PAGE_BYTES - CRYPTO_TAG_SIZE, out);
    for (uint32_t i = used; i < pages; i++)
        filler_make(medium, table_page(&medium->geometry, group, i), 1,
                    out + (size_t)i * PAGE_BYTES);
}

static uint32_t peek_objects(const struct medium *medium, const uint8_t *first)
{
    struct seal seal = {.keys = medium->keys, .purpose = SEAL_TABLE};
    uint8_t objects[4];
    crypto_peek(&seal, first, first + CRYPTO_TAG_SIZE, sizeof objects, objects);
    return load_uint(objects, sizeof objects);
}

uint32_t table_peek_pages(const struct medium *medium, const uint8_t *first)
{
    uint32_t objects = peek_objects(medium, first);
    return objects > medium->geometry.group_pages ? 1 : table_pages(objects);
}

int table_unseal(const struct medium *medium, uint64_t group, uint8_t *pages, struct table **table)
{
    uint32_t objects = peek_objects(medium, pages);
    if (objects > medium->geometry.group_pages)
        return -ERR_DAMAGED;
    uint8_t context[8];
    struct seal seal = table_seal_for(medium, group, context);
    uint8_t *text = pages + CRYPTO_TAG_SIZE;
    struct reader reader = {text, table_bytes(objects)};
    TRY(crypto_unseal(&seal, pages, text, reader.left, text));
    TRY(table_decode(&medium->geometry, &reader, table));
    memcpy((*table)->tag.bytes, pages, CRYPTO_TAG_SIZE);
    return 0;
}
