/* The input is a byte that picks a group, and the plaintext of that group's table. */
#include "fs/format/table.h"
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
    fuzz_use_store(medium);
    return 0;
}
