#include "fs/journal/view.h"

#include "fs/format/filler.h"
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
    pthread_rwlock_init(&view->move_lock, &attributes);
    pthread_rwlockattr_destroy(&attributes);
    view->cache = table_cache_new(medium, cache_bytes);
    return view->cache ? overlay_init(&view->overlay, medium, journal) : -ENOMEM;
}

void view_free(struct view *view)
{
    overlay_free(&view->overlay);
    table_cache_free(view->cache);
    table_tree_free(&view->tree);
    pthread_rwlock_destroy(&view->lock);
    pthread_rwlock_destroy(&view->move_lock);
}

/* A reader takes any authentic table as a hint, since what it then reads is authenticated. */
static int any_table(struct view *view, uint64_t group, struct table **table)
{
    pthread_rwlock_rdlock(&view->lock);
    struct table *newer = overlay_table(&view->overlay, group);
    *table = newer ? table_hold(newer) : NULL;
    pthread_rwlock_unlock(&view->lock);
    return newer ? 0 : table_cache_get(view->cache, group, table);
}

int view_table(struct view *view, uint64_t group, struct table **table)
{
    CLEANUP(table_drop_at) struct table *found = NULL;
    TRY(any_table(view, group, &found));
    if (view->tree.tags && !tag_equal(&found->tag, &view->tree.tags[group]))
        return -ERR_DAMAGED;
    *table = TAKE(found);
    return 0;
}

typedef int table_getter(struct view *view, uint64_t group, struct table **table);

static int find_with(table_getter *get, struct view *view, const struct ref *ref, uint64_t *group,
                     struct placed *entry)
{
    const struct geometry *geometry = &view->medium->geometry;
    for (uint64_t i = 0; i < geometry->groups; i++) {
        *group = (object_home(geometry, ref) + i) % geometry->groups;
        CLEANUP(table_drop_at) struct table *table = NULL;
        TRY(get(view, *group, &table));
        const struct placed *found = table_find(table, ref);
        if (found) {
            *entry = *found;
            return 0;
        }
        if (table->passed == 0)
            break;
    }
    return -ENOENT;
}

int view_find(struct view *view, const struct ref *ref, uint64_t *group, struct placed *entry)
{
    return find_with(view_table, view, ref, group, entry);
}

int view_count(struct view *view, const struct ref *ref, uint64_t *count)
{
    struct placed entry = {0};
    int result = view_find(view, ref, &(uint64_t){0}, &entry);
    *count = entry.count;
    return result == -ENOENT ? 0 : result;
}

void view_gather(struct view *view, uint64_t page, uint32_t pages, uint8_t *out,
                 struct extents *reads)
{
    pthread_rwlock_rdlock(&view->lock);
    overlay_gather(&view->overlay, page, pages, out, reads);
    pthread_rwlock_unlock(&view->lock);
}

void view_gather_object(struct view *view, uint64_t group, const struct placed *object,
                        uint8_t *out, struct extents *reads)
{
    for (unsigned piece = 0; piece < PIECES_MAX && piece_pages(&object->ref, piece); piece++) {
        view_gather(view, group_page(&view->medium->geometry, group, object->seat[piece]),
                    piece_pages(&object->ref, piece), out, reads);
        out += (size_t)piece_pages(&object->ref, piece) * PAGE_BYTES;
    }
}

static int gather_cipher(struct view *view, const struct ref *ref, uint8_t *out,
                         struct extents *extents)
{
    uint64_t group;
    struct placed entry;
    int result = find_with(any_table, view, ref, &group, &entry);
    if (result == 0)
        view_gather_object(view, group, &entry, out, extents);
    return result == -ENOENT ? -ERR_DAMAGED : result;
}

void view_read_ciphers(struct view *view, struct object_read *reads, size_t count)
{
    CLEANUP(extents_free) struct extents extents = {0};
    for (size_t i = 0; i < count; i++)
        reads[i].result = gather_cipher(view, &reads[i].ref, reads[i].out, &extents);
    int result = extents_read(view->medium->device, &extents);
    for (size_t i = 0; result && i < count; i++)
        reads[i].result = result;
}

