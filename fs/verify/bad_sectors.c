#include "fs/verify/bad_sectors.h"

#include "fs/util/hash.h"
#include "fs/util/thread.h"

#include <string.h>

static uint64_t *pages_of(const struct bad_sectors *bad, size_t *count)
{
    *count = bad->pages.size / sizeof(uint64_t);
    return (uint64_t *)bad->pages.data;
}

/* Sets `at` to where the page is in the list, or would be. */
static bool find(const struct bad_sectors *bad, uint64_t page, size_t *at)
{
    size_t count;
    const uint64_t *pages = pages_of(bad, &count);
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

static int note(struct rescuer *rescuer, uint64_t page)
{
    struct bad_sectors *bad = CONTAINER_OF(rescuer, struct bad_sectors, rescuer);
    GUARD(&bad->lock);
    size_t at;
    if (find(bad, page, &at))
        return 0;
    write_bytes(&bad->pages, &page, sizeof page);
    TRY(write_end(&bad->pages));
    size_t count;
    uint64_t *pages = pages_of(bad, &count);
    memmove(pages + at + 1, pages + at, (count - 1 - at) * sizeof *pages);
    pages[at] = page;
    return 0;
}

struct device *bad_sectors_init(struct bad_sectors *bad, struct device *below)
{
    *bad = (struct bad_sectors){rescuer_over(below), PTHREAD_MUTEX_INITIALIZER};
    bad->rescuer.lost = note;
    return &bad->rescuer.device;
}

void bad_sectors_free(struct bad_sectors *bad)
{
    pthread_mutex_destroy(&bad->lock);
    buffer_free(&bad->pages);
}

bool bad_sectors_include(struct bad_sectors *bad, uint64_t page)
{
    GUARD(&bad->lock);
    return find(bad, page, &(size_t){0});
}

void bad_sectors_report(struct bad_sectors *bad, struct findings *findings)
{
    GUARD(&bad->lock);
    size_t count;
    const uint64_t *pages = pages_of(bad, &count);
    for (size_t i = 0; i < count; i++)
        findings_add_pages(findings, PROBLEM_PAGE_UNREADABLE, pages[i], 1);
}
