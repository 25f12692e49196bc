#include "fs/format/stripes.h"

#include "crypto/master.h"

#include <string.h>

enum {
    CODED_ROWS = ROWS - HASH_ROWS,
    MAGIC_OFFSET = CODED_ROWS * PAGE_HASH_BYTES,
    MAGIC_BYTES = 8,
    CHECKSUM_OFFSET = PAGE_BYTES - CRYPTO_HASH_SIZE,
    LADDER_BITS = 5,
};

_Static_assert(MAGIC_OFFSET + MAGIC_BYTES + 3 * 4 + MARK_BYTES == CHECKSUM_OFFSET,
               "the fields fill a hash page");

static const char magic[] = "RBSTHASH";

enum row_kind row_kind(const struct stripes *stripes, unsigned row)
{
    if (row < hash_row(stripes, 0) || row > hash_row(stripes, HASH_ROWS - 1))
        return ROW_DATA;
    return row - parity_row(stripes, 0) < stripes->parity_rows ? ROW_PARITY : ROW_HASH;
}

uint32_t parity_rows_for(unsigned percent)
{
    return (uint32_t)divide_up((uint64_t)CODED_ROWS * percent, 100 + percent);
}

uint32_t stripes_next_size(uint32_t count)
{
    uint32_t step = 1;
    while (count / step >> LADDER_BITS)
        step *= 2;
    return (count / step + 1) * step;
}

size_t hash_offset(const struct stripes *stripes, unsigned row)
{
    size_t index = row;
    for (unsigned copy = 0; copy < HASH_ROWS; copy++)
        index -= hash_row(stripes, copy) < row;
    return index * PAGE_HASH_BYTES;
}

void page_hash(const uint8_t page[PAGE_BYTES], uint8_t hash[PAGE_HASH_BYTES])
{
    uint8_t whole[CRYPTO_HASH_SIZE];
    crypto_sha256(page, PAGE_BYTES, whole);
    memcpy(hash, whole, PAGE_HASH_BYTES);
}

void hash_page_finish(const struct stripes *stripes, uint32_t stripe, uint8_t page[PAGE_BYTES])
{
    uint8_t *out = mempcpy(page + MAGIC_OFFSET, magic, MAGIC_BYTES);
    out = put_uint(out, stripes->count, 4);
    out = put_uint(out, stripes->parity_rows, 4);
    out = put_uint(out, stripe, 4);
    out = mempcpy(out, stripes->mark, MARK_BYTES);
    crypto_sha256(page, CHECKSUM_OFFSET, out);
}

bool hash_page_decode(const uint8_t page[PAGE_BYTES], uint64_t number, struct stripes *stripes)
{
    struct reader reader = {page + MAGIC_OFFSET, CHECKSUM_OFFSET - MAGIC_OFFSET};
    if (memcmp(read_bytes(&reader, MAGIC_BYTES), magic, MAGIC_BYTES) != 0)
        return false;
    uint8_t checksum[CRYPTO_HASH_SIZE];
    crypto_sha256(page, CHECKSUM_OFFSET, checksum);
    if (memcmp(checksum, page + CHECKSUM_OFFSET, sizeof checksum) != 0)
        return false;

    struct stripes found;
    found.count = read_uint(&reader, 4);
    found.parity_rows = read_uint(&reader, 4);
    uint64_t stripe = read_uint(&reader, 4);
    read_copy(&reader, found.mark, MARK_BYTES);
    if (found.count < STRIPES_MIN || found.parity_rows > PARITY_ROWS_MAX ||
        number % found.count != stripe || number / found.count >= ROWS ||
        row_kind(&found, number / found.count) != ROW_HASH)
        return false;
    *stripes = found;
    return true;
}

bool stripes_equal(const struct stripes *a, const struct stripes *b)
{
    return a->count == b->count && a->parity_rows == b->parity_rows &&
           memcmp(a->mark, b->mark, MARK_BYTES) == 0;
}
