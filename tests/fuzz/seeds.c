/* Writes valid inputs for each fuzzer into a directory of its name. */
#include "fs/format/header.h"
#include "fs/format/record.h"
#include "fs/journal/journal.h"
#include "fs/secret/printed_key.h"
#include "fs/transfer/archive/tar/header.h"
#include "fs/transfer/archive/tar/pax.h"
#include "tests/fuzz/fuzz.h"

#include <stdio.h>
#include <sys/stat.h>

static void save(const char *target, unsigned number, struct buffer *input)
{
    char path[64];
    (void)snprintf(path, sizeof path, "%s/seed-%u", target, number);
    (void)mkdir(target, 0777);
    FILE *file = fopen(path, "wb");
    CHECK(file && fwrite(input->data, input->size, 1, file) == 1 && fclose(file) == 0);
    buffer_free(input);
}

static void write_part(struct buffer *input, const uint8_t *data, size_t size)
{
    write_uint(input, size, 2);
    write_bytes(input, data, size);
}

static void seed_header(void)
{
    struct buffer input = {0};
    struct header header = {geometry_default(1U << 20), KDF_COST_DEFAULT};
    header_encode(&header, buffer_extend(&input, PAGE_BYTES));
    input.size = HEADER_BYTES;
    save("header", 0, &input);

    struct keys *keys = fuzz_medium()->keys;
    struct holders holders = {2, {{{1}, ""}, {{2}, "label"}}};
    uint8_t *roster = header.holders + HOLDERS_BYTES - ROSTER_BYTES;
    header.has_roster = true;
    holders_encode(keys, &holders, header.holders);
    crypto_peek(&(struct seal){keys, SEAL_ROSTER}, header.holders + KEY_LIST_BYTES, roster,
                ROSTER_BYTES, roster);
    header_encode(&header, buffer_extend(&input, PAGE_BYTES));
    save("header", 1, &input);

    header.geometry.parity_rows = parity_rows_for(PARITY_PERCENT_DEFAULT);
    CHECK(geometry_make_final(&header.geometry, 1000, NULL) == 0);
    header_encode(&header, buffer_extend(&input, PAGE_BYTES));
    input.size = HEADER_BYTES;
    save("header", 2, &input);
}

/* Each kind of edit in fuzz_parity.c, to a header, a data page, a hash page and a parity page. */
static void seed_parity(void)
{
    const unsigned pages[] = {0, 100, 478, 490};
    for (unsigned kind = 0; kind < 5; kind++) {
        struct buffer input = {0};
        for (size_t i = 0; i < sizeof pages / sizeof *pages; i++) {
            write_uint(&input, kind, 1);
            write_uint(&input, kind == 4 ? 500 : pages[i], 2);
            write_uint(&input, i ? 4044 : 68, 2);
            write_uint(&input, 3, 1);
        }
        save("parity", kind, &input);
    }
}

static void seed_shares(void)
{
    const uint8_t master[CRYPTO_KEY_SIZE] = {1};
    for (unsigned count = 1; count <= 3; count++) {
        struct buffer input = {0};
        FILE *text = open_memstream((char **)&input.data, &input.size);
        CHECK(text);
        CLEANUP(split_forget) struct split split = {2, count};
        CHECK((count == 1 ? recovery_key_print(text, master) : split_make(&split, master)) == 0);
        for (unsigned i = 0; split.lines && i < count; i++)
            fprintf(text, "%s\n", split.lines[i]);
        CHECK(fclose(text) == 0);
        save("share", count, &input);
    }
}

static void append_member(struct buffer *tar, struct tar_header header, struct buffer *data)
{
    header.size = (int64_t)data->size;
    tar_header_encode(&header, buffer_extend(tar, TAR_BLOCK));
    write_bytes(tar, data->data, data->size);
    while (tar->size % TAR_BLOCK)
        write_uint(tar, 0, 1);
    data->size = 0;
}

static void seed_tar(void)
{
    struct buffer input = {0};
    CLEANUP(buffer_free) struct buffer data = {0};
    pax_write_text(&data, PAX_ACL_ACCESS, "user::rw-,user:5:r--,group::r--,mask::r--,other::---");
    pax_write_text(&data, PAX_MTIME, "-1.75");
    pax_write_text(&data, PAX_SPARSE_SIZE, "100000");
    pax_write_text(&data, PAX_SPARSE_MAP, "9,2,50000,2");
    pax_write_xattr(&data, &(struct xattr){"user.a=b"});
    append_member(&input, (struct tar_header){"x", .type = TAR_PAX}, &data);
    write_bytes(&data, "data", 4);
    append_member(&input, (struct tar_header){"d/file", .type = TAR_REGULAR}, &data);
    append_member(&input, (struct tar_header){"link", "d/file", TAR_HARD_LINK}, &data);
    memset(buffer_extend(&input, TAR_END_MARKER), 0, TAR_END_MARKER);
    save("archive", 0, &input);
}

