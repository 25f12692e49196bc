#include "fs/device/superblock_read.h"

#include <errno.h>

int superblock_read(const struct medium *medium, unsigned copy, struct superblock *superblock)
{
    AUTO_FREE uint8_t *page = pages_alloc(1);
    if (!page)
        return -ENOMEM;
    struct extent extent = {superblock_page(&medium->geometry, copy), 1, page};
    TRY(device_read(medium->device, &extent, 1));
    return superblock_unseal(medium, copy, page, superblock);
}
