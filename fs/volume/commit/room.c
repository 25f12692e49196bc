#include "fs/volume/commit/room.h"

#include "fs/volume/commit/commit.h"

#include <errno.h>

enum {
    FILL_PERCENT = 90,
    HEADROOM_OBJECTS = 16,      /* more than any one call is overestimated by */
    CALLS_PER_COMMIT_MIN = 256, /* however many blocks a very deep path has on its own */
};

static uint64_t fixed_reserve(const struct geometry *geometry)
{
    uint64_t capacity = geometry->capacity;
    return min_u64(max_u64(capacity / 25, UINT64_C(8) * geometry->node_pages_max), capacity / 2);
}

uint64_t volume_capacity(const struct geometry *geometry)
{
    return min_u64(geometry->groups * geometry->group_pages * FILL_PERCENT / 100,
                   geometry->capacity - fixed_reserve(geometry));
}

/* About the most blocks that a tree of this many keys has: the full ones, and a last one for each
 * list. */
static uint64_t tree_blocks(const struct geometry *geometry, uint64_t keys)
{
    uint64_t partial = geometry->rho ? keys * 4 / 3 / geometry->rho : keys;
    return 1 + min_u64(keys, keys / geometry->alpha + partial);
}

/* Deleting a key from a top block rebuilds two or three of its alpha + 1 sections, and for a while
 * the old and the new may both be stored. At the default alpha, the fixed reserve is enough. */
static uint64_t rebuild_reserve(const struct geometry *geometry, uint64_t tree_pages)
{
    return min_u64(geometry->capacity, tree_pages * 5 / (2 * (geometry->alpha + 1)));
}

/* The top block is a fair sample of a tree's entries. */
static uint64_t block_pages(const struct rbst_tree *tree)
{
    return max_u64(1, object_pages(ref_decode(tree->ref).length));
}

/* Moving a directory, or removing a leader, gives hard links new keys. One such call can rewrite
 * the whole link tree, and the old one is stored until the new one is. */
static uint64_t link_reserve(const struct volume *volume)
{
    const struct rbst_tree *links = &volume->links;
    uint64_t blocks = links->weight ? tree_blocks(&volume->geometry, links->weight) : 0;
    return blocks * block_pages(links) + volume->link_backlog.pages;
}

/* How far a kind of change may go. Growth leaves `reserve` free, and all leave `for_links`. */
static uint64_t limit_for(const struct geometry *geometry, enum change_kind kind, uint64_t reserve,
                          uint64_t for_links)
{
    uint64_t most = geometry->capacity - min_u64(geometry->capacity, for_links);
    reserve = max_u64(reserve, fixed_reserve(geometry));
    uint64_t growth = min_u64(volume_capacity(geometry), most - min_u64(most, reserve));
    return growth + (most - growth) * kind / 4;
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
    return footprint.pages <= limit_for(geometry, CHANGE_ALTERS, 0, footprint.link_reserve);
}

bool volume_surely_takes(const struct geometry *geometry, uint64_t pages, uint64_t link_keys)
{
    uint64_t headroom = (uint64_t)HEADROOM_OBJECTS * geometry->object_pages_max;
    uint64_t links = link_keys ? tree_blocks(geometry, link_keys) * geometry->node_pages_max : 0;
    return pages + headroom + rebuild_reserve(geometry, pages) + links <= volume_capacity(geometry);
}

static uint64_t fill_limit(const struct volume *volume, const struct store_state *state,
                           enum change_kind kind)
{
    const struct geometry *geometry = &volume->geometry;
    if (volume->options.packs_tightly)
        kind = CHANGE_DELETES;
    uint64_t blocks = tree_blocks(geometry, volume->names + volume->links.weight);
    uint64_t tree_pages = min_u64(blocks * geometry->node_pages_max, state->charged_pages);
    return limit_for(geometry, kind, rebuild_reserve(geometry, tree_pages), link_reserve(volume));
}

static uint64_t pages_taken(const struct volume *volume, const struct store_state *state)
{
    return state->charged_pages + state->frozen_pages + state->open_pages + volume->promised_pages;
}

/* One batch gathers while another is written, each in a fifth of the memory. Blocks get half, as
 * they take it only during a commit, and a large directory is far cheaper to change in bulk. */
static bool memory_is_full(const struct volume *volume, const struct store_state *state)
{
    size_t memory = volume->options.memory;
    size_t waiting = volume->unsealed_bytes + volume->branch_bytes + volume->link_changes.size +
                     volume->link_values.size;
    return state->open_bytes + waiting > memory / 5 ||
           (volume->backlogs.blocks * PAGE_BYTES > memory / 2 &&
            volume->admitted >= CALLS_PER_COMMIT_MIN);
}

