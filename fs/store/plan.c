/*
 * A change can move objects in its home group and in those after it, up to the first that nothing
 * passes either before or after the change. So the definition is run on that window alone. That
 * gives the new tables; pieces.c turns their difference from the old ones into writes and erasures.
 */
#include "fs/store/plan.h"

#include "fs/store/pieces.h"

#include <errno.h>

struct planner {
    struct view *view;
    const struct geometry *geometry;
    struct slice *slice;
    struct transaction *transaction;
    size_t steps_done;
    size_t table_bytes;

    struct window window;
    placed_vector objects;           /* the window's, in placement order */
    VECTOR(uint64_t) offsets;        /* for each object */
    VECTOR(struct group_load) loads; /* for each group */
};

static void planner_free(struct planner *planner)
{
    vector_free(&planner->objects);
    vector_free(&planner->offsets);
    vector_free(&planner->loads);
}

static uint64_t window_group(const struct planner *planner, uint64_t offset)
{
    return (planner->window.first + offset) % planner->geometry->groups;
}

/* The transaction's entry for a group, or NULL; and where it is or would go. Only the last window,
 * by wrapping around, can meet a group that has been planned already. */
static struct new_table *planned_table(const struct planner *planner, uint64_t group, size_t *index)
{
    size_t count = planner->transaction->tables.count;
    struct new_table *tables = planner->transaction->tables.items;
    for (*index = count; *index > 0 && tables[*index - 1].group >= group;)
        --*index;
    return *index < count && tables[*index].group == group ? &tables[*index] : NULL;
}

static int current_table(const struct planner *planner, uint64_t group, struct table **table)
{
    size_t index;
    const struct new_table *planned = planned_table(planner, group, &index);
    if (!planned)
        return view_table(planner->view, group, table);
    *table = table_hold(planned->table);
    return 0;
}

static int merge_table(struct planner *planner, const struct table *table)
{
    TRY(vector_reserve(&planner->objects, table->objects));
    size_t total = planner->objects.count += table->objects;
    struct placed *objects = planner->objects.items;
    size_t right = table->objects;
    for (size_t left = total - right; right > 0;) {
        int order =
            left ? placement_compare(&objects[left - 1].ref, &table->entries[right - 1].ref) : -1;
        if (order == 0)
            return -ERR_DAMAGED;
        struct placed *out = &objects[left + right - 1];
        *out = order > 0 ? objects[--left] : table->entries[--right];
    }
    return 0;
}

/* Adds the next group to the window, and returns 1 if some object has passed it. */
static int take_group(struct planner *planner)
{
    uint64_t group = planner->slice->lost_group = window_group(planner, planner->window.groups++);
    CLEANUP(table_drop_at) struct table *table = NULL;
    TRY(current_table(planner, group, &table));
    TRY(merge_table(planner, table));
    return table->passed > 0;
}

/* Takes in groups up to the next one that nothing passed, or until the window is the ring. */
static int extend_window(struct planner *planner)
{
    for (int passed = 1; passed && planner->window.groups < planner->geometry->groups;) {
        if (planner->window.groups == JOURNAL_GROUPS_MAX && !planner->slice->unbounded)
            return -E2BIG;
        passed = take_group(planner);
        TRY(passed);
    }
    return 0;
}

static size_t count_before(const struct placed *objects, size_t count, const struct ref *ref)
{
    size_t low = 0;
    while (low < count) {
        size_t middle = low + (count - low) / 2;
        if (placement_compare(&objects[middle].ref, ref) < 0)
            low = middle + 1;
        else
            count = middle;
    }
    return low;
}

