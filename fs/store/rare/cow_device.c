#include "fs/store/rare/cow_device.h"

#include "fs/util/cleanup.h"
#include "fs/util/hash.h"

#include <errno.h>

struct cow_device {
    struct device device;
    struct device *below;
    struct hash_table pages;
};

struct cow_page {
    struct hash_link link;
    uint64_t number;
    uint8_t data[PAGE_BYTES];
};

static uint64_t page_hash(const struct hash_link *link)
{
    return CONTAINER_OF(link, const struct cow_page, link)->number;
}

static void page_release(struct hash_link *link)
{
    free(CONTAINER_OF(link, struct cow_page, link));
}

static struct cow_page *page_find(const struct cow_device *cow, uint64_t number)
{
    for (struct hash_link *at = hash_chain(&cow->pages, number); at; at = at->next)
        if (page_hash(at) == number)
            return CONTAINER_OF(at, struct cow_page, link);
    return NULL;
}

static int cow_read(struct device *device, const struct extent *extents, size_t count)
{
    const struct cow_device *cow = (struct cow_device *)device;
    TRY(cow->below->read(cow->below, extents, count));
    for (const struct extent *at = extents; at < extents + count; at++) {
        for (size_t i = 0; i < at->pages; i++) {
            const struct cow_page *page = page_find(cow, at->page + i);
            if (page)
                memcpy(at->data + i * PAGE_BYTES, page->data, PAGE_BYTES);
        }
    }
    return 0;
}

static int cow_write(struct device *device, const struct extent *extents, size_t count)
{
    struct cow_device *cow = (struct cow_device *)device;
    for (const struct extent *at = extents; at < extents + count; at++) {
        for (size_t i = 0; i < at->pages; i++) {
            struct cow_page *page = page_find(cow, at->page + i);
            if (!page) {
                page = malloc(sizeof *page);
                if (!page)
                    return -ENOMEM;
                page->number = at->page + i;
                hash_insert(&cow->pages, &page->link);
            }
            memcpy(page->data, at->data + i * PAGE_BYTES, PAGE_BYTES);
        }
    }
    return 0;
}

static int cow_flush(struct device *device)
{
    (void)device;
    return 0;
}

static void cow_close(struct device *device)
{
    hash_free(&((struct cow_device *)device)->pages, page_release);
    free(device);
}

struct device *cow_device_new(struct device *below)
{
    AUTO_FREE struct cow_device *cow = malloc(sizeof *cow);
    if (!cow || hash_init(&cow->pages, page_hash) < 0)
        return NULL;
    cow->device = (struct device){.read = cow_read,
                                  .write = cow_write,
                                  .flush = cow_flush,
                                  .close = cow_close,
                                  .bytes = below->bytes};
    cow->below = below;
    return &TAKE(cow)->device;
}
