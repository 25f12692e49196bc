/*
 * Drives volumes of many geometries to their limits, with deep and wide trees, renames, hard links
 * and shared data, and with a damaged object of each kind. No commit may fail.
 */
#include "fs/format/table.h"
#include "tests/crash/rebuild.h"
#include "tests/crash/tree_model.h"
#include "tests/support/unit.h"

enum { BURSTS = 24, THEMED_CALLS = 1000, OTHER_CALLS = 30, DAMAGED_TABLE = OBJECT_ROOT };

#define PICK(rng, ...)                                                                             \
    ((const uint32_t[]){                                                                           \
        __VA_ARGS__}[rng_below(rng, sizeof(const uint32_t[]){__VA_ARGS__} / sizeof(uint32_t))])

static struct geometry random_geometry(struct rng *rng)
{
    for (;;) {
        struct geometry geometry = geometry_default(0);
        geometry.journal_pages = PICK(rng, 16, 48, 256, 2048);
        geometry.group_pages = PICK(rng, 2, 4, 16, 16, 64, 256, 1024);
        geometry.chunk_size = PICK(rng, 4096, 4096, 16384, 32768, 1 << 20);
        geometry.index_slots = PICK(rng, 2, 4, 128, 146);
        geometry.alpha = PICK(rng, 1, 2, 5, 16, 64, 256);
        geometry.rho = geometry.alpha * PICK(rng, 0, 1, 4, 4, 64);
        geometry.inline_max = PICK(rng, 0, 8, 128, 1024);
        geometry.pages = geometry.journal_pages + PICK(rng, 300, 700, 1200) +
                         geometry.group_pages * PICK(rng, 1, 2);
        if (geometry_derive(&geometry, NULL) == 0)
            return geometry;
    }
}

/* A random directory or file, and often the newest, which tends to be deep. The root if there is
 * none. */
static unsigned pick(const struct tree_model *model, struct rng *rng, bool file)
{
    unsigned at = rng_below(rng, 3) ? (unsigned)rng_below(rng, model->count) : model->count - 1;
    while (at && !(model->names[at].present && !model->names[at].unreachable &&
                   !model->names[at].file == !file))
        at--;
    return at;
}

struct burst {
    struct tree_model *model;
    struct rng *rng;
    unsigned directory;
    unsigned length; /* of its names */
};

static bool deepen(struct burst *burst)
{
    bool made = model_make(burst->model, burst->directory, burst->length, true);
    burst->directory = burst->model->count - 1;
    return made;
}

static bool widen(struct burst *burst)
{
    struct tree_model *model = burst->model;
    return model_make(model, burst->directory, burst->length, false) &&
           model_write(model, model->count - 1, rng_below(burst->rng, 50),
                       rng_below(burst->rng, model->medium.geometry.inline_max + 2));
}

static bool fill(struct burst *burst)
{
    struct tree_model *model = burst->model;
    size_t most =
        min_u64(MODEL_FILE_BYTES_MAX - 1, UINT64_C(6) * model->medium.geometry.chunk_size);
    return model_make(model, pick(model, burst->rng, false), burst->length, false) &&
           model_write(model, model->count - 1, rng_below(burst->rng, 200),
                       rng_below(burst->rng, most));
}

static bool link_files(struct burst *burst)
{
    unsigned file = pick(burst->model, burst->rng, true);
    return file ? model_link(burst->model, file, burst->directory, burst->length) : widen(burst);
}

/* Moving one deep tree below another makes a path that no single commit had to write. */
static bool move_tree(struct burst *burst)
{
    struct tree_model *model = burst->model;
    unsigned name = pick(model, burst->rng, rng_below(burst->rng, 4) == 0);
    for (bool to_top = rng_below(burst->rng, 2); to_top && model->names[name].parent;)
        name = model->names[name].parent;
    if (name)
        model_move(model, name, pick(model, burst->rng, false), burst->length);
    return rng_below(burst->rng, 20);
}

static bool alter_data(struct burst *burst)
{
    unsigned from = pick(burst->model, burst->rng, true);
    unsigned to = pick(burst->model, burst->rng, true);
    if (from && to && rng_below(burst->rng, 2))
        model_copy(burst->model, from, to);
    else if (to)
        model_shorten(burst->model, to, rng_below(burst->rng, 50000));
    return rng_below(burst->rng, 40);
}

static bool thin_out(struct burst *burst)
{
    unsigned name = pick(burst->model, burst->rng, rng_below(burst->rng, 4));
    if (name)
        model_remove(burst->model, name);
    return rng_below(burst->rng, 60);
}

/* Most bursts follow one theme, so that one path, one directory or the link tree takes the room. */
typedef bool step(struct burst *burst);
static step *const themes[] = {deepen, widen, link_files, widen, fill};
enum { THEMES = sizeof themes / sizeof *themes };