/* One empty member, whose name is "a". */
static void seed_zip(void)
{
    static const uint8_t zip[100] =
        {
            [0] = 'P', 'K', 3,        4,         [26] = 1,   [30] = 'a', [31] = 'P',
            'K',       1,   2,        [59] = 1,  [77] = 'a', [78] = 'P', 'K',
            5,         6,   [88] = 1, [90] = 47, [94] = 31,
        };
    struct buffer input = {0};
    write_bytes(&input, zip, sizeof zip);
    save("archive", 1, &input);
}

static void seed_tables(void)
{
    const struct medium *medium = fuzz_medium();
    for (unsigned group = 0; group < medium->geometry.groups; group++) {
        uint8_t *page = memory_page(medium_memory(medium), table_page(&medium->geometry, group, 0));
        CLEANUP(table_drop_at) struct table *table = NULL;
        CHECK(table_unseal(medium, group, page, &table) == 0);
        struct buffer input = {0};
        write_uint(&input, group, 1);
        table_encode(table, buffer_extend(&input, table_bytes(table->objects)));
        save("table", group, &input);
    }
}

/* The records of some real commits, with and without an intent. */
static void seed_journal(void)
{
    const struct medium *medium = fuzz_medium();
    struct store *store;
    CHECK(store_open(medium, &(struct store_options){0}, &store, NULL) == 0);
    static const uint8_t ones[4 * PAGE_BYTES] = {1};
    for (size_t length = 1; length <= sizeof ones; length += sizeof ones - 1) {
        struct ref ref;
        CHECK(store_put(store, OBJECT_NODE, ones, length, &ref) == 0);
        CHECK(store_freeze(store, &ref, false) == 0 && store_commit(store) == 0);
    }
    store_close(store);

    CLEANUP(journal_free) struct journal journal;
    CHECK(journal_init(&journal, medium, 1) == 0 && journal_replay(&journal) == 0);
    for (unsigned destroyed = 0; destroyed < 4; destroyed += 3) {
        struct buffer input = {0};
        write_uint(&input, destroyed, 1);
        for (size_t page = 0; page < journal.used;) {
            const uint8_t *plain = journal.frames + page * PAGE_BYTES + CRYPTO_TAG_SIZE;
            write_part(&input, plain, bytes_trim(plain, PAGE_BYTES - CRYPTO_TAG_SIZE));
            page += transaction_peek_pages(plain);
        }
        save("journal", destroyed, &input);
    }
}

/* A block with one key for each of `keys`, and one section of this weight in block 1. */
static void write_block(struct buffer *input, const struct buffer *keys, const struct buffer *value,
                        size_t count, uint64_t weight)
{
    CLEANUP(buffer_free) struct buffer block = {0};
    write_varint(&block, count);
    write_varint(&block, 1);
    for (size_t i = 0; i < count; i++) {
        write_varint(&block, 2 * (keys->size / count));
        write_bytes(&block, keys->data + i * (keys->size / count), keys->size / count);
        write_varint(&block, value->size);
        write_bytes(&block, value->data, value->size);
    }
    write_varint(&block, weight);
    if (weight)
        write_ref(&block, &(struct ref){{1}, 100, OBJECT_NODE});
    write_part(input, block.data, block.size);
}

static void seed_node(const struct geometry *geometry, unsigned number, const struct record *record)
{
    CLEANUP(buffer_free) struct buffer key = {0};
    CLEANUP(buffer_free) struct buffer value = {0};
    struct buffer input = {0};
    record_write(geometry, record, &value);
    write_block(&input, &(struct buffer){(uint8_t *)"amz", 3}, &value, 3, 2);
    write_block(&input, &(struct buffer){(uint8_t *)"bn", 2}, &value, 2, 0);
    value.size = 0;
    root_object_write(geometry, &(struct root_object){*record, 5}, &value);
    write_part(&input, value.data, value.size);
    write_part(&input, (const uint8_t *)"\6user.x\1y", 9);
    save("node", 2 * number, &input);

    struct link_entry link = {number % 4, .name = {(const uint8_t *)"n", 1}, 2, *record};
    value.size = 0;
    link_key_write(&link, &key);
    link_value_write(geometry, &link, &value);
    write_block(&input, &key, &value, 1, 0);
    value.size = 0;
    index_write(geometry, (struct slot[INDEX_SLOTS_MAX]){{{{2}, 5000, OBJECT_DATA}, 2}}, &value);
    write_part(&input, value.data, value.size);
    save("node", 2 * number + 1, &input);
}

int main(void)
{
    seed_header();
    seed_parity();
    seed_tar();
    seed_zip();
    seed_shares();
    seed_tables();
    seed_journal();
    struct geometry geometry = fuzz_geometry();
    geometry.times = TIMES_EXPLICIT;
    const struct record records[] = {
        {S_IFDIR | 0755},
        {S_IFREG | 0644, .has_time = true, .data = {5000, .top = {{{2}, 5000, OBJECT_DATA}, 2}}},
        {S_IFLNK | 0777, .data = {1, (const uint8_t *)"t"}},
        {S_IFCHR | 0600, .xattrs = {9, (const uint8_t *)"\6user.x\1y"}, .major = 1},
    };
    for (unsigned i = 0; i < sizeof records / sizeof *records; i++)
        seed_node(&geometry, i, &records[i]);
    return 0;
}
