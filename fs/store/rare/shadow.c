#include "fs/store/rare/shadow.h"

#include "fs/util/cleanup.h"
#include "fs/util/hash.h"

#include <errno.h>

struct shadow {
    struct device device;
    struct device *below;
    struct hash_table pages;
};

struct shadow_page {
    struct hash_link link;
    uint64_t number;
    uint8_t data[PAGE_BYTES];
};

static uint64_t page_hash(const struct hash_link *link)
{
    return CONTAINER_OF(link, const struct shadow_page, link)->number;
}

static void page_release(struct hash_link *link)
{
    free(CONTAINER_OF(link, struct shadow_page, link));
}

static struct shadow_page *page_find(const struct shadow *shadow, uint64_t number)
{
    for (struct hash_link *at = hash_chain(&shadow->pages, number); at; at = at->next)
        if (page_hash(at) == number)
            return CONTAINER_OF(at, struct shadow_page, link);
    return NULL;
}

static int shadow_read(struct device *device, const struct extent *extents, size_t count)
{
    const struct shadow *shadow = (struct shadow *)device;
    TRY(shadow->below->read(shadow->below, extents, count));
    for (const struct extent *at = extents; at < extents + count; at++) {
        for (size_t i = 0; i < at->pages; i++) {
            const struct shadow_page *page = page_find(shadow, at->page + i);
            if (page)
                memcpy(at->data + i * PAGE_BYTES, page->data, PAGE_BYTES);
        }
    }
    return 0;
}

static int shadow_write(struct device *device, const struct extent *extents, size_t count)
{
    struct shadow *shadow = (struct shadow *)device;
    for (const struct extent *at = extents; at < extents + count; at++) {
        for (size_t i = 0; i < at->pages; i++) {
            struct shadow_page *page = page_find(shadow, at->page + i);
            if (!page) {
                page = malloc(sizeof *page);
                if (!page)
                    return -ENOMEM;
                page->number = at->page + i;
                hash_insert(&shadow->pages, &page->link);
            }
            memcpy(page->data, at->data + i * PAGE_BYTES, PAGE_BYTES);
        }
    }
    return 0;
}

static int shadow_flush(struct device *device)
{
    (void)device;
    return 0;
}

static void shadow_close(struct device *device)
{
    hash_free(&((struct shadow *)device)->pages, page_release);
    free(device);
}

struct device *shadow_new(struct device *below)
{
    AUTO_FREE struct shadow *shadow = malloc(sizeof *shadow);
    if (!shadow || hash_init(&shadow->pages, page_hash) < 0)
        return NULL;
    shadow->device = (struct device){.read = shadow_read,
                                     .write = shadow_write,
                                     .flush = shadow_flush,
                                     .close = shadow_close,
                                     .bytes = below->bytes};
    shadow->below = below;
    return &TAKE(shadow)->device;
}
