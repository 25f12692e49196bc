#include "fs/reader/compare.h"

#include "fs/device/rescue.h"
#include "fs/reader/body_stream.h"
#include "fs/reader/descent.h"
#include "fs/reader/link_map.h"
#include "fs/util/cleanup.h"

#include <errno.h>
#include <sys/stat.h>

enum { STRIDE_PAGES = 1024 };

struct side {
    struct descent descent;
    struct link_map links;
    struct descent_step step;
    int found; /* whether there is a step; negative if the next is still to be taken */
};

struct comparison {
    struct side sides[2];
    bool kin;
    path_differs *report;
    void *context;
    uint64_t linked_paths;
};

/* 1 if they differ. Where only one side stores bytes, the other has zeros. */
static int streams_differ(struct body_stream *a, struct body_stream *b)
{
    for (;;) {
        TRY(body_stream_refill(a));
        TRY(body_stream_refill(b));
        if (!a->bytes.size && !b->bytes.size)
            return 0;
        if (a->offset == b->offset) {
            size_t size = min_u64(a->bytes.size, b->bytes.size);
            if (memcmp(body_stream_take(a, size), body_stream_take(b, size), size) != 0)
                return 1;
            continue;
        }
        struct body_stream *early = a->offset < b->offset ? a : b;
        size_t size = min_u64(early->bytes.size, max_u64(a->offset, b->offset) - early->offset);
        if (bytes_trim(body_stream_take(early, size), size))
            return 1;
    }
}

/* Returns `bit`, DIFFERS_UNREADABLE, 0 or a negative errno. */
static int compare_bodies(const struct comparison *comparison, const struct body *a,
                          const struct body *b, int bit)
{
    if (a->size != b->size)
        return bit;
    if (comparison->kin && a->top.load && ref_equal(&a->top.ref, &b->top.ref))
        return 0;
    CLEANUP(body_stream_free) struct body_stream first = {0};
    CLEANUP(body_stream_free) struct body_stream second = {0};
    TRY(body_stream_start(&first, comparison->sides[0].descent.source, a));
    TRY(body_stream_start(&second, comparison->sides[1].descent.source, b));
    int result = streams_differ(&first, &second);
    return result == -ERR_DAMAGED ? DIFFERS_UNREADABLE : result > 0 ? bit : result;
}

static int compare_records(const struct comparison *comparison, const struct record *a,
                           const struct record *b)
{
    if ((a->mode ^ b->mode) & S_IFMT)
        return DIFFERS_TYPE;
    int xattrs = compare_bodies(comparison, &a->xattrs, &b->xattrs, DIFFERS_XATTRS);
    TRY(xattrs);
    int data = compare_bodies(comparison, &a->data, &b->data, DIFFERS_DATA);
    TRY(data);
    bool same_time = a->has_time == b->has_time && a->time.tv_sec == b->time.tv_sec &&
                     a->time.tv_nsec == b->time.tv_nsec;
    return xattrs | data | (a->mode != b->mode ? DIFFERS_MODE : 0) |
           (a->uid != b->uid || a->gid != b->gid ? DIFFERS_OWNER : 0) |
           (a->major != b->major || a->minor != b->minor ? DIFFERS_DATA : 0) |
           (same_time ? 0 : DIFFERS_TIME);
}

/* Compares the entries that both sides are at. The leader of a group of hard links depends on the
 * key, so groups are matched instead by the first path at which each is met. */
static int compare_steps(struct comparison *comparison)
{
    const struct record *records[2];
    uint64_t groups[2] = {0};
    uint32_t names[2] = {0};
    comparison->linked_paths++;
    for (int i = 0; i < 2; i++) {
        struct side *side = &comparison->sides[i];
        records[i] = &side->step.record;
        if (side->step.malformed)
            return DIFFERS_UNREADABLE;
        if (!records[i]->stub)
            continue;
        struct path_id id = descent_id(&side->descent, side->step.name);
        struct mapped_link *group = link_map_group(&side->links, &id);
        if (!group)
            return DIFFERS_UNREADABLE;
        if (!group->note)
            group->note = comparison->linked_paths;
        records[i] = &group->entry.record;
        groups[i] = group->note;
        names[i] = group->entry.names;
    }
    int differences = compare_records(comparison, records[0], records[1]);
    TRY(differences);
    return differences | (groups[0] != groups[1] || names[0] != names[1] ? DIFFERS_LINKS : 0);
}

static int tell(const struct comparison *comparison, const struct side *side, int differences)
{
    if (differences <= 0)
        return differences;
    return comparison->report(comparison->context, descent_path(&side->descent), differences);
}

