#include "fs/volume/core/release.h"

#include "fs/sweep/sweep.h"
#include "fs/sweep/walk.h"
#include "fs/volume/state.h"

#include <errno.h>

/* Bounds the time and memory that one commit spends on a large deletion. */
enum { RELEASES_PER_COMMIT = 16384, BYTES_PER_RELEASE = 1024 };

void releases_free(struct volume *volume)
{
    vector_free(&volume->releases.garbage);
}

void release_object(struct volume *volume, const struct ref *ref)
{
    if (ref_is_null(ref))
        return;
    cache_evict(volume->cache, ref);
    if (store_adjust(volume->store, ref, -1) < 0)
        release_note_leak(volume);
}

static void add_garbage(struct releases *releases, const struct ref *ref)
{
    releases->leaked |= vector_push(&releases->garbage, *ref) < 0;
}

void release_subtree(struct volume *volume, const struct ref *ref)
{
    if (ref_is_null(ref) || ref->kind == OBJECT_DATA)
        release_object(volume, ref);
    else
        add_garbage(&volume->releases, ref);
}

void release_note_pages(struct volume *volume, uint64_t pages)
{
    volume->releases.pages += pages;
}

void release_note_leak(struct volume *volume)
{
    volume->releases.leaked = true;
}

uint64_t release_pages_coming(const struct volume *volume)
{
    uint64_t pages = volume->releases.pages + volume->commits.releasing_pages;
    for (const struct inode *orphan = volume->inodes.orphans; orphan;
         orphan = orphan->next_orphan) {
        if (!orphan->opens && inode_has_data(orphan) &&
            orphan->data.size > volume->geometry.inline_max)
            pages += orphan->data.load;
    }
    return pages;
}

struct releases releases_take(struct volume *volume)
{
    struct releases taken = volume->releases;
    volume->releases = (struct releases){.leaked = taken.leaked, .obstructed = taken.obstructed};
    return taken;
}

int releases_collect(const struct volume *volume, struct releases *taken)
{
    size_t limit = min_u64(RELEASES_PER_COMMIT, 16 + volume->options.memory / BYTES_PER_RELEASE);
    for (size_t i = 0; i < limit && taken->garbage.count; i++) {
        struct ref ref;
        int result = walk_step(volume->store, &volume->geometry, &taken->garbage, &ref);
        if (result != -ERR_DAMAGED)
            TRY(result);
        cache_evict(volume->cache, &ref);
        taken->leaked |= store_amend_adjust(volume->store, &ref, -1) < 0 || result < 0;
        if (ref.kind == OBJECT_DATA)
            taken->pages -= min_u64(taken->pages, divide_up(ref.length, PAGE_BYTES));
    }
    for (size_t i = 0; i < taken->garbage.count; i++)
        TRY(store_amend_hold(volume->store, &taken->garbage.items[i]));
    return 0;
}

void releases_return(struct volume *volume, struct releases *taken)
{
    struct releases *releases = &volume->releases;
    releases->leaked |= taken->leaked;
    for (size_t i = 0; i < taken->garbage.count; i++)
        add_garbage(releases, &taken->garbage.items[i]);
    if (taken->garbage.count)
        releases->pages += taken->pages;
    vector_free(&taken->garbage);
}

/* Around damage the image stays loose: what cannot be walked is for repair to judge. */
int releases_sweep(struct volume *volume)
{
    struct call *call = volume->calls.current;
    call_unlock(call);
    int result = sweep_store(volume->store, &volume->geometry, volume->options.memory / 2);
    call_lock(call);
    volume->releases.leaked = result != 0;
    volume->releases.obstructed = result == -ERR_DAMAGED;
    return result == -ERR_DAMAGED ? 0 : result;
}