/* Whether a group has so many pages of filler, in which case no object of that size passed it. */
static bool has_room(const struct medium *medium, uint64_t group, const uint8_t *pages,
                     uint32_t wanted)
{
    for (uint32_t seat = 0; wanted && seat < medium->geometry.group_pages; seat++)
        wanted -= filler_matches(medium, group_page(&medium->geometry, group, seat),
                                 pages + (size_t)seat * PAGE_BYTES);
    return wanted == 0;
}

static int search_groups(struct view *view, const struct ref *ref, uint8_t *out)
{
    const struct geometry *geometry = &view->medium->geometry;
    AUTO_FREE uint8_t *pages = pages_alloc(geometry->group_pages);
    if (!pages)
        return -ENOMEM;
    CLEANUP(extents_free) struct extents reads = {0};
    /* A group with room ends the search. But a page of filler may have been put back from an
     * earlier time, so the search goes on to a second. */
    unsigned ends = 0;
    for (uint64_t i = 0; i < min_u64(geometry->groups, SEARCH_GROUPS_MAX) && ends < 2; i++) {
        uint64_t group = (object_home(geometry, ref) + i) % geometry->groups;
        view_gather(view, group_page(geometry, group, 0), geometry->group_pages, pages, &reads);
        TRY(extents_read(view->medium->device, &reads));
        uint16_t seats[PIECES_MAX];
        if (object_search(view->medium, group, pages, ref, out, seats) == 0)
            return 0;
        ends += has_room(view->medium, group, pages, object_pages(ref->length));
    }
    return -ERR_DAMAGED;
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
        return -ERR_DAMAGED;
    int result = -ERR_DAMAGED;
    for (int i = 0; i < UNLOCKED_TRIES && result == -ERR_DAMAGED; i++)
        result = get_listed(view, ref, out);
    if (result != -ERR_DAMAGED)
        return result;

    pthread_rwlock_rdlock(&view->move_lock);
    result = get_listed(view, ref, out);
    if (result == -ERR_DAMAGED)
        result = search_groups(view, ref, out);
    pthread_rwlock_unlock(&view->move_lock);
    return result;
}

int view_gather_home(struct view *view, uint64_t home, placed_vector *objects)
{
    const struct geometry *geometry = &view->medium->geometry;
    for (uint64_t i = 0; i < geometry->groups; i++) {
        CLEANUP(table_drop_at) struct table *table = NULL;
        TRY(view_table(view, (home + i) % geometry->groups, &table));
        for (uint32_t j = 0; j < table->objects; j++)
            if (object_home(geometry, &table->entries[j].ref) == home)
                TRY(vector_push(objects, table->entries[j]));
        if (table->passed == 0)
            break;
    }
    return 0;
}

void view_begin_move(struct view *view)
{
    pthread_rwlock_wrlock(&view->move_lock);
    view->is_moving = true;
}

void view_end_move(struct view *view)
{
    view->is_moving = false;
    pthread_rwlock_unlock(&view->move_lock);
}

static void begin_change(struct view *view)
{
    if (!view->is_moving)
        pthread_rwlock_wrlock(&view->move_lock);
    pthread_rwlock_wrlock(&view->lock);
}

static void end_change(struct view *view)
{
    pthread_rwlock_unlock(&view->lock);
    if (!view->is_moving)
        pthread_rwlock_unlock(&view->move_lock);
}

void view_tag_tables(struct view *view, struct transaction *transaction)
{
    for (size_t i = 0; i < transaction->tables.count; i++) {
        const struct new_table *at = &transaction->tables.items[i];
        table_set_tag(view->medium, at->group, at->table);
        if (view->tree.tags)
            table_tree_set(&view->tree, at->group, &at->table->tag);
    }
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
