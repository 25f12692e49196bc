#include "fs/verify/bad_sectors.h"

#include "fs/device/rescue.h"
#include "fs/util/hash.h"
#include "fs/util/thread.h"

#include <string.h>

/* Sets `at` to where the page is in the list, or would be. */
static bool find(const struct bad_sectors *bad, uint64_t page, size_t *at)
{
    size_t count = bad->pages.count;
    const uint64_t *pages = bad->pages.items;
    *at = 0;
    for (size_t end = count; *at < end;) {
        size_t middle = *at + (end - *at) / 2;
        if (pages[middle] < page)
            *at = middle + 1;
        else
            end = middle;
    }
    return *at < count && pages[*at] == page;
}

static int note(void *context, uint64_t page)
{
    struct bad_sectors *bad = context;
    GUARD(&bad->lock);
    size_t at;
    if (find(bad, page, &at))
        return 0;
    TRY(vector_reserve(&bad->pages, 1));
    uint64_t *pages = bad->pages.items;
    memmove(pages + at + 1, pages + at, (bad->pages.count++ - at) * sizeof *pages);
    pages[at] = page;
    return 0;
}

static int read_noting(struct device *device, const struct extent *extents, size_t count)
{
    struct bad_sectors *bad = CONTAINER_OF(device, struct bad_sectors, device);
    return device_read_noting(bad->below, extents, count, note, bad);
}

struct device *bad_sectors_init(struct bad_sectors *bad, struct device *below)
{
    *bad = (struct bad_sectors){
        .device = {.read = read_noting, .bytes = below->bytes, .fixed_size = below->fixed_size},
        .below = below,
        .lock = PTHREAD_MUTEX_INITIALIZER,
    };
    return &bad->device;
}

void bad_sectors_free(struct bad_sectors *bad)
{
    pthread_mutex_destroy(&bad->lock);
    vector_free(&bad->pages);
}

bool bad_sectors_include(struct bad_sectors *bad, uint64_t page)
{
    GUARD(&bad->lock);
    return find(bad, page, &(size_t){0});
}

void bad_sectors_report(struct bad_sectors *bad, struct findings *findings)
{
    GUARD(&bad->lock);
    for (size_t i = 0; i < bad->pages.count; i++)
        findings_add_pages(findings, PROBLEM_PAGE_UNREADABLE, bad->pages.items[i], 1);
}
