#include "fs/journal/view.h"

#include "fs/device/rescue.h"
#include "fs/format/object.h"

#include <errno.h>

enum {
    SEARCH_GROUPS_MAX = 64, /* how far to look for an object where the tables cannot be trusted */
    UNLOCKED_TRIES = 3,
};

int view_init(struct view *view, const struct medium *medium, const uint8_t *journal,
              size_t cache_bytes)
{
    *view = (struct view){.medium = medium};
    pthread_rwlockattr_t attributes;
    pthread_rwlockattr_init(&attributes);
    /* A stream of readers must not hold a commit up for ever. */
    pthread_rwlockattr_setkind_np(&attributes, PTHREAD_RWLOCK_PREFER_WRITER_NONRECURSIVE_NP);
    pthread_rwlock_init(&view->lock, &attributes);
    pthread_rwlock_init(&view->still, &attributes);
    pthread_rwlockattr_destroy(&attributes);
    view->cache = table_cache_new(medium, cache_bytes);
    return view->cache ? overlay_init(&view->overlay, medium, journal) : -ENOMEM;
}

void view_free(struct view *view)
{
    overlay_free(&view->overlay);
    table_cache_free(view->cache);
    pthread_rwlock_destroy(&view->lock);
    pthread_rwlock_destroy(&view->still);
}

int view_table(struct view *view, uint64_t group, struct table **table)
{
    pthread_rwlock_rdlock(&view->lock);
    struct table *newer = overlay_table(&view->overlay, group);
    *table = newer ? table_hold(newer) : NULL;
    pthread_rwlock_unlock(&view->lock);
    return newer ? 0 : table_cache_get(view->cache, group, table);
}

/* Whether the result of view_table says that the table is lost, so that a search must do instead.
 */
static bool table_is_lost(int result)
{
    return result == -EBADMSG || result == -EIO;
}

int view_find(struct view *view, const struct ref *ref, uint64_t *group, struct placed *entry)
{
    const struct geometry *geometry = &view->medium->geometry;
    uint64_t home = object_home(geometry, ref);
    unsigned lost = 0;
    for (uint64_t i = 0; i < geometry->groups && lost < SEARCH_GROUPS_MAX; i++) {
        *group = (home + i) % geometry->groups;
        CLEANUP(table_drop_at) struct table *table = NULL;
        int result = view_table(view, *group, &table);
        if (table_is_lost(result)) {
            lost++;
            continue;
        }
        TRY(result);
        const struct placed *found = table_find(table, ref);
        if (found) {
            *entry = *found;
            return 0;
        }
        if (table->passed == 0)
            break;
    }
    return -EBADMSG;
}

int view_count(struct view *view, const struct ref *ref, uint64_t *count)
{
    uint64_t group;
    struct placed entry = {0};
    int result = view_find(view, ref, &group, &entry);
    *count = entry.count;
    return result == -EBADMSG ? 0 : result;
}

void view_gather(struct view *view, uint64_t page, uint32_t pages, uint8_t *out,
                 struct buffer *reads)
{
    pthread_rwlock_rdlock(&view->lock);
    overlay_gather(&view->overlay, page, pages, out, reads);
    pthread_rwlock_unlock(&view->lock);
}

static int gather_cipher(struct view *view, const struct ref *ref, uint8_t *out,
                         struct buffer *extents)
{
    uint64_t group;
    struct placed entry;
    TRY(view_find(view, ref, &group, &entry));
    for (unsigned piece = 0; piece < PIECES_MAX && piece_pages(ref, piece); piece++) {
        view_gather(view, group_page(&view->medium->geometry, group, entry.seat[piece]),
                    piece_pages(ref, piece), out, extents);
        out += (size_t)piece_pages(ref, piece) * PAGE_BYTES;
    }
    return 0;
}

void view_read_ciphers(struct view *view, struct object_read *reads, size_t count)
{
    CLEANUP(buffer_free) struct buffer extents = {0};
    for (size_t i = 0; i < count; i++)
        reads[i].result = gather_cipher(view, &reads[i].ref, reads[i].out, &extents);
    int result = extents_read(view->medium->device, &extents);
    for (size_t i = 0; result && i < count; i++)
        reads[i].result = result;
}

bool view_matches(struct view *view, uint64_t page, uint32_t pages, const uint8_t *data)
{
    AUTO_FREE uint8_t *stored = pages_alloc(pages);
    if (!stored)
        return false;
    CLEANUP(buffer_free) struct buffer reads = {0};
    view_gather(view, page, pages, stored, &reads);
    return extents_read(view->medium->device, &reads) == 0 &&
           memcmp(stored, data, (size_t)pages * PAGE_BYTES) == 0;
}