/* Both sides are at one name. */
static int compare_pair(struct comparison *comparison)
{
    struct side *sides = comparison->sides;
    const struct record *a = &sides[0].step.record;
    const struct record *b = &sides[1].step.record;
    sides[0].found = sides[1].found = -1;
    TRY(tell(comparison, &sides[0], compare_steps(comparison)));
    if (sides[0].step.malformed || sides[1].step.malformed || !S_ISDIR(a->mode) ||
        !S_ISDIR(b->mode))
        return 0;
    if (comparison->kin && !a->linked && memcmp(a->entries.ref, b->entries.ref, REF_SIZE) == 0)
        return 0;
    TRY(descent_enter(&sides[0].descent, &sides[0].step));
    return descent_enter(&sides[1].descent, &sides[1].step);
}

static bool has_lost_entries(const struct side *side)
{
    return descent_level(&side->descent, 0)->cursor.lost > 0;
}

static int compare_next(struct comparison *comparison)
{
    struct side *a = &comparison->sides[0];
    struct side *b = &comparison->sides[1];
    for (struct side *side = a; side <= b; side++) {
        if (side->found < 0)
            TRY(side->found = descent_next(&side->descent, &side->step));
    }
    if (!a->found && !b->found) {
        TRY(tell(comparison, a,
                 has_lost_entries(a) || has_lost_entries(b) ? DIFFERS_UNREADABLE : 0));
        descent_leave(&a->descent);
        descent_leave(&b->descent);
        a->found = b->found = -1;
        return 0;
    }
    int order = !a->found ? 1 : !b->found ? -1 : rbst_compare(a->step.name, b->step.name);
    if (order == 0)
        return compare_pair(comparison);
    struct side *alone = order < 0 ? a : b;
    alone->found = -1;
    if (has_lost_entries(order < 0 ? b : a))
        return tell(comparison, alone, DIFFERS_UNREADABLE);
    return tell(comparison, alone, order < 0 ? DIFFERS_ONLY_FIRST : DIFFERS_ONLY_SECOND);
}

static void comparison_free(struct comparison *comparison)
{
    for (int i = 0; i < 2; i++) {
        descent_free(&comparison->sides[i].descent);
        link_map_free(&comparison->sides[i].links);
    }
}

static int compare_roots(struct comparison *comparison)
{
    for (int i = 0; i < 2; i++) {
        struct side *side = &comparison->sides[i];
        struct root_object root;
        TRY(link_map_load(&side->links, side->descent.source));
        TRY(source_root(side->descent.source, &root));
        side->step.record = root.directory;
    }
    TRY(compare_pair(comparison));
    while (descent_level(&comparison->sides[0].descent, 0))
        TRY(compare_next(comparison));
    return 0;
}

int compare_contents(struct source *first, struct source *second, bool kin, path_differs *report,
                     void *context)
{
    const struct ref *root = &first->state.root;
    if (kin && !ref_is_null(root) && ref_equal(root, &second->state.root))
        return 0;
    CLEANUP(comparison_free)
    struct comparison comparison = {
        {{.descent = {first}}, {.descent = {second}}}, kin, report, context};
    int error = compare_roots(&comparison);
    return error == -ERR_DAMAGED || error == -ERR_OVERFULL
               ? report(context, "/", DIFFERS_UNREADABLE)
               : error;
}

static int note_unreadable(void *unreadable, uint64_t page)
{
    ((bool *)unreadable)[page % STRIDE_PAGES] = true;
    return 0;
}

int compare_pages(const struct medium *first, const struct medium *second, page_differs *report,
                  void *context, const struct progress *progress)
{
    AUTO_FREE uint8_t *a = pages_alloc(STRIDE_PAGES);
    AUTO_FREE uint8_t *b = pages_alloc(STRIDE_PAGES);
    if (!a || !b)
        return -ENOMEM;
    uint64_t total = first->geometry.pages;
    for (uint64_t page = 0; page < total; page += STRIDE_PAGES) {
        uint32_t pages = min_u64(total - page, STRIDE_PAGES);
        bool unreadable[STRIDE_PAGES] = {0};
        TRY(device_read_noting(first->device, &(struct extent){page, pages, a}, 1, note_unreadable,
                               unreadable));
        TRY(device_read_noting(second->device, &(struct extent){page, pages, b}, 1, note_unreadable,
                               unreadable));
        for (size_t i = 0; i < pages; i++) {
            if (unreadable[i] || memcmp(a + i * PAGE_BYTES, b + i * PAGE_BYTES, PAGE_BYTES) != 0)
                TRY(report(context, page + i));
        }
        progress_show(progress, "comparing pages", page + pages, total);
    }
    return 0;
}
