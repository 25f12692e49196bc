#include "fs/volume/commit/limits.h"

#include "fs/volume/state.h"

enum {
    FILL_PERCENT = 90, /* beyond this, each new object displaces many */
    COMMIT_RESERVE_DIVISOR = 25,
    COMMIT_RESERVE_BLOCKS_MIN = 8,
    REWRITE_RESERVE_DIVISOR = 40,
    REWRITE_RESERVE_PAGES_MAX = 65536,
    HEADROOM_OBJECTS = 16, /* more than any one call is overestimated by */
};

/* Deleting a key from a top block rebuilds two or three of its alpha + 1 sections, and for a while
 * both the old and the new are stored. With a small alpha that is much of the tree. */
static uint64_t rebuild_reserve(const struct geometry *geometry, uint64_t tree_pages)
{
    return min_u64(geometry->capacity, tree_pages * 5 / (2 * (geometry->alpha + 1)));
}

static uint64_t commit_reserve(const struct geometry *geometry, uint64_t for_trees)
{
    uint64_t least = max_u64(geometry->capacity / COMMIT_RESERVE_DIVISOR,
                             (uint64_t)COMMIT_RESERVE_BLOCKS_MIN * geometry->node_pages_max);
    return max_u64(min_u64(least, geometry->capacity / 2), for_trees);
}

/* Changing a byte writes a whole chunk, and the indexes above it, while the old ones are stored. */
static uint64_t rewrite_reserve(const struct geometry *geometry)
{
    uint64_t part =
        min_u64(geometry->capacity / REWRITE_RESERVE_DIVISOR, REWRITE_RESERVE_PAGES_MAX);
    uint64_t one_write = pages_for_range(geometry, 0, 1, geometry->pages * PAGE_BYTES);
    return max_u64(part, min_u64(one_write, geometry->capacity / 8));
}

static uint64_t limit_for(const struct geometry *geometry, enum change_kind kind,
                          uint64_t for_trees, uint64_t link_reserve)
{
    /* How far each kind may go into the commit reserve, in eighths of it. */
    static const uint8_t eighths[] = {[CHANGE_GROWS] = 1,
                                      [CHANGE_REWRITES] = 1,
                                      [CHANGE_ALTERS] = 2,
                                      [CHANGE_RESERVED] = 3,
                                      [CHANGE_DELETES] = 8};
    uint64_t top = geometry->capacity - min_u64(geometry->capacity, link_reserve);
    uint64_t bottom = min_u64(geometry->groups * geometry->group_pages * FILL_PERCENT / 100,
                              top - min_u64(top, commit_reserve(geometry, for_trees)));
    uint64_t limit = bottom + (top - bottom) * eighths[kind] / 8;
    if (kind != CHANGE_GROWS)
        return limit;
    return min_u64(bottom, limit - min_u64(limit, rewrite_reserve(geometry)));
}

static uint64_t link_reserve(const struct volume *volume)
{
    uint64_t likely = link_tree_pages(volume) + link_tree_cost(volume, 0).growth;
    if (volume->links.stored.health != TREE_SOUND || volume->options.packs_tightly ||
        commits_are_single(&volume->geometry))
        return likely;
    return max_u64(likely, link_tree_pages_max(volume, 0));
}

uint64_t fill_limit(const struct volume *volume, const struct store_state *state,
                    enum change_kind kind)
{
    const struct geometry *geometry = &volume->geometry;
    uint64_t keys =
        volume->dentries.names + volume->links.stored.top.weight + volume->links.new_keys;
    uint64_t tree_pages =
        min_u64(tree_blocks(geometry, keys) * geometry->node_pages_max, pages_taken(volume, state));
    uint64_t for_trees = rebuild_reserve(geometry, tree_pages);
    if (volume->options.packs_tightly)
        kind = CHANGE_RESERVED;
    else if (!commits_are_single(geometry))
        for_trees = max_u64(for_trees, min_u64(tree_pages, volume->costs.deletion_max));
    return limit_for(geometry, kind, for_trees, link_reserve(volume));
}