static void run_bursts(struct tree_model *model, struct rng *rng, step *theme, unsigned count)
{
    static step *const others[] = {deepen,    widen,      fill,    link_files,
                                   move_tree, alter_data, thin_out};
    for (unsigned i = 0; i < count; i++) {
        struct burst burst = {model, rng, rng_below(rng, 4) ? 0 : pick(model, rng, false),
                              PICK(rng, 1, 20, 255, 255)};
        bool themed = rng_below(rng, 2);
        step *run = themed ? theme : others[rng_below(rng, sizeof others / sizeof *others)];
        uint64_t calls = rng_below(rng, themed ? THEMED_CALLS : OTHER_CALLS);
        while (calls && run(&burst))
            calls--;
        if (rng_below(rng, 3) == 0)
            assert_ok(volume_sync(model->volume));
        if (rng_below(rng, 8) == 0) {
            model_close(model);
            model_open(model);
        }
    }
}

/* As rm -r does: it removes a directory as soon as that is empty. */
static void remove_all(struct tree_model *model)
{
    for (unsigned i = model->count - 1; i > 0; i--) {
        for (unsigned at = i; at && model->names[at].present && model_remove(model, at);)
            at = model->names[at].parent;
    }
}

/* Flips a bit of a random object of this kind, or of a table. False if there is none. */
static bool damage(const struct medium *medium, struct rng *rng, unsigned kind)
{
    const struct geometry *geometry = &medium->geometry;
    const struct memory_device *memory = medium_memory(medium);
    uint64_t victim = 0;
    uint64_t seen = 0;
    for (uint64_t group = 0; group < geometry->groups; group++) {
        uint8_t pages[TABLE_PAGES_MAX][PAGE_BYTES];
        for (uint32_t i = 0; i < geometry->table_pages; i++)
            memcpy(pages[i], memory_page(memory, table_page(geometry, group, i)), PAGE_BYTES);
        CLEANUP(table_drop_at) struct table *table = NULL;
        assert_ok(table_unseal(medium, group, (uint8_t *)pages, &table));
        for (const struct placed *at = table->entries; at < table->entries + table->objects; at++) {
            if ((kind == DAMAGED_TABLE || at->ref.kind == kind) && rng_below(rng, ++seen) == 0)
                victim = kind == DAMAGED_TABLE ? table_page(geometry, group, 0)
                                               : group_page(geometry, group, at->seat[0]);
        }
    }
    memory_page(memory, victim)[0] ^= seen != 0;
    return seen != 0;
}

static struct tree_model *model_at_its_limits(struct rng *rng, step *theme)
{
    struct geometry geometry = random_geometry(rng);
    struct tree_model *model = model_new(geometry, PICK(rng, 0, 0, 1 << 20));
    model_open(model);
    run_bursts(model, rng, theme, BURSTS);
    model_close(model);
    return model;
}

static void test_whatever_is_made_can_be_deleted(void **state)
{
    (void)state;
    unsigned filled = 0;
    for (uint64_t seed = 1; seed <= test_scaled(12); seed++) {
        print_message("seed %u\n", (unsigned)seed);
        struct tree_model *model = model_at_its_limits(&(struct rng){seed}, themes[seed % THEMES]);
        filled += model->refusals > 0;
        model->refusals = 0;
        model_open(model);
        model_check(model, false);
        remove_all(model);
        model_close(model);
        assert_int_equal(model->refusals, 0);
        CLEANUP(medium_free) struct medium empty = medium_with_volume(model->medium.geometry);
        assert_int_equal(medium_difference(&model->medium, &empty), -1);
        model_free(model);
    }
    assert_true(filled > test_scaled(12) / 2);
}

static void test_damage_costs_only_what_needs_it(void **state)
{
    (void)state;
    unsigned kinds_damaged = 0;
    for (uint64_t seed = 1; seed <= test_scaled(15); seed++) {
        struct rng rng = {~seed};
        unsigned kind = OBJECT_DATA + seed % DAMAGED_TABLE;
        print_message("seed %u, kind %u\n", (unsigned)seed, kind);
        step *theme = kind == OBJECT_LINK_NODE ? link_files : themes[seed / DAMAGED_TABLE % THEMES];
        struct tree_model *model = model_at_its_limits(&rng, theme);
        model->has_damage = damage(&model->medium, &rng, kind);
        kinds_damaged |= (unsigned)model->has_damage << kind;
        model_open(model);
        model_check(model, kind != DAMAGED_TABLE);
        run_bursts(model, &rng, thin_out, BURSTS / 2);
        model_close(model);
        model_open(model);
        model_check(model, false);
        remove_all(model);
        model_close(model);
        model_free(model);
    }
    assert_int_equal(__builtin_popcount(kinds_damaged), DAMAGED_TABLE);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_whatever_is_made_can_be_deleted),
        cmocka_unit_test(test_damage_costs_only_what_needs_it),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
