#include "fs/image/lease_pages.h"

#include "fs/format/filler.h"
#include "fs/format/superblock.h"
#include "fs/util/hash.h"

#include <errno.h>

enum { SUM_PAGES = 256, EXPOSED_BIT = 1 };

static uint64_t page_number(const struct watch *watch, enum watched page)
{
    const struct geometry *geometry = &watch->medium->geometry;
    uint64_t journal_end = geometry->journal_start + geometry->journal_pages;
    const uint64_t numbers[WATCHED] = {
        [FIRST_SUPERBLOCK] = superblock_page(geometry, 0),
        [CHAIN_START] = geometry->journal_start,
        [REQUEST] = journal_end - LEASE_PAGES,
        [OWNER] = journal_end - 1,
        [LAST_SUPERBLOCK] = superblock_page(geometry, 1),
        [LAST_HEADER] = geometry->pages - 1,
    };
    return numbers[page];
}

static uint8_t *page_in(uint8_t *pages, uint64_t index)
{
    return pages + index * PAGE_BYTES;
}

int watch_init(struct watch *watch, const struct medium *medium, const struct device_stack *stack)
{
    *watch = (struct watch){medium->device, medium, stack, .expected = pages_alloc(WATCHED),
                            .found = pages_alloc(WATCHED)};
    if (!watch->expected || !watch->found)
        return -ENOMEM;
    TRY(crypto_random(watch->token, TOKEN_BYTES));
    watch->token[0] = (watch->token[0] & ~EXPOSED_BIT) | (stack->exposed ? EXPOSED_BIT : 0);
    return 0;
}

void watch_free(struct watch *watch)
{
    free(watch->expected);
    free(watch->found);
}

static int read_afresh(const struct watch *watch, struct extent extent)
{
    device_stack_drop_cache(watch->stack, extent.page * PAGE_BYTES,
                            (uint64_t)extent.pages * PAGE_BYTES);
    return watch->device->read(watch->device, &extent, 1);
}

void watch_note(struct watch *watch, unsigned pages)
{
    for (enum watched page = 0; page < WATCHED; page++) {
        struct extent extent = {page_number(watch, page), 1, page_in(watch->expected, page)};
        if (pages & 1u << page && read_afresh(watch, extent) < 0) {
            memset(extent.data, 0, PAGE_BYTES);
            watch->unreadable |= 1u << page;
        }
    }
}

int watch_compare(struct watch *watch, unsigned pages)
{
    pages &= ~watch->unreadable;
    int changed = 0;
    for (enum watched page = 0; page < WATCHED; page++) {
        if (!(pages & 1u << page))
            continue;
        uint8_t *found = page_in(watch->found, page);
        TRY(read_afresh(watch, (struct extent){page_number(watch, page), 1, found}));
        if (memcmp(found, page_in(watch->expected, page), PAGE_BYTES) != 0)
            changed |= 1 << page;
    }
    return changed;
}

int watch_sum_journal(const struct watch *watch, uint64_t *sum)
{
    AUTO_FREE uint8_t *data = pages_alloc(SUM_PAGES);
    if (!data)
        return -ENOMEM;
    *sum = 0;
    uint64_t end = page_number(watch, REQUEST);
    for (uint64_t page = page_number(watch, CHAIN_START); page < end; page += SUM_PAGES) {
        uint32_t pages = (uint32_t)min_u64(end - page, SUM_PAGES);
        device_stack_drop_cache(watch->stack, page * PAGE_BYTES, (uint64_t)pages * PAGE_BYTES);
        TRY(device_read(watch->device, &(struct extent){page, pages, data}, 1));
        /* Every page is ciphertext or filler, so its first bytes stand for it. */
        for (uint32_t i = 0; i < pages; i++)
            *sum = hash_bytes(*sum, page_in(data, i), CRYPTO_TAG_SIZE);
    }
    return 0;
}

/* Where some extents have a watched page, or NULL. */
static uint8_t *find_page(const struct watch *watch, enum watched page,
                          const struct extent *extents, size_t count)
{
    uint64_t number = page_number(watch, page);
    for (const struct extent *at = extents; at < extents + count; at++) {
        if (number - at->page < at->pages)
            return page_in(at->data, number - at->page);
    }
    return NULL;
}

unsigned watch_covered(const struct watch *watch, const struct extent *extents, size_t count)
{
    unsigned pages = 0;
    for (enum watched page = 0; page < WATCHED; page++)
        pages |= find_page(watch, page, extents, count) ? 1u << page : 0;
    return pages;
}

void watch_follow(struct watch *watch, const struct extent *extents, size_t count)
{
    for (enum watched page = 0; page < WATCHED; page++) {
        const uint8_t *data = find_page(watch, page, extents, count);
        if (data)
            memcpy(page_in(watch->expected, page), data, PAGE_BYTES);
    }
}

static enum page_content classify(const struct watch *watch, enum watched page, const uint8_t *data)
{
    uint8_t filler[PAGE_BYTES];
    filler_make(watch->medium, page_number(watch, page), 1, filler);
    if (memcmp(data + TOKEN_BYTES, filler + TOKEN_BYTES, PAGE_BYTES - TOKEN_BYTES) != 0)
        return PAGE_OTHER;
    uint8_t token[TOKEN_BYTES];
    for (size_t i = 0; i < TOKEN_BYTES; i++)
        token[i] = data[i] ^ filler[i];
    if (bytes_trim(token, TOKEN_BYTES) == 0)
        return PAGE_FILLER;
    if (memcmp(token, watch->token, TOKEN_BYTES) == 0)
        return PAGE_OWN_TOKEN;
    return token[0] & EXPOSED_BIT ? PAGE_EXPOSED_TOKEN : PAGE_LOCAL_TOKEN;
}

enum page_content watch_expected(const struct watch *watch, enum watched page)
{
    return classify(watch, page, page_in(watch->expected, page));
}

enum page_content watch_found(const struct watch *watch, enum watched page)
{
    return classify(watch, page, page_in(watch->found, page));
}

void watch_hide_tokens(const struct watch *watch, const struct extent *extents, size_t count)
{
    for (enum watched page = REQUEST; page <= OWNER; page++) {
        uint8_t *data = find_page(watch, page, extents, count);
        if (data && classify(watch, page, data) == PAGE_OWN_TOKEN)
            filler_make(watch->medium, page_number(watch, page), 1, data);
    }
}

int watch_put(struct watch *watch, enum watched page, enum page_content content)
{
    struct extent extent = {page_number(watch, page), 1, page_in(watch->expected, page)};
    filler_make(watch->medium, extent.page, 1, extent.data);
    for (size_t i = 0; content == PAGE_OWN_TOKEN && i < TOKEN_BYTES; i++)
        extent.data[i] ^= watch->token[i];
    TRY(watch->device->write(watch->device, &extent, 1));
    return watch->stack->exposed ? watch->device->flush(watch->device) : 0;
}
