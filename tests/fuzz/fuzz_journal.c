/*
 * The input is a byte that says which superblocks to destroy, and then frames. Each is a u16
 * length and that much of its plaintext, which is padded with zeros to the pages that it claims.
 */
#include "fs/format/superblock.h"
#include "fs/journal/transaction.h"
#include "tests/fuzz/fuzz.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    const struct medium *medium = fuzz_medium();
    const struct geometry *geometry = &medium->geometry;
    struct memory_device *memory = medium_memory(medium);
    struct reader input = {data, size};
    uint64_t destroyed = read_uint(&input, 1);
    for (unsigned copy = 0; copy < SUPERBLOCK_COPIES; copy++)
        if (destroyed >> copy & 1)
            memset(memory_page(memory, superblock_page(geometry, copy)), 0, PAGE_BYTES);

    uint8_t tag[CRYPTO_TAG_SIZE] = {0};
    for (uint32_t used = 0; used < geometry->journal_pages;) {
        size_t length = read_uint(&input, 2);
        length = min_u64(length, input.left);
        const uint8_t *plain = read_bytes(&input, length);
        if (length < 4)
            break;
        uint32_t pages = max_u64(transaction_peek_pages(plain), 1);
        pages = min_u64(pages, geometry->journal_pages - used);
        uint8_t *frame = memory_page(memory, geometry->journal_start + used);
        uint8_t *text = frame + CRYPTO_TAG_SIZE;
        size_t bytes = (size_t)pages * PAGE_BYTES - CRYPTO_TAG_SIZE;
        memset(text, 0, bytes);
        memcpy(text, plain, min_u64(length, bytes));
        crypto_seal(&(struct seal){medium->keys, SEAL_JOURNAL, tag, sizeof tag}, text, bytes, text,
                    bytes, frame);
        memcpy(tag, frame, sizeof tag);
        used += pages;
    }
    fuzz_use_store(medium);
    return 0;
}
