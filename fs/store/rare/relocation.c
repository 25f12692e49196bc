#include "fs/store/rare/relocation.h"

#include "fs/store/rare/redo_draft.h"
#include "fs/store/rare/redo_log.h"

#include <errno.h>
#include <inttypes.h>

enum { FREE_PAGES_MIN = 8 };

/* What the superblock's three totals hold meanwhile: a page of the log, a stage, and the mark.
 */
#define STAGE_WRITING UINT64_C(0)
#define STAGE_PARKING UINT64_C(1)
#define STAGE_EDITING UINT64_C(2) /* plus the number of edits that have been made */
#define STAGE_ERASING UINT64_MAX
#define RELOCATION_MARK UINT64_MAX

struct relocation {
    struct journal *journal;
    const struct medium *medium;
    struct superblock before;
    struct superblock after;
    page_vector pages; /* where the log lies, in order */
    struct buffer log; /* its text */
};

static void relocation_free(struct relocation *relocation)
{
    vector_free(&relocation->pages);
    buffer_free(&relocation->log);
}

static struct superblock marker(uint64_t page, uint64_t stage)
{
    return (struct superblock){{{0}}, true, page, stage, RELOCATION_MARK};
}

bool relocation_is_pending(const struct superblock *superblock)
{
    return ref_is_null(&superblock->root) && superblock->loose &&
           superblock->charged_pages == RELOCATION_MARK;
}

static bool is_group_page(const struct geometry *geometry, uint64_t page)
{
    return page >= GROUPS_START && page < geometry->tables_start;
}

/* A page of the log has its tag, the next page and two superblocks, and then so much text. */
static size_t text_bytes(const struct geometry *geometry)
{
    return PAGE_BYTES - CRYPTO_TAG_SIZE - 8 - 2 * superblock_bytes(geometry);
}

/* Commits a transaction with this superblock, and empties it for the next. */
static int commit_step(struct journal *journal, struct transaction *step,
                       struct superblock superblock)
{
    step->superblock = superblock;
    TRY(journal_commit(journal, step));
    transaction_free(step);
    *step = (struct transaction){0};
    return 0;
}

static struct seal page_seal(const struct medium *medium, uint64_t page, uint8_t context[8])
{
    store_uint(context, page, 8);
    return (struct seal){medium->keys, SEAL_JOURNAL, context, 8};
}

/* Last page first, so that the superblock always leads to every page that must be erased. */
static int write_log(struct relocation *relocation)
{
    const struct geometry *geometry = &relocation->medium->geometry;
    size_t count = relocation->pages.count;
    const uint64_t *pages = relocation->pages.items;
    for (size_t i = count; i-- > 0;) {
        uint8_t page[PAGE_BYTES] = {0};
        uint8_t *text = page + CRYPTO_TAG_SIZE;
        uint8_t *out = put_uint(text, i + 1 < count ? pages[i + 1] : 0, 8);
        out = superblock_encode(geometry, &relocation->before, out);
        out = superblock_encode(geometry, &relocation->after, out);
        size_t start = min_u64(i * text_bytes(geometry), relocation->log.size);
        memcpy(out, relocation->log.data + start,
               min_u64(text_bytes(geometry), relocation->log.size - start));
        uint8_t context[8];
        struct seal seal = page_seal(relocation->medium, pages[i], context);
        size_t size = PAGE_BYTES - CRYPTO_TAG_SIZE;
        crypto_seal(&seal, text, size, text, size, page);

        CLEANUP(transaction_free) struct transaction step = {0};
        TRY(transaction_set_page(&step, pages[i], page));
        TRY(commit_step(relocation->journal, &step,
                        marker(pages[i], i ? STAGE_WRITING : STAGE_PARKING)));
    }
    return 0;
}

static int read_log(struct relocation *relocation, uint64_t page)
{
    const struct geometry *geometry = &relocation->medium->geometry;
    AUTO_FREE uint8_t *data = pages_alloc(1);
    if (!data)
        return -ENOMEM;
    CLEANUP(extents_free) struct extents reads = {0};
    uint64_t count = 0;
    do {
        if (!is_group_page(geometry, page) || ++count > geometry->pages)
            return -ERR_DAMAGED;
        view_gather(&relocation->journal->view, page, 1, data, &reads);
        TRY(extents_read(relocation->medium->device, &reads));
        uint8_t context[8];
        struct seal seal = page_seal(relocation->medium, page, context);
        struct reader reader = {data + CRYPTO_TAG_SIZE, PAGE_BYTES - CRYPTO_TAG_SIZE};
        TRY(crypto_unseal(&seal, data, reader.data, reader.left, data + CRYPTO_TAG_SIZE));
        TRY(vector_push(&relocation->pages, page));
        page = read_uint(&reader, 8);
        TRY(superblock_decode(geometry, &reader, &relocation->before));
        TRY(superblock_decode(geometry, &reader, &relocation->after));
        write_bytes(&relocation->log, reader.data, reader.left);
    } while (page);
    return write_end(&relocation->log);
}

/* Edits of pages that are gathered for one transaction. */
struct page_step {
    struct transaction transaction;
    struct extents reads;
    uint8_t *data;
    uint32_t edits;
};

static void page_step_free(struct page_step *step)
{
    transaction_free(&step->transaction);
    extents_free(&step->reads);
    free(step->data);
}

static int commit_edits(struct relocation *relocation, struct page_step *step, uint64_t done)
{
    struct view *view = &relocation->journal->view;
    if (step->edits == 0)
        return 0;
    step->edits = 0;
    TRY(extents_read(relocation->medium->device, &step->reads));
    return commit_step(relocation->journal, &step->transaction,
                       marker(view->superblock.objects, STAGE_EDITING + done));
}

