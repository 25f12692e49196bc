/*
 * Every subset of some objects whose labels collide and wrap round, and each single step from each.
 *
 * An image has no history, so that covers every history of those objects. After each step every
 * page, the table tree's included, must be the one that docs/format.md defines. The labels are
 * chosen, since at random hardly any small set overflows a group.
 */
#include "tests/support/model.h"
#include "tests/support/unit.h"

enum { OBJECTS_MAX = 10 };

/* What an object's label is to give it. */
struct wish {
    uint32_t pages;
    uint64_t home;
};

struct scope {
    struct medium medium;
    struct store *store;
    struct model *model;
    struct model_object objects[OBJECTS_MAX];
    struct model_events events;
    unsigned steps;
};

/* Tries seeds until the label has that home, and asks for the group's first seat. */
static struct model_object choose(const struct medium *medium, struct wish wish, uint64_t *seed)
{
    AUTO_FREE uint8_t *bytes = pages_alloc(wish.pages);
    struct model_object object = {.ref.length = (wish.pages - 1) * PAGE_BYTES + 200, .count = 1};
    do {
        object.seed = ++*seed;
        model_plaintext(&object, bytes);
        object.ref = object_seal(medium->keys, OBJECT_DATA, bytes, object.ref.length, bytes);
    } while (object_home(&medium->geometry, &object.ref) != wish.home ||
             piece_probe(&medium->geometry, &object.ref, 1, 0) != 0);
    return object;
}

static void toggle(struct scope *scope, size_t which)
{
    struct model *model = scope->model;
    size_t at = 0;
    while (at < model->count && !ref_equal(&model->objects[at].ref, &scope->objects[which].ref))
        at++;
    assert_ok(at < model->count ? model_adjust(model, scope->store, at, -1)
                                : model_put_object(model, scope->store, scope->objects[which]));
    assert_ok(model_commit(model, scope->store));
    assert_ok(store_rest(scope->store));
    model_assert_image(model, &scope->medium, &scope->events);
    scope->steps++;
}

/* Visits the subsets in the order of a Gray code. At each it adds and removes every object that is
 * absent, which takes every step between two subsets in both directions. */
static struct model_events try_all(struct geometry geometry, const struct wish *wishes,
                                   unsigned count)
{
    struct scope scope = {medium_formatted(geometry), .model = model_new(&geometry, 1)};
    scope.store = store_opened(&scope.medium, false);
    uint64_t seed = 0;
    for (unsigned i = 0; i < count; i++)
        scope.objects[i] = choose(&scope.medium, wishes[i], &seed);
    unsigned subsets = 1u << count;
    for (unsigned visit = 0; visit < subsets; visit++) {
        if (visit)
            toggle(&scope, __builtin_ctz(visit));
        for (unsigned i = 0; i < count; i++) {
            if (!((visit ^ visit >> 1) >> i & 1)) {
                toggle(&scope, i);
                toggle(&scope, i);
            }
        }
    }
    assert_int_equal(scope.steps, count * subsets + subsets - 1);
    store_close(scope.store);
    free(scope.model);
    medium_free(&scope.medium);
    return scope.events;
}

static struct geometry narrow(uint32_t format, uint64_t groups, uint32_t group_pages)
{
    struct geometry geometry = geometry_tiny_in(format, 1);
    geometry.group_pages = group_pages;
    geometry.chunk_size = group_pages / 2 * PAGE_BYTES;
    geometry.journal_pages = 32;
    while (geometry_derive(&geometry, NULL) < 0 || geometry.groups < groups)
        geometry.pages++;
    assert_int_equal(geometry.groups, groups);
    return geometry;
}

/* The last two groups hold 16 of the 23 pages that are at home there, in one piece or two. */
static void every_step_between_subsets_of_ten_objects_is_as_defined(void **state)
{
    (void)state;
    static const struct wish wishes[] = {{4, 4}, {4, 5}, {3, 4}, {3, 5}, {3, 4},
                                         {2, 5}, {2, 4}, {1, 5}, {1, 4}, {1, 0}};
    for (uint32_t format = 1; format <= FORMAT_LATEST; format++) {
        struct model_events events = try_all(narrow(format, 6, 8), wishes, OBJECTS_MAX);
        assert_true(events.overflows > 5000 && events.wraps > 1000);
    }
}

/* The first page of the table tree has groups 0 to 254, so objects pass from it to the second, and
 * round into it again. */
static void so_is_every_step_under_a_table_tree_of_two_levels(void **state)
{
    (void)state;
    static const struct wish wishes[] = {{1, 254}, {1, 254}, {1, 254}, {1, 254}, {1, 255}};
    struct model_events events = try_all(narrow(2, 256, 2), wishes, 5);
    assert_true(events.overflows > 0 && events.wraps > 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_step_between_subsets_of_ten_objects_is_as_defined),
        cmocka_unit_test(so_is_every_step_under_a_table_tree_of_two_levels),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
