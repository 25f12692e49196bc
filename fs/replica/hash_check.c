#include "fs/replica/hash_check.h"

#include "fs/device/rescue.h"
#include "fs/util/cleanup.h"

#include <errno.h>
#include <string.h>

static bool hash_page_is_sound(const struct stripes *stripes, uint64_t page, const uint8_t *data)
{
    struct stripes named;
    return hash_page_decode(data, page, &named) && stripes_equal(&named, stripes);
}

/* `hashes` is room for a page. */
static bool page_is_sound(struct device *device, const struct stripes *stripes, uint64_t page,
                          const uint8_t *data, uint8_t *hashes)
{
    unsigned row = (unsigned)(page / stripes->count);
    if (row_kind(stripes, row) == ROW_HASH)
        return hash_page_is_sound(stripes, page, data);
    uint8_t hash[PAGE_HASH_BYTES];
    page_hash(data, hash);
    for (unsigned copy = 0; copy < HASH_ROWS; copy++) {
        uint64_t at = stripe_page(stripes, page % stripes->count, hash_row(stripes, copy));
        device_read_or_zero(device, at, hashes);
        if (hash_page_is_sound(stripes, at, hashes))
            return memcmp(hashes + hash_offset(stripes, row), hash, sizeof hash) == 0;
    }
    return false;
}

int hash_check(struct device *device, const struct stripes *stripes, const struct extent_list *list,
               struct damage *damage)
{
    AUTO_FREE uint8_t *hashes = pages_alloc(1);
    if (!hashes)
        return -ENOMEM;
    *damage = (struct damage){0};
    for (const struct extent *at = list->extents; at < list->extents + list->count; at++) {
        for (size_t i = 0; i < at->pages; i++) {
            if (!page_is_sound(device, stripes, at->page + i, at->data + i * PAGE_BYTES, hashes))
                damage_add(damage, at->page + i);
        }
    }
    return 0;
}
