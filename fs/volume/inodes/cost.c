#include "fs/volume/inodes/cost.h"

#include "fs/volume/state.h"

enum {
    BLOCK_FRAME_BYTES = 32,   /* a block's own counts, and its weight and ref in the block above */
    PASSING_BYTES_MAX = 10,   /* a change further down can lengthen one number of a record */
    LINK_KEY_BYTES_MAX = 330, /* a key and a place, as a link tree mostly has */
};

bool commits_are_single(const struct geometry *geometry)
{
    /* Besides every page and table, the frames name each piece, in far less than this. */
    uint64_t pages = geometry->groups * (geometry->group_pages + geometry->table_pages);
    return pages + pages / 32 + 8 <= geometry->journal_pages;
}

/* A tree's blocks are full, but for the last of each list. There is about one list for each rho
 * keys; with no buffers, each key may end up in a block of its own. */
static uint64_t lists_in(const struct geometry *geometry, uint64_t keys)
{
    return geometry->rho ? keys * 4 / 3 / geometry->rho : keys;
}

uint64_t tree_blocks(const struct geometry *geometry, uint64_t keys)
{
    return 1 + min_u64(keys, keys / geometry->alpha + lists_in(geometry, keys));
}

/* The number of lists depends on the priorities. They are keyed hashes, so twice the generous
 * figure above is out of reach. */
static uint64_t tree_blocks_max(const struct geometry *geometry, uint64_t keys)
{
    if (keys <= (uint64_t)geometry->alpha + geometry->rho)
        return divide_up(keys, geometry->alpha);
    return min_u64(keys, keys / geometry->alpha + 2 * lists_in(geometry, keys) + 8);
}

/* Rounding a block up to a size that an object can have adds a page, or a third of a large one. */
static uint64_t pages_max(const struct geometry *geometry, uint64_t blocks, uint64_t bytes)
{
    bytes += blocks * BLOCK_FRAME_BYTES;
    uint64_t most = blocks * geometry->node_pages_max;
    if (blocks == 1 && bytes < most * PAGE_BYTES)
        return object_pages((uint32_t)bytes);
    return min_u64(most, blocks + bytes / PAGE_BYTES * 4 / 3 + (bytes >= PAGE_BYTES));
}

/* The pages that `added` new entries of this size are likely to add to a tree. */
static uint64_t pages_likely(const struct geometry *geometry, uint64_t added, uint64_t entry_bytes)
{
    return added ? tree_blocks(geometry, added) + added * entry_bytes / PAGE_BYTES : 0;
}

static uint64_t bits_in(uint64_t number)
{
    return 64 - (uint64_t)__builtin_clzll(number | 1);
}

/* A change writes half a list, and the levels that it shares with no other change. One that meets a
 * top block rebuilds a few of its sections. Together they write no more than the whole tree. */
static uint64_t blocks_likely(const struct geometry *geometry, uint64_t keys, uint64_t changes)
{
    uint64_t whole = tree_blocks(geometry, keys);
    uint64_t each = 1 + geometry->rho / geometry->alpha / 2 +
                    2 * bits_in(whole / changes) / bits_in(geometry->alpha);
    return min_u64(whole, changes * each + whole / 32);
}

/* One change can reshape all of a tree, so the bound is the size that the whole tree will have. */
static struct cost directory_cost(const struct geometry *geometry,
                                  const struct directory *directory, uint64_t keys)
{
    const struct tree_changes *unstored = &directory->unstored;
    const struct stored_tree *stored = &directory->stored;
    uint64_t entry = entry_bytes_max(geometry);
    uint64_t own = unstored->changes - unstored->passing;
    uint64_t blocks = tree_blocks_max(geometry, keys);
    uint64_t bytes = keys * entry;
    bool known = stored->health == TREE_SOUND;
    if (known) {
        bytes = min_u64(bytes, stored->size.bytes + (own + directory->captured) * entry +
                                   unstored->passing * PASSING_BYTES_MAX);
        if (!unstored->arrivals && !unstored->departures && !directory->captured)
            blocks = stored->size.blocks;
    }
    struct cost cost = {.written = pages_max(geometry, blocks, bytes)};
    cost.paired = unstored->changes == 1 && unstored->passing == 1 ? cost.written : 0;
    uint64_t longer = max_u64(unstored->arrivals, own - min_u64(own, unstored->departures));
    cost.growth = min_u64(pages_likely(geometry, longer, entry),
                          cost.written - (known ? min_u64(cost.written, stored->size.pages) : 0));
    cost.memory = blocks_likely(geometry, keys, unstored->changes);
    if (known && commits_are_single(geometry)) {
        cost.written -= min_u64(cost.written, stored->size.pages);
        cost.paired = 0;
    }
    return cost;
}

