#include "fs/journal/transaction.h"

#include <errno.h>

enum {
    HEAD_BYTES = CRYPTO_TAG_SIZE + 4 + EPOCH_BYTES + 4 + 4, /* and two superblocks */
    GROUP_BYTES = 8,
    PIECE_BYTES = 8 + 2 + 1,
};

void transaction_free(struct transaction *transaction)
{
    size_t count = transaction->tables.count;
    struct new_table *tables = transaction->tables.items;
    for (size_t i = 0; i < count; i++) {
        table_drop(tables[i].table);
        table_drop(tables[i].old);
    }
    vector_free(&transaction->tables);
    vector_free(&transaction->pieces);
}

int transaction_set_page(struct transaction *transaction, uint64_t page, const uint8_t *data)
{
    TRY(vector_push(&transaction->pieces, (struct piece){page, 1, PIECE_ERASED}));
    return data ? vector_push(&transaction->pieces, (struct piece){page, 1, PIECE_JOURNALED, data})
                : 0;
}

uint64_t transaction_pages(const struct transaction *transaction, enum piece_fate fate)
{
    size_t count = transaction->pieces.count;
    const struct piece *pieces = transaction->pieces.items;
    uint64_t pages = 0;
    for (size_t i = 0; i < count; i++)
        if (pieces[i].fate == fate)
            pages += pieces[i].pages;
    return pages;
}

size_t transaction_groups(const struct geometry *geometry, const struct transaction *transaction)
{
    size_t table_count = transaction->tables.count;
    const struct new_table *tables = transaction->tables.items;
    const struct piece *pieces = transaction->pieces.items;
    size_t groups = table_count;
    for (size_t i = 0, at = 0; i < transaction->pieces.count; i++) {
        uint64_t group = page_group(geometry, pieces[i].page);
        while (at < table_count && tables[at].group < group)
            at++;
        if (i == 0 || group != page_group(geometry, pieces[i - 1].page))
            groups += at == table_count || tables[at].group != group;
    }
    return groups;
}

static uint64_t description_pages(const struct geometry *geometry,
                                  const struct transaction *transaction)
{
    uint64_t bytes =
        HEAD_BYTES + 2 * superblock_bytes(geometry) + transaction->pieces.count * PIECE_BYTES;
    for (size_t i = 0; i < transaction->tables.count; i++)
        bytes += GROUP_BYTES + table_bytes(transaction->tables.items[i].table->objects);
    return divide_up(bytes, PAGE_BYTES);
}

uint64_t transaction_frame_pages(const struct geometry *geometry,
                                 const struct transaction *transaction)
{
    return description_pages(geometry, transaction) +
           transaction_pages(transaction, PIECE_JOURNALED);
}

uint32_t transaction_peek_pages(const uint8_t *plain)
{
    return load_uint(plain, 4);
}

uint8_t *transaction_encode(const struct geometry *geometry, const struct transaction *transaction,
                            const struct epoch *epoch, uint8_t *frame)
{
    uint8_t *out =
        put_uint(frame + CRYPTO_TAG_SIZE, transaction_frame_pages(geometry, transaction), 4);
    out = mempcpy(out, epoch->nonce, EPOCH_BYTES);
    out = superblock_encode(geometry, &epoch->base, out);
    out = superblock_encode(geometry, &transaction->superblock, out);

    size_t count = transaction->tables.count;
    const struct new_table *tables = transaction->tables.items;
    out = put_uint(out, count, 4);
    for (size_t i = 0; i < count; i++) {
        out = put_uint(out, tables[i].group, GROUP_BYTES);
        table_encode(tables[i].table, out);
        out += table_bytes(tables[i].table->objects);
    }
    count = transaction->pieces.count;
    const struct piece *pieces = transaction->pieces.items;
    out = put_uint(out, count, 4);
    for (size_t i = 0; i < count; i++) {
        out = put_uint(out, pieces[i].page, 8);
        out = put_uint(out, pieces[i].pages, 2);
        out = put_uint(out, pieces[i].fate, 1);
    }
    uint8_t *end = frame + description_pages(geometry, transaction) * PAGE_BYTES;
    memset(out, 0, end - out);
    return end;
}

static int decode_tables(const struct geometry *geometry, struct reader *reader,
                         struct transaction *transaction)
{
    uint64_t count = read_uint(reader, 4);
    if (count > JOURNAL_GROUPS_MAX)
        return -ERR_DAMAGED;
    for (; count; count--) {
        /* The table in place may be torn, so nothing is known of its size. */
        struct new_table entry = {read_uint(reader, GROUP_BYTES), NULL, geometry->table_pages};
        if (entry.group >= geometry->groups)
            return -ERR_DAMAGED;
        TRY(vector_reserve(&transaction->tables, 1));
        TRY(table_decode(geometry, reader, &entry.table));
        transaction->tables.items[transaction->tables.count++] = entry;
    }
    return 0;
}

static bool piece_is_valid(const struct geometry *geometry, const struct piece *piece)
{
    return piece->page >= GROUPS_START && piece->page < geometry->tables_start &&
           piece->pages >= 1 && piece->pages <= geometry->object_pages_max &&
           (piece->pages & (piece->pages - 1)) == 0 &&
           (piece->page - GROUPS_START) % piece->pages == 0 && piece->fate <= PIECE_DIRECT;
}

static int decode_pieces(const struct geometry *geometry, struct reader *reader,
                         struct transaction *transaction)
{
    for (uint64_t count = read_uint(reader, 4); count; count--) {
        struct piece piece = {.page = read_uint(reader, 8)};
        piece.pages = read_uint(reader, 2);
        piece.fate = read_uint(reader, 1);
        if (reader->failed || !piece_is_valid(geometry, &piece))
            return -ERR_DAMAGED;
        TRY(vector_push(&transaction->pieces, piece));
    }
    return 0;
}

int transaction_decode(const struct geometry *geometry, const uint8_t *frame, uint32_t pages,
                       struct epoch *epoch, struct transaction *transaction)
{
    struct reader reader = {frame, (size_t)pages * PAGE_BYTES};
    read_bytes(&reader, CRYPTO_TAG_SIZE);
    if (read_uint(&reader, 4) != pages)
        return -ERR_DAMAGED;
    read_copy(&reader, epoch->nonce, EPOCH_BYTES);
    TRY(superblock_decode(geometry, &reader, &epoch->base));
    TRY(superblock_decode(geometry, &reader, &transaction->superblock));
    TRY(decode_tables(geometry, &reader, transaction));
    TRY(decode_pieces(geometry, &reader, transaction));

    size_t padding = reader.left % PAGE_BYTES;
    if (reader.failed || bytes_trim(read_bytes(&reader, padding), padding) != 0)
        return -ERR_DAMAGED;
    size_t count = transaction->pieces.count;
    struct piece *pieces = transaction->pieces.items;
    for (size_t i = 0; i < count; i++)
        if (pieces[i].fate == PIECE_JOURNALED)
            pieces[i].data = read_bytes(&reader, (size_t)pieces[i].pages * PAGE_BYTES);
    return read_end(&reader);
}