static int apply_change(struct planner *planner, const struct change *change)
{
    size_t count = planner->objects.count;
    struct placed *objects = planner->objects.items;
    size_t index = count_before(objects, count, &change->ref);
    bool found = index < count && ref_equal(&objects[index].ref, &change->ref);
    uint64_t before = found ? objects[index].count : 0;
    uint64_t after;
    if (!found && change->net == 0)
        return 0;
    if ((!found && !change->cipher.data) || __builtin_add_overflow(before, change->net, &after)) {
        planner->transaction->superblock.loose = true;
        return 0;
    }
    if (found && after && change->cipher.data)
        TRY(vector_push(&planner->slice->put_again, change));
    superblock_count(&planner->transaction->superblock, &change->ref, before, after);

    if (after == 0) {
        memmove(&objects[index], &objects[index + 1], (count - index - 1) * sizeof *objects);
        planner->objects.count--;
        return 0;
    }
    struct placed object = {.ref = change->ref, .count = after};
    if (!found)
        return vector_insert(&planner->objects, index, object);
    objects[index] = object;
    return 0;
}

/* Applies the changes whose homes the window has come to cover. */
static int apply_changes(struct planner *planner)
{
    const struct slice *slice = planner->slice;
    uint64_t end = planner->window.first + planner->window.groups;
    while (planner->steps_done < slice->count && slice->steps[planner->steps_done].home < end)
        TRY(apply_change(planner, slice->steps[planner->steps_done++].change));
    return 0;
}

/* Assigns the window's objects to its groups, and returns 1 if they all found one. */
static int place_window(struct planner *planner)
{
    TRY(vector_reserve(&planner->offsets, planner->objects.count));
    TRY(vector_reserve(&planner->loads, planner->window.groups));
    return place_groups(planner->geometry, planner->window, planner->objects.items,
                        planner->objects.count, planner->offsets.items, planner->loads.items) == 0;
}

/* Makes `table` the group's in the transaction, unless it is no different from the current one. */
static int keep_table(struct planner *planner, uint64_t group, struct table *table)
{
    CLEANUP(table_drop_at) struct table *current = NULL;
    TRY(current_table(planner, group, &current));
    if (table_equal(current, table))
        return 0;
    place_seats(planner->geometry, table->entries, table->objects);

    size_t index;
    if (!planned_table(planner, group, &index))
        TRY(vector_insert(
            &planner->transaction->tables, index,
            (struct new_table){group, NULL, table_pages(current->objects), table_hold(current)}));
    struct new_table *entry = &planner->transaction->tables.items[index];
    table_drop(entry->table);
    entry->table = table_hold(table);

    planner->table_bytes += table_bytes(table->objects);
    bool fits = planner->transaction->tables.count <= JOURNAL_GROUPS_MAX &&
                planner->table_bytes / PAGE_BYTES < planner->geometry->journal_pages;
    return fits || planner->slice->unbounded ? 0 : -E2BIG;
}

static int keep_tables(struct planner *planner)
{
    const struct placed *objects = planner->objects.items;
    const uint64_t *offsets = planner->offsets.items;
    const struct group_load *loads = planner->loads.items;
    for (uint64_t offset = 0; offset < planner->window.groups; offset++) {
        CLEANUP(table_drop_at)
        struct table *table = table_new(loads[offset].objects, loads[offset].passed);
        if (!table)
            return -ENOMEM;
        for (size_t i = 0, taken = 0; taken < table->objects; i++)
            if (offsets[i] == offset)
                table->entries[taken++] = objects[i];
        TRY(keep_table(planner, window_group(planner, offset), table));
    }
    return 0;
}

/* Plans the window that starts at the home of the next change. */
static int plan_window(struct planner *planner)
{
    planner->window = (struct window){planner->slice->steps[planner->steps_done].home, 0};
    planner->objects.count = 0;
    while (planner->window.groups < planner->geometry->groups) {
        TRY(extend_window(planner));
        TRY(apply_changes(planner));
        int placed = place_window(planner);
        if (placed)
            return placed < 0 ? placed : keep_tables(planner);
    }
    return -ENOSPC;
}

int plan_slice(struct view *view, struct slice *slice, struct transaction *transaction)
{
    CLEANUP(planner_free)
    struct planner planner = {view, &view->medium->geometry, slice, transaction};
    transaction->superblock = view->superblock;
    transaction->superblock.loose = false;
    while (planner.steps_done < slice->count)
        TRY(plan_window(&planner));
    if (transaction->superblock.pages > max_u64(planner.geometry->capacity, view->superblock.pages))
        return -ENOSPC;
    return pieces_plan(planner.geometry, slice->batch, transaction);
}
