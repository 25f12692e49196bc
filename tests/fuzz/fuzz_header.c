/* The input is the start of a header page, whose checksum is then made right. */
#include "fs/format/header.h"
#include "tests/fuzz/fuzz.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    enum { CHECKED_BYTES = HEADER_BYTES - CRYPTO_HASH_SIZE };
    uint8_t page[PAGE_BYTES] = {0};
    memcpy(page, data, min_u64(size, CHECKED_BYTES));
    crypto_sha256(page, CHECKED_BYTES, page + CHECKED_BYTES);
    struct header header;
    struct cause cause = {""};
    if (header_decode(page, &header, &cause) < 0) {
        CHECK(cause.text[0]);
        return 0;
    }
    uint8_t again[PAGE_BYTES];
    header_encode(&header, again);
    CHECK(memcmp(page, again, PAGE_BYTES) == 0);

    const struct geometry *g = &header.geometry;
    CHECK(g->groups >= 1 && g->capacity >= g->object_pages_max);
    CHECK(g->journal_start + g->journal_pages + 2 <= g->pages);
    CHECK(header.kdf.memory_kib <= KDF_MEMORY_KIB_MAX);
    return 0;
}