static int search_groups(struct view *view, const struct ref *ref, uint8_t *out)
{
    const struct geometry *geometry = &view->medium->geometry;
    AUTO_FREE uint8_t *pages = pages_alloc(geometry->group_pages);
    if (!pages)
        return -ENOMEM;
    CLEANUP(buffer_free) struct buffer reads = {0};
    /* A table which says that no object passed its group ends the search. But one such table may
     * have been put back from an earlier time, so the search goes on to a second. */
    unsigned ends = 0;
    for (uint64_t i = 0; i < min_u64(geometry->groups, SEARCH_GROUPS_MAX) && ends < 2; i++) {
        uint64_t group = (object_home(geometry, ref) + i) % geometry->groups;
        view_gather(view, group_page(geometry, group, 0), geometry->group_pages, pages, &reads);
        TRY(extents_rescue(view->medium->device, &reads));
        uint16_t seats[PIECES_MAX];
        if (object_search(view->medium, group, pages, ref, out, seats) == 0)
            return 0;

        CLEANUP(table_drop_at) struct table *table = NULL;
        int result = view_table(view, group, &table);
        if (result < 0 && !table_is_lost(result))
            return result;
        ends += table && table->passed == 0;
    }
    return -EBADMSG;
}

static int get_listed(struct view *view, const struct ref *ref, uint8_t *out)
{
    struct object_read read = {.ref = *ref, .out = out};
    view_read_ciphers(view, &read, 1);
    return read.result ? read.result : object_unseal(view->medium->keys, ref, out, out);
}

int view_get(struct view *view, const struct ref *ref, uint8_t *out)
{
    if (ref_is_null(ref) || object_pages(ref->length) > view->medium->geometry.object_pages_max)
        return -EBADMSG;
    int result = -EBADMSG;
    for (int i = 0; i < UNLOCKED_TRIES && result == -EBADMSG; i++)
        result = get_listed(view, ref, out);
    if (result != -EBADMSG)
        return result;

    pthread_rwlock_rdlock(&view->still);
    result = get_listed(view, ref, out);
    if (result == -EBADMSG)
        result = search_groups(view, ref, out);
    pthread_rwlock_unlock(&view->still);
    return result;
}

int view_rescue(struct view *view, const struct ref *ref, uint8_t *out)
{
    CLEANUP(buffer_free) struct buffer extents = {0};
    TRY(gather_cipher(view, ref, out, &extents));
    TRY(extents_rescue(view->medium->device, &extents));
    return object_unseal(view->medium->keys, ref, out, out);
}

static int gather_home(struct view *view, uint64_t home, struct buffer *objects)
{
    const struct geometry *geometry = &view->medium->geometry;
    for (uint64_t i = 0; i < geometry->groups; i++) {
        CLEANUP(table_drop_at) struct table *table = NULL;
        int result = view_table(view, (home + i) % geometry->groups, &table);
        TRY(table_is_lost(result) ? -EBADMSG : result);
        for (uint32_t j = 0; j < table->objects; j++)
            if (object_home(geometry, &table->entries[j].ref) == home)
                write_bytes(objects, &table->entries[j], sizeof table->entries[j]);
        if (table->passed == 0)
            break;
    }
    return write_end(objects);
}

int view_gather_home(struct view *view, uint64_t home, struct buffer *objects)
{
    pthread_rwlock_rdlock(&view->still);
    int result = gather_home(view, home, objects);
    pthread_rwlock_unlock(&view->still);
    return result;
}

void view_begin_flux(struct view *view)
{
    pthread_rwlock_wrlock(&view->still);
    view->in_flux = true;
}

void view_end_flux(struct view *view)
{
    view->in_flux = false;
    pthread_rwlock_unlock(&view->still);
}

static void begin_change(struct view *view)
{
    if (!view->in_flux)
        pthread_rwlock_wrlock(&view->still);
    pthread_rwlock_wrlock(&view->lock);
}

static void end_change(struct view *view)
{
    pthread_rwlock_unlock(&view->lock);
    if (!view->in_flux)
        pthread_rwlock_unlock(&view->still);
}

int view_install(struct view *view, const struct transaction *transaction)
{
    begin_change(view);
    int result = overlay_apply(&view->overlay, transaction);
    end_change(view);
    if (result == 0)
        view->superblock = transaction->superblock;
    return result;
}

static void keep_table(void *cache, uint64_t group, struct table *table)
{
    table_cache_put(cache, group, table);
}

void view_settle(struct view *view)
{
    begin_change(view);
    overlay_clear(&view->overlay, keep_table, view->cache);
    end_change(view);
}
