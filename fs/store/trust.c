#include "fs/store/trust.h"

#include "fs/device/rescue.h"
#include "fs/format/filler.h"

#include <errno.h>

enum {
    /* What the first commit can wait for, and what is worth trying once damage is known. */
    CHECK_GROUPS_MAX = 16384,
    CHECK_READS_MAX = 16384,
    CHECK_REFS_MIN = 1 << 16,
    CHECK_BYTES_PER_REF = 64,
    MEND_REFS_MAX = 1 << 22,
};

void trust_free(struct trust *trust)
{
    buffer_free(&trust->shut);
}

int trust_establish(struct trust *trust, struct journal *journal)
{
    if (trust->checked || !trust->references)
        return 0;
    trust->checked = trust->wary = true;
    if (journal->medium->geometry.groups > CHECK_GROUPS_MAX)
        return 0;
    struct derive_limits limits = {max_u64(trust->memory / CHECK_BYTES_PER_REF, CHECK_REFS_MIN),
                                   CHECK_READS_MAX};
    int verdict = derive_tables(journal, trust->references, limits);
    TRY(verdict);
    trust->wary = verdict == TABLES_IN_DOUBT;
    return 0;
}

/* Erases a table, so that no later mount believes it again once objects have gone round its group.
 */
static int erase_table(struct journal *journal, uint64_t group)
{
    struct device *device = journal->medium->device;
    CLEANUP(table_drop_at) struct table *table = NULL;
    if (view_table(&journal->view, group, &table) == -EBADMSG)
        return 0;
    TRY(journal_rest(journal));
    TRY(writer_fill(&journal->writer, table_page(&journal->medium->geometry, group, 0), 1));
    TRY(writer_drain(&journal->writer));
    table_cache_put(journal->view.cache, group, NULL);
    return device->flush(device);
}

int trust_settle(struct trust *trust, struct journal *journal, uint64_t group)
{
    if (trust->references && !trust->cannot_mend) {
        int verdict = derive_tables(journal, trust->references,
                                    (struct derive_limits){MEND_REFS_MAX, MEND_REFS_MAX});
        TRY(verdict);
        /* What cannot be derived from a loose store may be once it has been swept. */
        trust->cannot_mend = verdict == TABLES_IN_DOUBT && !journal->view.superblock.loose;
        trust->wary &= verdict == TABLES_IN_DOUBT;
        /* Sound tables mean a damaged page, or a read that failed only once. */
        bool doubted_before = trust->acquitted == group + 1;
        trust->acquitted = verdict == TABLES_SOUND ? group + 1 : 0;
        if (verdict == TABLES_MENDED || (verdict == TABLES_SOUND && !doubted_before))
            return 0;
    }
    TRY(erase_table(journal, group));
    write_bytes(&trust->shut, &group, sizeof group);
    return write_end(&trust->shut);
}

int trust_find_lost(struct view *view, const struct ref *ref, uint64_t *group)
{
    const struct geometry *geometry = &view->medium->geometry;
    for (uint64_t i = 0; i < geometry->groups; i++) {
        *group = (object_home(geometry, ref) + i) % geometry->groups;
        CLEANUP(table_drop_at) struct table *table = NULL;
        int result = view_table(view, *group, &table);
        if (result < 0)
            return result == -EBADMSG || result == -EIO ? 1 : result;
        if (table->passed == 0)
            break;
    }
    return 0;
}

/* Nothing else has the same bytes as an object's ciphertext, for as many as a tag has. */
static bool has_part_of(const uint8_t *page, const uint8_t *cipher)
{
    for (size_t at = 0; at < PAGE_BYTES; at += CRYPTO_TAG_SIZE)
        if (memcmp(page + at, cipher + at, CRYPTO_TAG_SIZE) == 0)
            return true;
    return false;
}

int trust_may_rewrite(struct view *view, uint64_t page, uint32_t pages, const uint8_t *cipher)
{
    AUTO_FREE uint8_t *stored = pages_alloc(pages);
    if (!stored)
        return -ENOMEM;
    CLEANUP(buffer_free) struct buffer reads = {0};
    view_gather(view, page, pages, stored, &reads);
    TRY(extents_rescue(view->medium->device, &reads));
    for (size_t at = 0; at < (size_t)pages * PAGE_BYTES; at += PAGE_BYTES)
        if (bytes_trim(stored + at, PAGE_BYTES) && !has_part_of(stored + at, cipher + at))
            return 0;
    return 1;
}