uint64_t pages_stored(const struct volume *volume, const struct store_state *state)
{
    return state->charged_pages + state->frozen_pages + state->open_pages + volume->chunks.pages +
           volume->branches.count;
}

uint64_t pages_taken(const struct volume *volume, const struct store_state *state)
{
    return pages_stored(volume, state) + volume->costs.pending.growth +
           volume->costs.captured.growth + link_tree_cost(volume, 0).growth +
           volume->reservations.pages;
}

uint64_t pages_over_limit(struct volume *volume)
{
    struct store_state state;
    store_state(volume->store, &state);
    uint64_t taken = pages_taken(volume, &state);
    return taken - min_u64(taken, fill_limit(volume, &state, CHANGE_REWRITES));
}

uint64_t pages_for_range(const struct geometry *geometry, uint64_t offset, uint64_t size,
                         uint64_t file_size)
{
    if (file_size <= geometry->chunk_size)
        return object_pages((uint32_t)file_size);
    uint64_t chunks = divide_up(offset % geometry->chunk_size + size, geometry->chunk_size);
    /* Beside the indexes within the range, there is a path down to each end of it. If the file
     * gets taller, there is one to its old top as well, which may have been inline. */
    uint64_t paths = (chunks > 1 ? 3 : 2) * body_height(geometry, file_size) + 1;
    uint64_t pages = chunks * (geometry->chunk_size / PAGE_BYTES);
    /* The file's last chunk is no longer than its size allows. */
    uint32_t tail = file_size % geometry->chunk_size;
    if (size && tail && offset + size > file_size - tail)
        pages -= geometry->chunk_size / PAGE_BYTES - object_pages(tail);
    return pages + chunks / (geometry->index_slots - 1) + paths;
}

uint64_t volume_capacity(const struct geometry *geometry)
{
    return limit_for(geometry, CHANGE_GROWS, 0, 0);
}

struct footprint volume_footprint(struct volume *volume)
{
    ENTER(volume);
    struct store_state state;
    store_state(volume->store, &state);
    return (struct footprint){state.charged_pages, link_reserve(volume)};
}

bool volume_may_hold(const struct geometry *geometry, struct footprint footprint)
{
    return footprint.pages <= limit_for(geometry, CHANGE_RESERVED, 0, footprint.link_reserve);
}

bool volume_surely_takes(const struct geometry *geometry, uint64_t pages, uint64_t link_keys)
{
    uint64_t headroom = (uint64_t)HEADROOM_OBJECTS * geometry->object_pages_max;
    uint64_t links = link_keys ? tree_blocks(geometry, link_keys) * geometry->node_pages_max : 0;
    return pages + headroom + rebuild_reserve(geometry, pages) + links <= volume_capacity(geometry);
}

void volume_statfs(struct volume *volume, struct statvfs *out)
{
    ENTER(volume);
    const struct geometry *geometry = &volume->geometry;
    struct store_state state;
    store_state(volume->store, &state);
    uint64_t limit = fill_limit(volume, &state, CHANGE_GROWS);
    uint64_t taken = pages_taken(volume, &state);
    taken -= min_u64(taken, release_pages_coming(volume));
    uint64_t unused = limit - min_u64(limit, taken);

    /* What a file of all the unused pages would need beside its data is not available. */
    uint64_t bytes = unused * PAGE_BYTES;
    uint64_t overhead = pages_for_range(geometry, 0, bytes, bytes) - unused +
                        pages_for_range(geometry, 1, geometry->chunk_size, bytes) +
                        2 * geometry->node_pages_max;
    uint64_t available = unused - min_u64(unused, overhead);
    uint64_t more_names = available * geometry->alpha / 2;
    *out = (struct statvfs){
        .f_bsize = PAGE_BYTES,
        .f_frsize = PAGE_BYTES,
        .f_blocks = volume_capacity(geometry),
        .f_bfree = unused,
        .f_bavail = available,
        .f_files = volume->dentries.names + 1 + more_names,
        .f_ffree = more_names,
        .f_favail = more_names,
        .f_namemax = NAME_BYTES_MAX,
    };
}