static bool overlay_is_empty(const struct volume *volume)
{
    return !volume->dirty && !volume->committing && !volume->garbage.size;
}

/* Has a full overlay taken away. The committer does the writing, if there is one. */
static int drain(struct volume *volume)
{
    if (!volume->thread_count)
        return commit_once(volume);
    volume->hurry = true;
    pthread_cond_signal(&volume->committer_wake);
    while (volume->hurry && !volume->failure)
        pthread_cond_wait(&volume->committed, &volume->lock);
    return volume->failure;
}

int room_make(struct volume *volume, enum change_kind kind, uint64_t pages)
{
    for (;;) {
        if (volume->options.read_only || volume->failure)
            return -EROFS;
        if (volume->pauses) {
            pthread_cond_wait(&volume->committed, &volume->lock);
            continue;
        }
        struct store_state state;
        store_state(volume->store, &state);
        uint64_t needed = pages_taken(volume, &state) + volume->backlogs.pages + pages;
        if (needed > fill_limit(volume, &state, kind)) {
            if (overlay_is_empty(volume))
                return kind == CHANGE_DELETES ? 0 : -ENOSPC;
            TRY(commit_once(volume));
        } else if (volume->dirty && memory_is_full(volume, &state)) {
            TRY(drain(volume));
        } else {
            volume->admitted++;
            return 0;
        }
    }
}

uint64_t room_for_bytes(const struct geometry *geometry, uint64_t bytes, uint64_t file_size)
{
    if (file_size <= geometry->chunk_size)
        return object_pages((uint32_t)file_size);
    uint64_t chunks = divide_up(bytes, geometry->chunk_size) + 1;
    uint64_t indexes = chunks / (geometry->index_slots - 1) + 2 * body_height(geometry, file_size);
    return chunks * (geometry->chunk_size / PAGE_BYTES) + indexes;
}

static void backlog_set(struct volume *volume, struct backlog *backlog, struct backlog to)
{
    volume->backlogs.blocks += to.blocks - backlog->blocks;
    volume->backlogs.pages += to.pages - backlog->pages;
    *backlog = to;
}

static uint64_t bits_in(uint64_t number)
{
    return 64 - (uint64_t)__builtin_clzll(number | 1);
}

void backlog_add(struct volume *volume, struct backlog *backlog, const struct rbst_tree *tree)
{
    /* A change writes half a list and the levels that it shares with no other change, but all of
     * them together write no more than the whole tree. */
    const struct geometry *geometry = &volume->geometry;
    uint64_t changes = backlog->changes + 1;
    uint64_t whole = tree_blocks(geometry, tree->weight + changes);
    uint64_t each = 1 + geometry->rho / geometry->alpha / 2 +
                    2 * bits_in(whole / changes) / bits_in(geometry->alpha);
    uint64_t blocks = min_u64(whole, changes * each + whole / 32);

    /* A new entry may be as long as any. */
    uint64_t added = changes * geometry->node_pages_max / geometry->alpha;
    uint64_t pages = min_u64(blocks * block_pages(tree) + added, blocks * geometry->node_pages_max);
    backlog_set(volume, backlog, (struct backlog){changes, blocks, pages});
}

void backlog_clear(struct volume *volume, struct backlog *backlog)
{
    backlog_set(volume, backlog, (struct backlog){0});
}

void volume_statfs(struct volume *volume, struct statvfs *out)
{
    ENTER(volume);
    const struct geometry *geometry = &volume->geometry;
    struct store_state state;
    store_state(volume->store, &state);
    uint64_t limit = fill_limit(volume, &state, CHANGE_GROWS);
    uint64_t unused = limit - min_u64(limit, pages_taken(volume, &state) + volume->backlogs.blocks);

    /* What a file of all the unused pages would need beside its data is not available. */
    uint64_t bytes = unused * PAGE_BYTES;
    uint64_t overhead = room_for_bytes(geometry, bytes, bytes) - unused +
                        room_for_bytes(geometry, 1, bytes) + 2 * geometry->node_pages_max;
    uint64_t available = unused - min_u64(unused, overhead);
    uint64_t more_names = available * geometry->alpha / 2;
    *out = (struct statvfs){
        .f_bsize = PAGE_BYTES,
        .f_frsize = PAGE_BYTES,
        .f_blocks = volume_capacity(geometry),
        .f_bfree = unused,
        .f_bavail = available,
        .f_files = volume->names + 1 + more_names,
        .f_ffree = more_names,
        .f_favail = more_names,
        .f_namemax = NAME_BYTES_MAX,
    };
}
