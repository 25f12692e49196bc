/* "Mending without a key" in docs/format.md. */
#include "fs/format/header.h"
#include "fs/parity/bands.h"
#include "fs/parity/parity.h"
#include "fs/util/cleanup.h"

#include <errno.h>
#include <inttypes.h>

enum { SCAN_PAGES = HUGE_PAGES };

static int from_header(const uint8_t *page, struct stripes *stripes, struct cause *cause)
{
    struct header header;
    TRY(header_decode(page, &header, cause));
    if (!header.geometry.final)
        return cause_set(cause, -ERR_NOT_IMAGE,
                         "it is not a final image, so it has no parity, and takes its key");
    *stripes = header_stripes(&header);
    return 0;
}

static int search(struct device *device, const struct progress *progress, struct stripes *stripes,
                  struct cause *cause)
{
    AUTO_FREE uint8_t *pages = pages_alloc(SCAN_PAGES);
    if (!pages)
        return -ENOMEM;
    TRY(read_or_pad(device, 0, 1, pages));
    if (header_checksum_holds(pages))
        return from_header(pages, stripes, cause);

    uint64_t end = device->bytes / PAGE_BYTES;
    for (uint64_t first = 0; first < end; first += SCAN_PAGES) {
        TRY(read_or_pad(device, first, SCAN_PAGES, pages));
        for (size_t i = 0; i < SCAN_PAGES; i++)
            if (hash_page_decode(pages + i * PAGE_BYTES, first + i, stripes))
                return 0;
        progress_show(progress, "looking for the hashes", first, end);
    }

    TRY(read_or_pad(device, end - 1, 1, pages));
    if (header_checksum_holds(pages))
        return from_header(pages, stripes, cause);
    return cause_set(cause, -ERR_NOT_IMAGE,
                     "not a final rbstfs image, or one that has lost its headers and its hashes");
}

int parity_locate(struct device *device, const struct progress *progress, struct stripes *stripes,
                  struct cause *cause)
{
    TRY(search(device, progress, stripes, cause));
    /* This also keeps a false size from costing more than twice the file's own. */
    if (device->bytes / PAGE_BYTES <= stripe_page(stripes, 0, hash_row(stripes, 0)))
        return cause_set(cause, -ERR_TRUNCATED,
                         "the image is truncated, past what parity can mend: it has %" PRIu64
                         " of its %" PRIu64 " bytes",
                         device->bytes, stripe_page(stripes, 0, ROWS) * PAGE_BYTES);
    return 0;
}
