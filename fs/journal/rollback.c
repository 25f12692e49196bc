#include "fs/journal/rollback.h"

#include "fs/format/filler.h"
#include "fs/format/object.h"

#include <errno.h>

/* So many missing pieces, with none found, settle it. */
enum { MISSING_ENOUGH = 64 };

enum evidence { PIECE_SAYS_NOTHING, PIECE_MISSING, PIECE_WRITTEN };

static const struct placed *object_at(const struct table *table, uint32_t seat)
{
    for (const struct placed *at = table->entries; at < table->entries + table->objects; at++) {
        for (unsigned piece = 0; piece < PIECES_MAX; piece++) {
            if (seat - at->seat[piece] < piece_pages(&at->ref, piece))
                return at;
        }
    }
    return NULL;
}

/* -ERR_DAMAGED unless an object is whole in place, passing over the overlay. That includes its
 * padding, which is not authenticated, and may be whole pages. `out` has room for it twice. */
static int check_in_place(const struct medium *medium, uint64_t group, const struct placed *object,
                          uint8_t *out)
{
    uint8_t *next = out;
    for (unsigned piece = 0; piece < PIECES_MAX; piece++) {
        struct extent extent = {group_page(&medium->geometry, group, object->seat[piece]),
                                piece_pages(&object->ref, piece), next};
        if (extent.pages)
            TRY(device_read(medium->device, &extent, 1));
        next += (size_t)extent.pages * PAGE_BYTES;
    }
    TRY(object_unseal(medium->keys, &object->ref, out, next));
    object_seal(medium->keys, object->ref.kind, next, object->ref.length, next);
    return memcmp(out, next, (size_t)(next - out)) == 0 ? 0 : -ERR_DAMAGED;
}

/* Weighs the first page of a direct piece. Returns an enum evidence. */
static int weigh(struct journal *journal, uint64_t page)
{
    const struct medium *medium = journal->medium;
    uint64_t group = page_group(&medium->geometry, page);
    uint32_t seat = (uint32_t)(page - group_page(&medium->geometry, group, 0));
    const struct table *table = overlay_table(&journal->view.overlay, group);
    const struct placed *claimed = table ? object_at(table, seat) : NULL;
    uint8_t *data = journal->writer.scratch;
    CLEANUP(extents_free) struct extents reads = {0};
    overlay_gather(&journal->view.overlay, page, 1, data, &reads);
    if (reads.failed)
        return -ENOMEM;
    if (!claimed || !reads.list.count)
        return PIECE_SAYS_NOTHING; /* a later frame erased or replaced it */
    TRY(extents_read(medium->device, &reads));
    if (filler_matches(medium, page, data))
        return PIECE_MISSING;

    CLEANUP(table_drop_at) struct table *in_place = NULL;
    int result = table_cache_get(journal->view.cache, group, &in_place);
    const struct placed *earlier = result == 0 ? object_at(in_place, seat) : NULL;
    if (earlier && ref_equal(&earlier->ref, &claimed->ref))
        return PIECE_SAYS_NOTHING;
    if (earlier)
        result = check_in_place(medium, group, earlier, data);
    if (result < 0 && result != -ERR_DAMAGED)
        return result;
    return earlier && result == 0 ? PIECE_MISSING : PIECE_WRITTEN;
}

int rollback_detect(struct journal *journal, bool *stale)
{
    const uint64_t *pages = journal->direct_pages.items;
    size_t count = journal->direct_pages.count;
    unsigned missing = 0;
    *stale = false;
    for (size_t i = 0; i < count && missing < MISSING_ENOUGH; i++) {
        int evidence = weigh(journal, pages[i]);
        TRY(evidence);
        if (evidence == PIECE_WRITTEN)
            return 0;
        missing += evidence == PIECE_MISSING;
    }
    *stale = missing > 0;
    return 0;
}
