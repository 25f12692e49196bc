#include "fs/replica/marker.h"

#include "fs/device/rescue.h"
#include "fs/replica/reformat.h"
#include "fs/util/bytes.h"
#include "fs/util/cleanup.h"

#include <errno.h>
#include <string.h>

enum { SECTOR_BYTES = 512, SALT_OFFSET = 72, FILLER_OFFSET = 104, CHECKSUM_OFFSET = 176 };

_Static_assert(CHECKSUM_OFFSET + CRYPTO_HASH_SIZE + MARKER_PATH_BYTES == SECTOR_BYTES,
               "a marker is one sector");

/* A header's magic, version 1, and the feature 0x80000000. */
static const uint8_t identity[16] = "RBSTFS\r\n\1\0\0\0\0\0\0\x80";

/* The checksum is a header's. Without it, a reader would take the marker for damage, and go on to
 * the other copy. */
static void marker_encode(const struct marker *marker, uint8_t sector[SECTOR_BYTES])
{
    memset(sector, 0, SECTOR_BYTES);
    uint8_t *out = mempcpy(sector, identity, sizeof identity);
    out = put_uint(out, marker->pages, 8);
    out = put_uint(out, marker->old_pages, 8);
    memcpy(out, marker->key, sizeof marker->key);
    memcpy(sector + SALT_OFFSET, marker->salt, sizeof marker->salt);
    memcpy(sector + FILLER_OFFSET, marker->filler, sizeof marker->filler);
    crypto_sha256(sector, CHECKSUM_OFFSET, sector + CHECKSUM_OFFSET);
    memcpy(sector + SECTOR_BYTES - MARKER_PATH_BYTES, marker->path, strlen(marker->path));
}

bool marker_decode(const uint8_t page[PAGE_BYTES], struct marker *marker)
{
    uint8_t checksum[CRYPTO_HASH_SIZE];
    crypto_sha256(page, CHECKSUM_OFFSET, checksum);
    if (memcmp(page, identity, sizeof identity) != 0 ||
        memcmp(page + CHECKSUM_OFFSET, checksum, sizeof checksum) != 0)
        return false;
    struct reader reader = {.data = page + sizeof identity, .left = SALT_OFFSET - sizeof identity};
    *marker = (struct marker){.pages = read_uint(&reader, 8)};
    marker->old_pages = read_uint(&reader, 8);
    read_copy(&reader, marker->key, sizeof marker->key);
    memcpy(marker->salt, page + SALT_OFFSET, sizeof marker->salt);
    memcpy(marker->filler, page + FILLER_OFFSET, sizeof marker->filler);
    memcpy(marker->path, page + SECTOR_BYTES - MARKER_PATH_BYTES, MARKER_PATH_BYTES - 1);
    return true;
}

static bool read_last(struct device *device, uint64_t pages, uint8_t *page, struct marker *marker)
{
    return pages > GROUPS_START && pages <= device->bytes / PAGE_BYTES &&
           device->read(device, &(struct extent){pages - 1, 1, page}, 1) == 0 &&
           marker_decode(page, marker) && marker->pages == pages;
}

int marker_find(struct device *device, struct marker *marker)
{
    uint64_t pages = device->bytes / PAGE_BYTES;
    AUTO_FREE uint8_t *page = pages_alloc(1);
    if (!page)
        return -ENOMEM;
    device_read_or_zero(device, 0, page);
    if (!marker_decode(page, marker)) {
        if (header_checksum_holds(page))
            return 0;
        /* On a longer device, only what is left of the first marker says where the last is. */
        uint64_t claimed = header_claimed_pages(page);
        if (!read_last(device, pages, page, marker) && !read_last(device, claimed, page, marker))
            return -ERR_NOT_IMAGE;
        TRY(reformat_rule_out(device, marker->filler));
    }
    if (marker->pages <= GROUPS_START)
        return -ERR_NOT_IMAGE;
    return max_u64(marker->pages, marker->old_pages) <= pages ? 1 : -ERR_TRUNCATED;
}

static int write_durably(struct device *device, const struct extent *extent)
{
    TRY(device->write(device, extent, 1));
    return device->flush(device);
}

/* The rest of each page stays, so that a write which is torn leaves the old header whole. */
int marker_set(struct device *device, const struct marker *marker)
{
    AUTO_FREE uint8_t *page = pages_alloc(1);
    if (!page)
        return -ENOMEM;
    for (unsigned end = 0; end < 2; end++) {
        struct extent extent = {end ? marker->pages - 1 : 0, 1, page};
        device_read_or_zero(device, extent.page, page);
        marker_encode(marker, page);
        TRY(write_durably(device, &extent));
    }
    return 0;
}

int marker_lift(struct device *device, const struct marker *marker, const uint8_t *ends)
{
    AUTO_FREE uint8_t *page = pages_alloc(1);
    if (!page)
        return -ENOMEM;
    TRY(device_zero(device, marker->pages, marker->old_pages, NULL));
    TRY(device->flush(device));

    memcpy(page, ends + PAGE_BYTES, PAGE_BYTES);
    TRY(device->write(device, &(struct extent){marker->pages - 1, 1, page}, 1));
    /* The first page goes in two steps, so that the last changes only the sector with the marker.
     */
    struct extent first = {0, 1, memcpy(page, ends, PAGE_BYTES)};
    marker_encode(marker, page);
    TRY(write_durably(device, &first));
    memcpy(page, ends, SECTOR_BYTES);
    return write_durably(device, &first);
}