/* Pages that a transaction changes: those of an object, or one that should be free. */
struct sight {
    uint64_t group;
    struct placed object; /* its ref is null for a free page, which is at the first seat */
    uint8_t *data;
};

struct lookout {
    struct view *view;
    uint8_t *memory; /* GROUP_PAGES_MAX pages */
    uint32_t pages;  /* of those, in use */
    struct buffer reads;
    struct buffer sights;
    uint64_t *doubted;
};

static void lookout_free(struct lookout *lookout)
{
    free(lookout->memory);
    buffer_free(&lookout->reads);
    buffer_free(&lookout->sights);
}

static uint32_t sight_pages(const struct sight *sight)
{
    return max_u64(object_pages(sight->object.ref.length), 1);
}

static uint64_t sight_page(const struct medium *medium, const struct sight *sight, uint32_t index)
{
    uint32_t first = max_u64(piece_pages(&sight->object.ref, 0), 1);
    const uint16_t *seat = sight->object.seat;
    return group_page(&medium->geometry, sight->group,
                      index < first ? seat[0] + index : seat[1] + index - first);
}

/* Filler is harmless wherever it is found, since overwriting it loses nothing. */
static bool is_as_listed(const struct medium *medium, const struct sight *sight)
{
    uint32_t filler = 0;
    while (filler < sight_pages(sight) && filler_matches(medium, sight_page(medium, sight, filler),
                                                         sight->data + (size_t)filler * PAGE_BYTES))
        filler++;
    return filler == sight_pages(sight) ||
           (!ref_is_null(&sight->object.ref) &&
            object_unseal(medium->keys, &sight->object.ref, sight->data, sight->data) == 0);
}

static int judge_sights(struct lookout *lookout)
{
    const struct medium *medium = lookout->view->medium;
    TRY(write_end(&lookout->sights));
    TRY(extents_rescue(medium->device, &lookout->reads));
    const struct sight *sights = (const struct sight *)lookout->sights.data;
    for (size_t i = 0; i < lookout->sights.size / sizeof *sights; i++) {
        *lookout->doubted = sights[i].group;
        if (!is_as_listed(medium, &sights[i]))
            return -EUCLEAN;
    }
    lookout->sights.size = lookout->pages = 0;
    return 0;
}

static int add_sight(struct lookout *lookout, struct sight sight)
{
    if (lookout->pages + sight_pages(&sight) > GROUP_PAGES_MAX)
        TRY(judge_sights(lookout));
    sight.data = lookout->memory + (size_t)lookout->pages * PAGE_BYTES;
    lookout->pages += sight_pages(&sight);
    for (uint32_t i = 0; i < sight_pages(&sight); i++)
        view_gather(lookout->view, sight_page(lookout->view->medium, &sight, i), 1,
                    sight.data + (size_t)i * PAGE_BYTES, &lookout->reads);
    write_bytes(&lookout->sights, &sight, sizeof sight);
    return 0;
}

static int look_at_group(struct lookout *lookout, const struct new_table *entry)
{
    CLEANUP(table_drop_at) struct table *old = NULL;
    TRY(view_table(lookout->view, entry->group, &old));
    for (const struct placed *was = old->entries; was < old->entries + old->objects; was++) {
        const struct placed *now = table_find(entry->table, &was->ref);
        if (!now || memcmp(now->seat, was->seat, sizeof now->seat) != 0)
            TRY(add_sight(lookout, (struct sight){entry->group, *was}));
    }
    struct page_set before = table_used_pages(old);
    struct page_set after = table_used_pages(entry->table);
    for (uint32_t seat = 0; seat < lookout->view->medium->geometry.group_pages; seat++)
        if (page_set_has(&after, seat) && !page_set_has(&before, seat))
            TRY(add_sight(lookout, (struct sight){entry->group, {.seat = {(uint16_t)seat}}}));
    return 0;
}

int trust_look(const struct trust *trust, struct view *view, const struct transaction *transaction,
               uint64_t *doubted)
{
    if (!trust->wary)
        return 0;
    /* Not a whole number of huge pages, which the kernel would clear for each small commit. */
    CLEANUP(lookout_free)
    struct lookout lookout = {view, pages_alloc(GROUP_PAGES_MAX + 1), .doubted = doubted};
    if (!lookout.memory)
        return -ENOMEM;
    size_t count;
    const struct new_table *tables = transaction_tables(transaction, &count);
    for (size_t i = 0; i < count; i++)
        TRY(look_at_group(&lookout, &tables[i]));
    return judge_sights(&lookout);
}
