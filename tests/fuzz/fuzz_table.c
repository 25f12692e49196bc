/* The input is a byte that picks a group, and the plaintext of that group's table. */
#include "fs/format/superblock.h"
#include "fs/format/table.h"
#include "fs/format/table_tree.h"
#include "tests/fuzz/fuzz.h"

static void check_table(const struct geometry *geometry, const uint8_t *plain, size_t size)
{
    struct reader reader = {plain, size};
    CLEANUP(table_drop_at) struct table *table = NULL;
    if (table_decode(geometry, &reader, &table) < 0)
        return;
    AUTO_FREE uint8_t *again = malloc(table_bytes(table->objects));
    table_encode(table, again);
    CHECK(memcmp(again, plain, table_bytes(table->objects)) == 0);

    struct page_set taken = {0};
    for (const struct placed *at = table->entries; at < table->entries + table->objects; at++) {
        CHECK(table_find(table, &at->ref) == at);
        for (unsigned i = 0; i < PIECES_MAX && piece_pages(&at->ref, i); i++) {
            uint32_t pages = piece_pages(&at->ref, i);
            CHECK(at->seat[i] + pages <= geometry->group_pages);
            CHECK(!page_set_meets(&taken, at->seat[i], pages));
            page_set_add(&taken, at->seat[i], pages);
        }
    }
}

/* Makes the tree and the superblocks agree with the tables, or a changed one would count as lost.
 */
static void vouch_for_tables(const struct medium *medium)
{
    const struct geometry *geometry = &medium->geometry;
    struct memory_device *memory = medium_memory(medium);
    CLEANUP(table_tree_free) struct table_tree tree;
    CHECK(table_tree_init(&tree, medium) == 0);
    for (uint64_t group = 0; group < geometry->groups; group++) {
        struct tag tag;
        memcpy(&tag, memory_page(memory, table_page(geometry, group, 0)), sizeof tag);
        table_tree_set(&tree, group, &tag);
    }
    for (unsigned copy = 0; copy < SUPERBLOCK_COPIES; copy++) {
        uint8_t *page = memory_page(memory, superblock_page(geometry, copy));
        struct superblock superblock;
        CHECK(superblock_unseal(medium, copy, page, &superblock) == 0);
        superblock.top = table_tree_top(&tree);
        superblock_seal(medium, copy, &superblock, page);
    }
    for (uint64_t page = 0; page < geometry->tree_pages; page++)
        table_tree_seal(&tree, page, memory_page(memory, geometry->tree_start + page));
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    if (size < 1 || size > PAGE_BYTES - CRYPTO_TAG_SIZE)
        return 0;
    struct geometry widest = geometry_default(1U << 20);
    widest.group_pages = GROUP_PAGES_MAX;
    widest.chunk_size = 1U << 20;
    CHECK(geometry_derive(&widest, NULL) == 0);
    check_table(&widest, data + 1, size - 1);

    const struct medium *medium = fuzz_medium();
    check_table(&medium->geometry, data + 1, size - 1);
    uint8_t group[8] = {data[0] % medium->geometry.groups};
    uint8_t *page = memory_page(medium_memory(medium), table_page(&medium->geometry, group[0], 0));
    /* The tag covers as much as the table claims to have. */
    size_t claimed = size > 4 ? table_bytes(load_uint(data + 1, 4)) : size;
    crypto_seal(&(struct seal){medium->keys, SEAL_TABLE, group, sizeof group}, data + 1,
                min_u64(claimed, size - 1), page + CRYPTO_TAG_SIZE, PAGE_BYTES - CRYPTO_TAG_SIZE,
                page);
    vouch_for_tables(medium);
    fuzz_use_store(medium);
    return 0;
}
