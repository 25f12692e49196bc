#include "tests/support/model.h"

#include "fs/util/cleanup.h"
#include "tests/support/unit.h"

struct model *model_new(const struct geometry *geometry, uint64_t seed)
{
    struct model *model = calloc(1, sizeof *model);
    assert_non_null(model);
    model->rng.state = seed;
    model->length_max = geometry->object_pages_max * PAGE_BYTES;
    return model;
}

void model_plaintext(const struct model_object *object, uint8_t *out)
{
    rng_fill(&(struct rng){object->seed}, out, object->ref.length);
    if (object->version)
        rng_fill(&(struct rng){object->seed + object->version}, out + 100, REF_SIZE);
}

static int put_object(struct store *store, struct model_object *object)
{
    AUTO_FREE uint8_t *plain = malloc(object->ref.length);
    model_plaintext(object, plain);
    return store_put(store, object->ref.kind, plain, object->ref.length, &object->ref);
}

int model_put_object(struct model *model, struct store *store, struct model_object object)
{
    assert_true(model->count < MODEL_OBJECTS_MAX);
    model->objects[model->count] = object;
    model->pages += object_pages(object.ref.length);
    return put_object(store, &model->objects[model->count++]);
}

int model_put(struct model *model, struct store *store, uint32_t length)
{
    struct model_object object = {.seed = rng_next(&model->rng), .count = 1};
    object.ref.length = length;
    object.ref.kind = OBJECT_DATA + rng_below(&model->rng, OBJECT_ROOT);
    return model_put_object(model, store, object);
}

int model_adjust(struct model *model, struct store *store, size_t index, int64_t change)
{
    struct model_object *object = &model->objects[index];
    if (change == 1 && rng_below(&model->rng, 2))
        TRY(put_object(store, object));
    else
        TRY(store_adjust(store, &object->ref, change));
    object->count += change;
    if (object->count == 0) {
        model->pages -= object_pages(object->ref.length);
        *object = model->objects[--model->count];
    }
    return 0;
}

static uint32_t random_length(struct model *model)
{
    switch (rng_below(&model->rng, 4)) {
    case 0:
        return 16 + rng_below(&model->rng, PAGE_BYTES - 16);
    case 1:
        return PAGE_BYTES * (1 + rng_below(&model->rng, model->length_max / PAGE_BYTES));
    default:
        return 16 + rng_below(&model->rng, model->length_max - 16);
    }
}

int model_churn(struct model *model, struct store *store, unsigned changes, uint64_t target)
{
    for (; changes; changes--) {
        uint32_t length = random_length(model);
        uint64_t choice = rng_below(&model->rng, 10);
        size_t index = model->count ? rng_below(&model->rng, model->count) : 0;
        if (choice >= 3 && model->pages + object_pages(length) <= target)
            TRY(model_put(model, store, length));
        else if (model->count && choice == 0 && !model->single_uses)
            TRY(model_adjust(model, store, index, 1));
        else if (model->count)
            TRY(model_adjust(model, store, index, -1));
    }
    return 0;
}

int model_commit(struct model *model, struct store *store)
{
    model->root = model->count ? model->objects[0].ref : (struct ref){0};
    TRY(store_freeze(store, &model->root, false));
    return store_commit(store);
}

struct store *store_opened(const struct medium *medium, bool read_only)
{
    struct store *store = NULL;
    assert_ok(store_open(medium, &(struct store_options){read_only}, &store, NULL));
    return store;
}

struct medium medium_formatted(struct geometry geometry)
{
    struct medium medium = medium_new(geometry);
    assert_ok(store_format(&medium, NULL));
    return medium;
}

void model_assert_readable(const struct model *model, struct store *store)
{
    AUTO_FREE uint8_t *got = pages_alloc(model->length_max / PAGE_BYTES);
    AUTO_FREE uint8_t *expected = malloc(model->length_max);
    for (size_t i = 0; i < model->count; i++) {
        model_plaintext(&model->objects[i], expected);
        assert_ok(store_get(store, &model->objects[i].ref, got));
        assert_ok(memcmp(got, expected, model->objects[i].ref.length));
    }
}

