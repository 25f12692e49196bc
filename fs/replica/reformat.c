#include "fs/replica/reformat.h"

#include "fs/device/rescue.h"
#include "fs/util/bytes.h"
#include "fs/util/cleanup.h"

#include <errno.h>
#include <string.h>

int reformat_hash_filler(struct device *device, uint8_t hash[CRYPTO_HASH_SIZE])
{
    AUTO_FREE uint8_t *data = pages_alloc(FIRST_FILLER_PAGES);
    if (!data)
        return -ENOMEM;
    const struct extent extent = {GROUPS_START - FIRST_FILLER_PAGES, FIRST_FILLER_PAGES, data};
    TRY(device->read(device, &extent, 1));
    crypto_sha256(data, (size_t)FIRST_FILLER_PAGES * PAGE_BYTES, hash);
    return 0;
}

int reformat_rule_out(struct device *device, const uint8_t filler[CRYPTO_HASH_SIZE])
{
    AUTO_FREE uint8_t *page = pages_alloc(1);
    if (!page)
        return -ENOMEM;
    device_read_or_zero(device, 0, page);
    struct header header;
    if (bytes_trim(page, PAGE_BYTES) && header_decode(page, &header, NULL) == -ERR_NOT_IMAGE)
        return -EEXIST;
    uint8_t hash[CRYPTO_HASH_SIZE];
    bool same = reformat_hash_filler(device, hash) == 0 && memcmp(hash, filler, sizeof hash) == 0;
    return same ? 0 : -EEXIST;
}
