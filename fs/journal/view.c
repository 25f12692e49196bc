#include "fs/journal/view.h"

#include "fs/format/object.h"

#include <errno.h>

/* How far to look for an object where the tables cannot be trusted. */
enum { SEARCH_GROUPS_MAX = 64 };

int view_init(struct view *view, const struct medium *medium, const uint8_t *journal,
              size_t cache_bytes)
{
    *view = (struct view){.medium = medium};
    pthread_rwlockattr_t attributes;
    pthread_rwlockattr_init(&attributes);
    /* A stream of readers must not hold a commit up for ever. */
    pthread_rwlockattr_setkind_np(&attributes, PTHREAD_RWLOCK_PREFER_WRITER_NONRECURSIVE_NP);
    pthread_rwlock_init(&view->lock, &attributes);
    pthread_rwlockattr_destroy(&attributes);
    view->cache = table_cache_new(medium, cache_bytes);
    return view->cache ? overlay_init(&view->overlay, medium, journal) : -ENOMEM;
}

void view_free(struct view *view)
{
    overlay_free(&view->overlay);
    table_cache_free(view->cache);
    pthread_rwlock_destroy(&view->lock);
}

int view_table(struct view *view, uint64_t group, struct table **table)
{
    struct table *newer = overlay_table(&view->overlay, group);
    if (!newer)
        return table_cache_get(view->cache, group, table);
    *table = table_hold(newer);
    return 0;
}

int view_locate(struct view *view, const struct ref *ref, uint64_t pages[PIECES_MAX])
{
    const struct geometry *geometry = &view->medium->geometry;
    uint64_t home = object_home(geometry, ref);
    unsigned damaged = 0;
    for (uint64_t i = 0; i < geometry->groups && damaged < SEARCH_GROUPS_MAX; i++) {
        uint64_t group = (home + i) % geometry->groups;
        CLEANUP(table_drop_at) struct table *table = NULL;
        int result = view_table(view, group, &table);
        if (result == -EBADMSG) {
            damaged++;
            continue;
        }
        TRY(result);
        const struct placed *entry = table_find(table, ref);
        if (entry) {
            for (unsigned piece = 0; piece < PIECES_MAX; piece++)
                pages[piece] = group_page(geometry, group, entry->slot[piece]);
            return 0;
        }
        if (table->passed == 0)
            break;
    }
    return -EBADMSG;
}

static int gather_cipher(struct view *view, const struct ref *ref, uint8_t *out,
                         struct buffer *extents)
{
    uint64_t starts[PIECES_MAX];
    TRY(view_locate(view, ref, starts));
    for (unsigned piece = 0; piece < PIECES_MAX; piece++) {
        uint32_t pages = piece_pages(ref, piece);
        if (pages)
            overlay_gather(&view->overlay, starts[piece], pages, out, extents);
        out += (size_t)pages * PAGE_BYTES;
    }
    return 0;
}

void view_read_ciphers(struct view *view, struct object_read *reads, size_t count)
{
    CLEANUP(buffer_free) struct buffer extents = {0};
    pthread_rwlock_rdlock(&view->lock);
    for (size_t i = 0; i < count; i++)
        reads[i].result = gather_cipher(view, &reads[i].ref, reads[i].out, &extents);
    int result = extents_read(view->medium->device, &extents);
    pthread_rwlock_unlock(&view->lock);
    for (size_t i = 0; result && i < count; i++)
        reads[i].result = result;
}

bool view_matches(struct view *view, uint64_t page, uint32_t pages, const uint8_t *data)
{
    AUTO_FREE uint8_t *stored = pages_alloc(pages);
    if (!stored)
        return false;
    CLEANUP(buffer_free) struct buffer reads = {0};
    overlay_gather(&view->overlay, page, pages, stored, &reads);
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
    /* The first table to say that nothing passed it may be one that was rolled back. */
    unsigned ends = 0;
    for (uint64_t i = 0; i < min_u64(geometry->groups, SEARCH_GROUPS_MAX) && ends < 2; i++) {
        uint64_t group = (object_home(geometry, ref) + i) % geometry->groups;
        overlay_gather(&view->overlay, group_page(geometry, group, 0), geometry->group_pages, pages,
                       &reads);
        TRY(extents_read(view->medium->device, &reads));
        uint16_t slots[PIECES_MAX];
        if (object_search(view->medium, group, pages, ref, out, slots) == 0)
            return 0;

        CLEANUP(table_drop_at) struct table *table = NULL;
        int result = view_table(view, group, &table);
        if (result < 0 && result != -EBADMSG)
            return result;
        ends += table && table->passed == 0;
    }
    return -EBADMSG;
}

int view_get(struct view *view, const struct ref *ref, uint8_t *out)
{
    if (ref_is_null(ref) || object_pages(ref->length) > view->medium->geometry.object_pages_max)
        return -EBADMSG;
    struct object_read read = {.ref = *ref, .out = out};
    view_read_ciphers(view, &read, 1);
    int result = read.result;
    if (result == 0)
        result = object_unseal(view->medium->keys, ref, out, out);
    if (result != -EBADMSG)
        return result;

    pthread_rwlock_rdlock(&view->lock);
    result = search_groups(view, ref, out);
    pthread_rwlock_unlock(&view->lock);
    return result;
}

static int gather_home(struct view *view, uint64_t home, struct buffer *objects)
{
    const struct geometry *geometry = &view->medium->geometry;
    for (uint64_t i = 0; i < geometry->groups; i++) {
        CLEANUP(table_drop_at) struct table *table = NULL;
        TRY(view_table(view, (home + i) % geometry->groups, &table));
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
    pthread_rwlock_rdlock(&view->lock);
    int result = gather_home(view, home, objects);
    pthread_rwlock_unlock(&view->lock);
    return result;
}

int view_install(struct view *view, const struct transaction *transaction)
{
    pthread_rwlock_wrlock(&view->lock);
    int result = overlay_apply(&view->overlay, transaction);
    pthread_rwlock_unlock(&view->lock);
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
    pthread_rwlock_wrlock(&view->lock);
    overlay_clear(&view->overlay, keep_table, view->cache);
    pthread_rwlock_unlock(&view->lock);
}