/* The definition. */

struct defined {
    const struct medium *medium;
    uint8_t *image;
    struct model_object *objects; /* in placement order */
    size_t count;
    uint64_t *group_of;
    uint32_t *passed;
};

static uint32_t pages_of(const struct model_object *object)
{
    uint32_t pages = (object->ref.length + PAGE_BYTES - 1) / PAGE_BYTES;
    while (__builtin_popcount(pages) > 2)
        pages++;
    return pages;
}

static int compare_objects(const void *a, const void *b)
{
    if (pages_of(a) != pages_of(b))
        return pages_of(a) > pages_of(b) ? -1 : 1;
    uint8_t refs[2][REF_SIZE];
    ref_encode(&((const struct model_object *)a)->ref, refs[0]);
    ref_encode(&((const struct model_object *)b)->ref, refs[1]);
    return memcmp(refs[0], refs[1], REF_SIZE);
}

static void define_groups(struct defined *d, struct model_events *events)
{
    const struct geometry *geometry = &d->medium->geometry;
    AUTO_FREE uint32_t *used = calloc(geometry->groups, sizeof *used);
    for (size_t i = 0; i < d->count; i++) {
        uint64_t group = load_uint(d->objects[i].ref.label + 8, 8) % geometry->groups;
        while (used[group] + pages_of(&d->objects[i]) > geometry->group_pages) {
            d->passed[group]++;
            group = (group + 1) % geometry->groups;
            events->overflows++;
            events->wraps += group == 0;
        }
        used[group] += pages_of(&d->objects[i]);
        d->group_of[i] = group;
    }
}

static void define_piece(struct defined *d, size_t index, uint32_t size, bool *taken)
{
    const struct model_object *object = &d->objects[index];
    uint32_t group_pages = d->medium->geometry.group_pages;
    uint64_t step = load_uint(object->ref.label + 6, 2) | 1;
    uint64_t probe = load_uint(object->ref.label + 4, 2);
    while (memchr(taken + size * (probe % (group_pages / size)), true, size))
        probe += step;
    uint64_t seat = size * (probe % (group_pages / size));
    memset(taken + seat, true, size);

    uint8_t context[4] = {[3] = object->ref.kind};
    store_uint(context, object->ref.length, 3);
    size_t padded = pages_of(object) * (size_t)PAGE_BYTES;
    AUTO_FREE uint8_t *text = malloc(padded);
    uint8_t label[LABEL_SIZE];
    model_plaintext(object, text);
    crypto_seal(&(struct seal){d->medium->keys, SEAL_OBJECT, context, 4}, text, object->ref.length,
                text, padded, label);
    assert_memory_equal(label, object->ref.label, LABEL_SIZE);
    size_t before = pages_of(object) & ~(2 * size - 1);
    memcpy(d->image + (16 + d->group_of[index] * group_pages + seat) * PAGE_BYTES,
           text + before * PAGE_BYTES, size * (size_t)PAGE_BYTES);
}

/* Puts tag and ciphertext on the fewest pages, `stride` apart. */
static void define_sealed(struct defined *d, enum seal_purpose purpose, uint64_t number,
                          const struct buffer *plain, uint64_t page, uint64_t stride)
{
    uint8_t context[8];
    store_uint(context, number, 8);
    size_t pages = divide_up(16 + plain->size, PAGE_BYTES);
    AUTO_FREE uint8_t *out = malloc(pages * PAGE_BYTES);
    crypto_seal(&(struct seal){d->medium->keys, purpose, context, 8}, plain->data, plain->size,
                out + 16, pages * PAGE_BYTES - 16, out);
    for (size_t i = 0; i < pages; i++)
        memcpy(d->image + (page + i * stride) * PAGE_BYTES, out + i * PAGE_BYTES, PAGE_BYTES);
}