static void cost_add(struct cost *sum, const struct cost *cost, int sign)
{
    sum->written += sign * cost->written;
    sum->paired += sign * cost->paired;
    sum->growth += sign * cost->growth;
    sum->memory += sign * cost->memory;
}

/* Deleting a key of a top block rebuilds up to three of its sections. Their sizes are random, and
 * three of the largest come to about twelve of the mean. */
static uint64_t deletion_max(const struct geometry *geometry, uint64_t keys, uint64_t pages)
{
    uint64_t sections = geometry->rho ? keys / geometry->rho : geometry->alpha;
    return min_u64(pages, pages * 12 / (1 + min_u64(sections, geometry->alpha)));
}

void cost_update(struct volume *volume, struct directory *directory, uint64_t keys)
{
    struct cost *cost = &directory->unstored.cost;
    cost_add(&volume->costs.pending, cost, -1);
    *cost = directory_cost(&volume->geometry, directory, keys);
    cost_add(&volume->costs.pending, cost, 1);
    if (keys > volume->geometry.alpha && directory->stored.health == TREE_SOUND) {
        uint64_t pages = directory->stored.size.pages + cost->growth;
        volume->costs.deletion_max =
            max_u64(volume->costs.deletion_max, deletion_max(&volume->geometry, keys, pages));
    }
}

void cost_capture(struct volume *volume, struct directory *directory)
{
    cost_add(&volume->costs.pending, &directory->unstored.cost, -1);
    cost_add(&volume->costs.captured, &directory->unstored.cost, 1);
    directory->unstored = (struct tree_changes){0};
}

void costs_settle(struct volume *volume)
{
    volume->costs.captured = (struct cost){0};
}

uint64_t link_tree_pages(const struct volume *volume)
{
    const struct rbst_tree *top = &volume->links.stored.top;
    if (!top->weight)
        return 0;
    return tree_blocks(&volume->geometry, top->weight) * object_pages(ref_decode(top->ref).length);
}

uint64_t link_tree_pages_max(const struct volume *volume, uint64_t more)
{
    const struct geometry *geometry = &volume->geometry;
    const struct links *links = &volume->links;
    uint64_t added = links->new_keys + more;
    uint64_t keys = links->stored.top.weight + links->dirty_count + added;
    uint64_t bytes = keys * entry_bytes_max(geometry);
    if (links->stored.health == TREE_SOUND)
        bytes = links->stored.size.bytes + (added + links->dirty_count) * entry_bytes_max(geometry);
    return pages_max(geometry, tree_blocks_max(geometry, keys), bytes);
}

struct cost link_tree_cost(const struct volume *volume, uint64_t more)
{
    const struct geometry *geometry = &volume->geometry;
    const struct links *links = &volume->links;
    uint64_t keys = links->new_keys + more;
    if (!keys && !links->dirty_count)
        return (struct cost){0};
    bool replaces = commits_are_single(geometry) && links->stored.health == TREE_SOUND;
    uint64_t written = link_tree_pages_max(volume, more);
    return (struct cost){
        .written = written - (replaces ? min_u64(written, links->stored.size.pages) : 0),
        .growth = pages_likely(geometry, keys, LINK_KEY_BYTES_MAX) +
                  pages_likely(geometry, links->dirty_count, entry_bytes_max(geometry)),
        .memory = blocks_likely(geometry, links->stored.top.weight + keys, keys + 1),
    };
}
