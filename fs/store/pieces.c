#include "fs/store/pieces.h"

/* An object that leaves its group, for another or for good. */
struct leaver {
    struct placed object;
    uint64_t group;
};

struct difference {
    const struct geometry *geometry;
    const struct batch *batch;
    piece_vector *pieces;
    VECTOR(struct leaver) leavers; /* in placement order once they are all there */
};

static void difference_free(struct difference *difference)
{
    vector_free(&difference->leavers);
}

static int compare_leavers(const void *a, const void *b)
{
    return placement_compare(&((const struct leaver *)a)->object.ref,
                             &((const struct leaver *)b)->object.ref);
}

/* The entry of `table` for a ref, or NULL. Successive refs are in order, and `at` follows them. */
static const struct placed *seek_entry(const struct table *table, uint32_t *at,
                                       const struct ref *ref)
{
    for (; *at < table->objects; ++*at) {
        if (ref_equal(&table->entries[*at].ref, ref))
            return &table->entries[(*at)++];
        if (placement_compare(&table->entries[*at].ref, ref) > 0)
            break;
    }
    return NULL;
}

static int list_leavers(struct difference *difference, const struct new_table *entry)
{
    const struct table *old = entry->old;
    uint32_t at = 0;
    for (uint32_t i = 0; i < old->objects; i++) {
        struct leaver leaver = {old->entries[i], entry->group};
        if (!seek_entry(entry->table, &at, &leaver.object.ref))
            TRY(vector_push(&difference->leavers, leaver));
    }
    return 0;
}

static const struct leaver *find_leaver(const struct difference *difference, const struct ref *ref)
{
    struct leaver key = {{*ref}};
    size_t count = difference->leavers.count;
    return count ? bsearch(&key, difference->leavers.items, count, sizeof key, compare_leavers)
                 : NULL;
}

/* Erases the pieces that leave their seats, and notes every page that was in use. */
static int plan_departures(struct difference *difference, const struct new_table *entry,
                           const struct table *old, struct page_set *used)
{
    const struct geometry *geometry = difference->geometry;
    uint32_t at = 0;
    for (const struct placed *object = old->entries; object < old->entries + old->objects;
         object++) {
        const struct placed *now = seek_entry(entry->table, &at, &object->ref);
        for (unsigned i = 0; i < PIECES_MAX && piece_pages(&object->ref, i); i++) {
            struct piece piece = {group_page(geometry, entry->group, object->seat[i]),
                                  piece_pages(&object->ref, i), PIECE_ERASED};
            page_set_add(used, object->seat[i], piece.pages);
            if (!now || now->seat[i] != object->seat[i])
                TRY(vector_push(difference->pieces, piece));
        }
    }
    return 0;
}

/* A new object comes from the batch. A displaced one, which was at `from`, moves as ciphertext. */
static int plan_arrival(struct difference *difference, const struct leaver *from, uint64_t group,
                        const struct placed *object, const struct page_set *used)
{
    const struct geometry *geometry = difference->geometry;
    const uint8_t *cipher = batch_cipher(difference->batch, &object->ref);
    for (unsigned i = 0; i < PIECES_MAX && piece_pages(&object->ref, i); i++) {
        struct piece piece = {group_page(geometry, group, object->seat[i]),
                              piece_pages(&object->ref, i), PIECE_DIRECT};
        if (page_set_meets(used, object->seat[i], piece.pages))
            piece.fate = PIECE_JOURNALED;
        if (cipher)
            piece.data = cipher + (size_t)i * piece_pages(&object->ref, 0) * PAGE_BYTES;
        if (from)
            piece.source = group_page(geometry, from->group, from->object.seat[i]);
        if (!from || piece.source != piece.page)
            TRY(vector_push(difference->pieces, piece));
    }
    return 0;
}

static int plan_group(struct difference *difference, const struct new_table *entry)
{
    const struct table *old = entry->old;
    struct page_set used = {0};
    TRY(plan_departures(difference, entry, old, &used));

    const struct table *table = entry->table;
    uint32_t at = 0;
    for (const struct placed *object = table->entries; object < table->entries + table->objects;
         object++) {
        const struct placed *was = seek_entry(old, &at, &object->ref);
        if (!was)
            TRY(plan_arrival(difference, find_leaver(difference, &object->ref), entry->group,
                             object, &used));
        else if (memcmp(was->seat, object->seat, sizeof was->seat) != 0)
            TRY(plan_arrival(difference, &(struct leaver){*was, entry->group}, entry->group, object,
                             &used));
    }
    return 0;
}

int pieces_plan(const struct geometry *geometry, const struct batch *batch,
                struct transaction *transaction)
{
    CLEANUP(difference_free)
    struct difference difference = {geometry, batch, &transaction->pieces};
    size_t count = transaction->tables.count;
    const struct new_table *tables = transaction->tables.items;
    for (size_t i = 0; i < count; i++)
        TRY(list_leavers(&difference, &tables[i]));
    vector_sort(&difference.leavers, compare_leavers);
    for (size_t i = 0; i < count; i++)
        TRY(plan_group(&difference, &tables[i]));
    return 0;
}
