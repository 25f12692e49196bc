/* Old journal pages, put back on the very state that they followed. */
#include "fs/format/superblock.h"
#include "tests/support/model.h"
#include "tests/support/unit.h"

enum { GROUPS = 32, JOURNAL_PAGES = 400, COMMITS = 4 };

/* An image at rest, and the same after some commits and a crash. */
struct history {
    struct medium before;
    struct medium crashed;
    struct model *models[COMMITS + 1]; /* after each number of commits */
};

static struct geometry geometry_with_chunks(uint32_t chunk_size)
{
    struct geometry geometry = geometry_tiny(GROUPS);
    geometry.pages += JOURNAL_PAGES - geometry.journal_pages;
    geometry.journal_pages = JOURNAL_PAGES;
    geometry.chunk_size = chunk_size;
    assert_ok(geometry_derive(&geometry, NULL));
    return geometry;
}

static void history_make(struct history *history, uint64_t seed)
{
    struct geometry geometry = geometry_with_chunks(16384);
    history->crashed = medium_formatted(geometry);
    struct store *store = store_opened(&history->crashed, false);
    AUTO_FREE struct model *model = model_new(&geometry, seed);
    for (unsigned commits = 0; commits <= COMMITS; commits++) {
        /* Large commits go direct, some of them onto pages that an earlier one has freed. */
        bool large = commits == 0 || commits == 1 + seed % COMMITS;
        assert_ok(model_churn(model, store, commits ? 6 : 20, model->pages + 12));
        for (unsigned i = 0; large && i < 30; i++)
            assert_ok(model_put(model, store, model->length_max - i));
        assert_ok(model_commit(model, store));
        history->models[commits] = memcpy(malloc(sizeof *model), model, sizeof *model);
        if (commits == 0) {
            assert_ok(store_rest(store));
            history->before = medium_copy(&history->crashed);
        }
    }
    store_close(store);
    /* No checkpoint came between, so the chain starts from the image as it was before. */
    uint64_t page = superblock_page(&geometry, 0);
    assert_memory_equal(memory_page(medium_memory(&history->crashed), page),
                        memory_page(medium_memory(&history->before), page), PAGE_BYTES);
}

static void history_free(struct history *history)
{
    medium_free(&history->before);
    medium_free(&history->crashed);
    for (unsigned i = 0; i <= COMMITS; i++)
        free(history->models[i]);
}

/* Recovers an image, which must then be whole and canonical. Returns how many commits it has. */
static unsigned recover(const struct history *history, const struct medium *medium)
{
    struct store *store = store_opened(medium, false);
    struct store_state state;
    store_state(store, &state);
    unsigned commits = 0;
    while (commits < COMMITS && (history->models[commits]->pages != state.pages ||
                                 history->models[commits]->count != state.objects))
        commits++;
    model_assert_readable(history->models[commits], store);
    store_close(store);
    return commits;
}

static void test_no_part_of_an_old_chain_leaves_an_object_unreadable(void **state)
{
    (void)state;
    for (uint64_t seed = 0; seed < test_scaled(COMMITS); seed++) {
        struct history history;
        history_make(&history, seed);
        uint64_t start = history.before.geometry.journal_start;
        for (size_t pages = JOURNAL_PAGES; pages > 0; pages -= pages > 200 ? 100 : 4) {
            struct medium work = medium_copy(&history.before);
            memcpy(memory_page(medium_memory(&work), start),
                   memory_page(medium_memory(&history.crashed), start), pages * PAGE_BYTES);
            unsigned commits = recover(&history, &work);
            /* Commits before the large one are all in the journal, just as after a crash. */
            assert_true(commits <= seed % COMMITS);
            if (pages == JOURNAL_PAGES)
                assert_int_equal(medium_difference(&work, &history.before), -1);
            medium_free(&work);
        }
        history_free(&history);
    }
}

static void test_a_lost_or_damaged_direct_piece_does_not_undo_a_commit(void **state)
{
    (void)state;
    struct history history;
    history_make(&history, 0);
    const struct geometry *geometry = &history.before.geometry;
    unsigned tried = 0;
    for (uint64_t page = GROUPS_START; page < geometry->tables_start; page++) {
        const uint8_t *old = memory_page(medium_memory(&history.before), page);
        if (memcmp(old, memory_page(medium_memory(&history.crashed), page), PAGE_BYTES) == 0)
            continue;
        for (int lost = 0; lost < 2; lost++, tried++) {
            struct medium work = medium_copy(&history.crashed);
            memcpy(memory_page(medium_memory(&work), page), old, lost ? PAGE_BYTES : 100);
            struct store *store = store_opened(&work, true);
            struct store_state found;
            store_state(store, &found);
            assert_int_equal(found.pages, history.models[COMMITS]->pages);
            store_close(store);
            medium_free(&work);
        }
    }
    assert_true(tried > 40);
    history_free(&history);
}

static void release_from(struct model *model, struct store *store, size_t first)
{
    while (model->count > first)
        assert_ok(model_adjust(model, store, model->count - 1, -1));
    assert_ok(model_commit(model, store));
}

/* An object of seven pages takes eight, and is still authentic with a piece on the last. */
static void test_a_direct_piece_on_the_padding_of_an_old_object_is_no_old_chain(void **state)
{
    (void)state;
    for (uint64_t seed = 0; seed < 30; seed++) {
        CLEANUP(medium_free) struct medium medium = medium_formatted(geometry_with_chunks(32768));
        AUTO_FREE struct model *model = model_new(&medium.geometry, seed);
        struct store *store = store_opened(&medium, false);
        while (model->pages < medium.geometry.capacity * 5 / 6)
            assert_ok(model_put(model, store, 7 * PAGE_BYTES));
        assert_ok(model_commit(model, store));
        assert_ok(store_rest(store));

        release_from(model, store, 1);
        assert_ok(model_put(model, store, 100));
        for (unsigned i = 0; i < 14; i++)
            assert_ok(model_put(model, store, 8 * PAGE_BYTES));
        assert_ok(model_commit(model, store));
        release_from(model, store, 2);
        store_close(store);

        store = store_opened(&medium, false);
        struct store_state found;
        store_state(store, &found);
        assert_int_equal(found.pages, model->pages);
        store_close(store);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_no_part_of_an_old_chain_leaves_an_object_unreadable),
        cmocka_unit_test(test_a_lost_or_damaged_direct_piece_does_not_undo_a_commit),
        cmocka_unit_test(test_a_direct_piece_on_the_padding_of_an_old_object_is_no_old_chain),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
