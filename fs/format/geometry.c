#include "fs/format/geometry.h"

#include "fs/format/stripes.h"
#include "fs/util/cleanup.h"

#include <errno.h>
#include <inttypes.h>

#define PAGES_MAX (UINT64_C(1) << 36)

enum {
    TRAILER_PAGES = 2,
    KEY_BYTES_MAX = 420, /* a name, its record less two inline bodies, and a section */
};

/* Each object is a request to the disk, so the slower a request, the larger the chunk. A group must
 * hold several chunks, since the room for one in each is never filled. */
const struct disk_preset disk_presets[DISK_PRESETS] = {
    {.name = "ssd", .chunk_size = 32 << 10, .group_pages = 256},
    {.name = "hdd", .chunk_size = 1 << 20, .group_pages = 1024},
    {.name = "network", .chunk_size = 256 << 10, .group_pages = 1024},
};

struct geometry geometry_preset(const struct disk_preset *preset, uint64_t pages)
{
    return (struct geometry){
        .pages = pages,
        .journal_pages = (uint32_t)min_u64(max_u64(pages / 64, 2048), 8192),
        .group_pages = preset->group_pages,
        .chunk_size = preset->chunk_size,
        .index_slots = 128,
        .alpha = 64,
        .rho = 256,
        .inline_max = 128,
        .times = TIMES_NONE,
        .format = FORMAT_LATEST,
    };
}

struct geometry geometry_default(uint64_t pages)
{
    return geometry_preset(&disk_presets[0], pages);
}

bool geometry_same_objects(const struct geometry *a, const struct geometry *b)
{
    return a->chunk_size == b->chunk_size && a->index_slots == b->index_slots &&
           a->alpha == b->alpha && a->rho == b->rho && a->inline_max == b->inline_max &&
           a->times == b->times;
}

/* A journal in the range of the defaults keeps its distance from the default, wrapping round within
 * that range, which loses nothing. Any other was chosen on purpose, and stays. */
void geometry_resize(struct geometry *geometry, uint64_t pages)
{
    uint32_t least = geometry_default(0).journal_pages;
    uint32_t span = geometry_default(UINT64_MAX).journal_pages - least + 1;
    uint32_t shift = span + geometry_default(pages).journal_pages -
                     geometry_default(geometry->pages).journal_pages;
    if (geometry->journal_pages >= least && geometry->journal_pages - least < span)
        geometry->journal_pages = least + (geometry->journal_pages - least + shift) % span;
    if (geometry->final)
        geometry->journal_pages = geometry_default(pages).journal_pages;
    geometry->pages = pages;
    geometry->final = false;
    geometry->parity_rows = 0;
}

static int check_range(const char *name, uint64_t value, uint64_t least, uint64_t most,
                       struct cause *cause)
{
    if (value >= least && value <= most)
        return 0;
    return cause_set(cause, -EINVAL, "%s is %" PRIu64 ", but must be from %" PRIu64 " to %" PRIu64,
                     name, value, least, most);
}

static int check_power(const char *name, uint32_t value, uint64_t least, uint64_t most,
                       struct cause *cause)
{
    if (value & (value - 1))
        return cause_set(cause, -EINVAL, "%s is %" PRIu32 ", but must be a power of two", name,
                         value);
    return check_range(name, value, least, most, cause);
}

static uint64_t tree_pages(uint32_t format, uint64_t groups)
{
    uint64_t pages = 0;
    for (uint64_t level = groups; format != FORMAT_1 && (level > 1 || pages == 0); pages += level)
        level = divide_up(level, TREE_FANOUT);
    return pages;
}

static int check_journal_or_parity(const struct geometry *g, struct cause *cause)
{
    if (!g->final)
        return check_range("the number of journal pages", g->journal_pages, 16, 65536, cause);
    if (g->format != FORMAT_2 || g->journal_pages || g->pages % ROWS ||
        g->pages / ROWS < STRIPES_MIN)
        return cause_set(
            cause, -EINVAL,
            "a final image is of format 2, has no journal, and is two or more whole MiB");
    return check_range("the number of parity rows", g->parity_rows, 0, PARITY_ROWS_MAX, cause);
}

int geometry_derive(struct geometry *geometry, struct cause *cause)
{
    struct geometry *g = geometry;
    TRY(check_range("the format", g->format, FORMAT_1, FORMAT_LATEST, cause));
    TRY(check_range("the number of pages", g->pages, 0, PAGES_MAX, cause));
    TRY(check_journal_or_parity(g, cause));
    TRY(check_power("the chunk size", g->chunk_size, PAGE_BYTES, 1U << 20, cause));
    TRY(check_range("the number of index slots", g->index_slots, 2, 146, cause));
    TRY(check_range("alpha", g->alpha, 1, 256, cause));
    TRY(check_range("rho", g->rho, 0, UINT64_C(64) * g->alpha, cause));
    TRY(check_range("the inline limit", g->inline_max, 0, 1024, cause));
    TRY(check_range("the time policy", g->times, TIMES_NONE, TIMES_FILES, cause));

    g->node_pages_max = object_pages((g->alpha + 1) * (KEY_BYTES_MAX + 2 * g->inline_max));
    g->object_pages_max = (uint32_t)max_u64(g->node_pages_max, g->chunk_size / PAGE_BYTES);
    TRY(check_power("the number of pages in a group", g->group_pages,
                    UINT64_C(2) * g->object_pages_max, 1024, cause));
    g->table_pages = (uint32_t)divide_up(
        LABEL_SIZE + TABLE_HEAD_BYTES + TABLE_ENTRY_BYTES * g->group_pages, PAGE_BYTES);

    /* In a final image the trailer has a row to itself. */
    uint64_t trailer = g->final ? g->pages / ROWS : TRAILER_PAGES;
    g->parity_pages = g->final ? (g->parity_rows + HASH_ROWS) * trailer : 0;
    g->parity_start = g->pages - trailer - g->parity_pages;
    uint64_t fixed = GROUPS_START + g->journal_pages + g->parity_pages + trailer;
    uint64_t stride = g->group_pages + g->table_pages;
    uint64_t least = fixed + stride + tree_pages(g->format, 1);
    if (g->pages < least)
        return cause_set(cause, -EINVAL,
                         "the size is too small: this layout needs at least %" PRIu64 " KiB",
                         least * (PAGE_BYTES / 1024));
    g->groups = (g->pages - fixed) / stride;
    while (fixed + g->groups * stride + tree_pages(g->format, g->groups) > g->pages)
        g->groups--;
    g->tables_start = GROUPS_START + g->groups * g->group_pages;
    g->tree_start = GROUPS_START + g->groups * stride;
    g->tree_pages = tree_pages(g->format, g->groups);
    g->journal_start = g->tree_start + g->tree_pages;
    g->capacity = g->groups * (g->group_pages - g->object_pages_max);
    return 0;
}

int geometry_make_final(struct geometry *geometry, uint64_t object_pages, struct cause *cause)
{
    geometry->final = true;
    geometry->journal_pages = 0;
    for (uint32_t mib = STRIPES_MIN;; mib = stripes_next_size(mib)) {
        geometry->pages = (uint64_t)mib * ROWS;
        if (geometry->pages > PAGES_MAX)
            return geometry_derive(geometry, cause);
        if (geometry_derive(geometry, NULL) == 0 && geometry->capacity >= object_pages)
            return 0;
    }
}
