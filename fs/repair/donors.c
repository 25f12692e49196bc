#include "fs/repair/donors.h"

#include "fs/reader/group_reader.h"
#include "fs/util/error.h"
#include "fs/util/hash.h"

static int blame(const struct donors *donors, size_t donor, const struct cause *why, int error)
{
    return cause_set(donors->cause, error, "cannot read %s: %s", donors->list[donor].name,
                     cause_text(why, error));
}

static int get(struct fallback *fallback, const struct ref *ref, uint8_t *out)
{
    const struct donors *donors = CONTAINER_OF(fallback, struct donors, fallback);
    if (ref->kind == OBJECT_ROOT && donors->withhold_root)
        return -ERR_DAMAGED;
    for (size_t i = 0; i < donors->stores.count; i++) {
        int result = store_get(donors->stores.items[i], ref, out);
        if (result != -ERR_DAMAGED)
            return result ? blame(donors, i, NULL, result) : 0;
    }
    return -ERR_DAMAGED;
}

/* Superblocks that were put back from an earlier time name an old root, which an old donor has with
 * all that it led to. The tables give that away: they list another root, and not this one. */
static int dispute_root(struct donors *donors, const struct medium *medium, const struct ref *root)
{
    bool listed = false;
    for (uint64_t group = 0; group < medium->geometry.groups && !listed; group++) {
        CLEANUP(table_drop_at) struct table *table = NULL;
        int error = medium_read_table(medium, group, &table);
        if (error == -ERR_DAMAGED)
            continue;
        TRY(error);
        listed = table_find(table, root);
        for (uint32_t i = 0; i < table->objects; i++)
            donors->withhold_root |= table->entries[i].ref.kind == OBJECT_ROOT;
    }
    donors->withhold_root &= !listed;
    return 0;
}

int donors_open(struct donors *donors, const struct donor *list, size_t count,
                const struct medium *medium, const struct ref *root, struct cause *cause)
{
    *donors = (struct donors){.fallback = {get}, .list = list, .cause = cause};
    TRY(vector_reserve(&donors->stores, count));
    for (size_t i = 0; i < count; i++) {
        struct cause why = {0};
        int error = store_open(list[i].medium, &(struct store_options){.read_only = true},
                               &donors->stores.items[i], &why);
        if (error)
            return blame(donors, i, &why, error);
        donors->stores.count++;
    }
    return dispute_root(donors, medium, root);
}

void donors_close(struct donors *donors)
{
    for (size_t i = 0; i < donors->stores.count; i++)
        store_close(donors->stores.items[i]);
    vector_free(&donors->stores);
}