static void define_group(struct defined *d, uint64_t group)
{
    const struct geometry *geometry = &d->medium->geometry;
    bool taken[1024] = {0};
    for (uint32_t size = 1024; size; size /= 2)
        for (size_t i = 0; i < d->count; i++)
            if (d->group_of[i] == group && pages_of(&d->objects[i]) & size)
                define_piece(d, i, size, taken);

    CLEANUP(buffer_free) struct buffer table = {0};
    write_uint(&table, 0, 4);
    write_uint(&table, d->passed[group], 4);
    for (size_t i = 0; i < d->count; i++) {
        if (d->group_of[i] == group) {
            write_ref(&table, &d->objects[i].ref);
            write_uint(&table, d->objects[i].count, 8);
        }
    }
    store_uint(table.data, (table.size - 8) / 28, 4);
    define_sealed(d, SEAL_TABLE, group, &table,
                  16 + geometry->groups * geometry->group_pages + group, geometry->groups);
}

/* Returns the page whose tag is the top. Each level's tags lie a page apart, as do the tables'. */
static uint64_t define_tree(struct defined *d)
{
    const struct geometry *geometry = &d->medium->geometry;
    uint64_t below = 16 + geometry->groups * geometry->group_pages;
    uint64_t count = geometry->groups;
    uint64_t page = below + geometry->groups * geometry->table_pages;
    uint64_t number = geometry->groups;
    do {
        uint64_t level = page;
        for (uint64_t first = 0; first < count; first += 255) {
            CLEANUP(buffer_free) struct buffer tags = {0};
            for (uint64_t i = first; i < min_u64(first + 255, count); i++)
                write_bytes(&tags, d->image + (below + i) * PAGE_BYTES, 16);
            define_sealed(d, SEAL_TABLE, number++, &tags, page++, 0);
        }
        below = level;
        count = page - level;
    } while (count > 1);
    return below;
}

static void define_superblocks(struct defined *d, const struct ref *root)
{
    uint64_t pages = 0;
    uint64_t charged = 0;
    for (const struct model_object *at = d->objects; at < d->objects + d->count; at++) {
        pages += pages_of(at);
        charged += pages_of(at) * (at->ref.kind == 3 || at->ref.kind == 4 ? at->count : 1);
    }
    CLEANUP(buffer_free) struct buffer plain = {0};
    write_ref(&plain, root);
    write_uint(&plain, 0, 4);
    write_uint(&plain, d->count, 8);
    write_uint(&plain, pages, 8);
    write_uint(&plain, charged, 8);
    if (d->medium->geometry.format == 2)
        write_bytes(&plain, d->image + define_tree(d) * PAGE_BYTES, 16);
    define_sealed(d, SEAL_SUPERBLOCK, 0, &plain, 1, 0);
    define_sealed(d, SEAL_SUPERBLOCK, 1, &plain, d->medium->geometry.pages - 2, 0);
}

void model_assert_image(const struct model *model, const struct medium *medium,
                        struct model_events *events)
{
    const struct geometry *geometry = &medium->geometry;
    AUTO_FREE uint8_t *image = calloc(geometry->pages, PAGE_BYTES);
    AUTO_FREE struct model_object *objects = calloc(model->count + 1, sizeof *objects);
    AUTO_FREE uint64_t *group_of = calloc(model->count + 1, sizeof *group_of);
    AUTO_FREE uint32_t *passed = calloc(geometry->groups, sizeof *passed);
    struct defined d = {medium, image, objects, model->count, group_of, passed};

    crypto_filler(medium->keys, geometry->pages, PAGE_BYTES, image + PAGE_BYTES,
                  (geometry->pages - 2) * PAGE_BYTES);
    memcpy(objects, model->objects, model->count * sizeof *objects);
    qsort(objects, model->count, sizeof *objects, compare_objects);
    define_groups(&d, events ? events : &(struct model_events){0});
    for (uint64_t group = 0; group < geometry->groups; group++)
        define_group(&d, group);
    define_superblocks(&d, &model->root);

    for (uint64_t page = 0; page < geometry->pages; page++)
        if (memcmp(image + page * PAGE_BYTES, memory_page(medium_memory(medium), page),
                   PAGE_BYTES) != 0)
            fail_msg("page %llu is not as defined", (unsigned long long)page);
}