/* Makes the log's edits of pages, but for the first `skip`, and sets how many it has. */
static int edit_pages(struct relocation *relocation, struct reader *log, uint64_t skip,
                      uint64_t *count)
{
    const struct geometry *geometry = &relocation->medium->geometry;
    CLEANUP(page_step_free)
    struct page_step step = {.data = pages_alloc(journal_step_pages(relocation->journal))};
    if (!step.data)
        return -ENOMEM;
    uint64_t spare = read_varint(log, UINT64_MAX);
    *count = read_varint(log, log->left);
    for (uint64_t i = 0; i < *count; i++) {
        uint64_t to = read_varint(log, UINT64_MAX);
        uint64_t from = read_varint(log, UINT64_MAX);
        if (!is_group_page(geometry, to) || (from && !is_group_page(geometry, from)))
            return -ERR_DAMAGED;
        if (i < skip)
            continue;
        /* A step reads what earlier steps left. Only the spare page is read after being written. */
        if (step.edits == journal_step_pages(relocation->journal) || from == spare)
            TRY(commit_edits(relocation, &step, i));
        uint8_t *data = step.data + (size_t)step.edits++ * PAGE_BYTES;
        if (from)
            view_gather(&relocation->journal->view, from, 1, data, &step.reads);
        TRY(transaction_set_page(&step.transaction, to, from ? data : NULL));
    }
    return commit_edits(relocation, &step, *count);
}

static int run_log(struct relocation *relocation, struct reader log)
{
    struct view *view = &relocation->journal->view;
    uint64_t done = view->superblock.pages - STAGE_EDITING;
    uint64_t edit;
    TRY(edit_pages(relocation, &log, done, &edit));
    for (uint64_t tables = read_varint(&log, log.left); tables; tables--, edit++) {
        CLEANUP(transaction_free) struct transaction step = {0};
        TRY(vector_push(&step.tables, (struct new_table){0}));
        struct new_table *entry = step.tables.items;
        TRY(redo_log_read_table(&log, view, edit >= done, entry));
        /* A lost table misses its edit, so the tree must not vouch for it if it turns up again. */
        if (!entry->table && edit >= done)
            table_tree_free(&view->tree);
        if (entry->table)
            TRY(commit_step(relocation->journal, &step,
                            marker(view->superblock.objects, STAGE_EDITING + edit + 1)));
    }
    return log.failed ? -ERR_DAMAGED : 0;
}

/* Goes on from the stage that the view's superblock names, and ends by erasing the log. */
static int finish(struct relocation *relocation)
{
    struct journal *journal = relocation->journal;
    uint64_t stage = journal->view.superblock.pages;
    if (stage != STAGE_WRITING && stage != STAGE_ERASING) {
        struct reader log = {relocation->log.data, relocation->log.size};
        AUTO_VECTOR piece_vector parked = {0};
        for (uint64_t count = read_varint(&log, log.left); count; count--) {
            struct piece page = {read_varint(&log, UINT64_MAX)};
            if (!is_group_page(&relocation->medium->geometry, page.page))
                return -ERR_DAMAGED;
            TRY(vector_push(&parked, page));
        }
        TRY(stage == STAGE_PARKING ? journal_set_pages(journal, &parked, journal->view.superblock)
                                   : run_log(relocation, log));
        stage = stage == STAGE_PARKING ? STAGE_WRITING : STAGE_ERASING;
    }
    struct superblock last = stage == STAGE_WRITING ? relocation->before : relocation->after;
    size_t count = relocation->pages.count;
    const uint64_t *pages = relocation->pages.items;
    for (size_t i = 0; i < count; i++) {
        CLEANUP(transaction_free) struct transaction step = {0};
        TRY(transaction_set_page(&step, pages[i], NULL));
        TRY(commit_step(relocation->journal, &step,
                        i + 1 < count ? marker(pages[i + 1], stage) : last));
    }
    return 0;
}

int relocation_resume(struct journal *journal)
{
    CLEANUP(relocation_free) struct relocation relocation = {journal, journal->medium};
    TRY(read_log(&relocation, journal->view.superblock.objects));
    return finish(&relocation);
}

int relocation_commit(struct journal *journal, const struct transaction *transaction)
{
    CLEANUP(redo_draft_free) struct redo_draft draft = {0};
    TRY(redo_draft_make(&journal->view, transaction, text_bytes(&journal->medium->geometry),
                        &draft));
    struct relocation relocation = {
        journal,     journal->medium, journal->view.superblock, transaction->superblock,
        draft.pages, draft.text};
    TRY(write_log(&relocation));
    TRY(journal_set_pages(journal, &draft.parked,
                          marker(journal->view.superblock.objects, STAGE_EDITING)));
    view_begin_move(&journal->view);
    int result = finish(&relocation);
    view_end_move(&journal->view);
    return result;
}

int relocation_check_geometry(const struct geometry *geometry, struct cause *cause)
{
    uint64_t group_pages = geometry->groups * geometry->group_pages;
    /* Every page and table at once, with an intent before them. A piece is described in 11 bytes,
     * and comes up at most three times. */
    uint64_t whole = geometry->capacity + geometry->groups * geometry->table_pages + 3 +
                     divide_up(3 * 11 * geometry->capacity, PAGE_BYTES);
    if (group_pages - geometry->capacity >= FREE_PAGES_MIN || geometry->journal_pages >= whole)
        return 0;
    return cause_set(cause, -EINVAL,
                     "the journal is too small: with so few groups it needs %" PRIu64 " pages",
                     whole);
}
