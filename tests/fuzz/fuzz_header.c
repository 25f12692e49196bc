/* The input is a header page, whose checksums are then made right. Its roster is in the clear, and
 * is sealed here. */
#include "fs/format/header.h"
#include "tests/fuzz/fuzz.h"

enum { HASH_AT = 104, CHECKED_BYTES = HEADER_BYTES - CRYPTO_HASH_SIZE };

static void check_holders(struct keys *keys, const uint8_t *bytes)
{
    struct holders holders;
    if (holders_decode(keys, bytes, &holders) < 0)
        return;
    CHECK(holders.count <= HOLDERS_MAX);
    for (size_t i = 0; i < holders.count; i++) {
        const struct holder *holder = &holders.all[i];
        CHECK(strlen(holder->label) <= HOLDER_LABEL_MAX);
        CHECK(holders_find_label(&holders, holder->label) == holder);
        CHECK(holders_find_wrapped(&holders, holder->wrapped) == holder);
    }
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct keys *keys = fuzz_medium()->keys;
    uint8_t page[PAGE_BYTES] = {0};
    uint8_t *holders = page + HEADER_BYTES;
    memcpy(page, data, min_u64(size, PAGE_BYTES));
    if (size > HEADER_BYTES) {
        uint8_t *roster = page + PAGE_BYTES - ROSTER_BYTES;
        struct seal seal = {keys, SEAL_ROSTER, holders, KEY_LIST_BYTES};
        crypto_seal(&seal, roster, ROSTER_BYTES, roster, ROSTER_BYTES, holders + KEY_LIST_BYTES);
        crypto_sha256(holders, HOLDERS_BYTES, page + HASH_AT);
    }
    crypto_sha256(page, CHECKED_BYTES, page + CHECKED_BYTES);
    struct header header;
    struct cause cause = {""};
    if (header_decode(page, &header, &cause) < 0) {
        CHECK(cause.text[0]);
        return 0;
    }
    uint8_t again[PAGE_BYTES];
    header_encode(&header, again);
    CHECK(memcmp(page, again, header.has_roster ? PAGE_BYTES : HEADER_BYTES) == 0);
    CHECK(header.has_roster || bytes_trim(again, PAGE_BYTES) <= HEADER_BYTES);
    if (header.has_roster)
        check_holders(keys, header.holders);

    const struct geometry *g = &header.geometry;
    CHECK(g->groups >= 1 && g->capacity >= g->object_pages_max);
    CHECK(g->journal_start + g->journal_pages <= g->parity_start);
    CHECK(g->parity_start + g->parity_pages + 2 <= g->pages);
    CHECK(header.kdf.memory_kib <= KDF_MEMORY_KIB_MAX);
    return 0;
}
