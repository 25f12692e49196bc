#include "fs/store/relocation.h"

#include "fs/device/rescue.h"
#include "fs/store/script.h"

#include <errno.h>
#include <inttypes.h>

enum {
    /* A page of the script: its tag, the next page, two superblocks, and then text. */
    TEXT_AT = CRYPTO_TAG_SIZE + 8 + 2 * SUPERBLOCK_BYTES,
    TEXT_BYTES = PAGE_BYTES - TEXT_AT,
    STEP_EDITS_MAX = 128, /* so that a record's description takes one page */
    FREE_PAGES_MIN = 16,
};

/* What the superblock's three totals hold meanwhile: a page of the script, a stage, and the mark. A
 * stage between these two is one more than the number of edits that have been made. */
#define STAGE_WRITING UINT64_C(0)
#define STAGE_ERASING UINT64_MAX
#define RELOCATION_MARK UINT64_MAX

struct relocation {
    struct journal *journal;
    const struct medium *medium;
    struct superblock before;
    struct superblock after;
    struct buffer pages;  /* uint64_t: where the script lies, in order */
    struct buffer script; /* its text */
};

static void relocation_free(struct relocation *relocation)
{
    buffer_free(&relocation->pages);
    buffer_free(&relocation->script);
}

static uint64_t *script_pages(const struct relocation *relocation, size_t *count)
{
    *count = relocation->pages.size / sizeof(uint64_t);
    return (uint64_t *)relocation->pages.data;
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

static uint32_t step_edits(const struct geometry *geometry)
{
    return min_u64(geometry->journal_pages * 3 / 4, STEP_EDITS_MAX);
}

/* Has a transaction give a page new contents, or its filler for NULL. */
static void set_page(struct transaction *step, uint64_t page, const uint8_t *data)
{
    write_bytes(&step->pieces, &(struct piece){page, 1, PIECE_ERASED}, sizeof(struct piece));
    if (data)
        write_bytes(&step->pieces, &(struct piece){page, 1, PIECE_JOURNALED, data},
                    sizeof(struct piece));
}

/* Commits a transaction with this superblock, and empties it for the next. */
static int commit_step(struct journal *journal, struct transaction *step,
                       struct superblock superblock)
{
    TRY(write_end(&step->pieces));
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
static int write_script(struct relocation *relocation)
{
    size_t count;
    const uint64_t *pages = script_pages(relocation, &count);
    for (size_t i = count; i-- > 0;) {
        uint8_t page[PAGE_BYTES] = {0};
        uint8_t *text = page + CRYPTO_TAG_SIZE;
        store_uint(text, i + 1 < count ? pages[i + 1] : 0, 8);
        superblock_encode(&relocation->before, text + 8);
        superblock_encode(&relocation->after, text + 8 + SUPERBLOCK_BYTES);
        size_t start = min_u64(i * TEXT_BYTES, relocation->script.size);
        memcpy(page + TEXT_AT, relocation->script.data + start,
               min_u64(TEXT_BYTES, relocation->script.size - start));
        uint8_t context[8];
        struct seal seal = page_seal(relocation->medium, pages[i], context);
        size_t size = PAGE_BYTES - CRYPTO_TAG_SIZE;
        crypto_seal(&seal, text, size, text, size, page);

        CLEANUP(transaction_free) struct transaction step = {0};
        set_page(&step, pages[i], page);
        TRY(commit_step(relocation->journal, &step, marker(pages[i], i ? STAGE_WRITING : 1)));
    }
    return 0;
}

static int read_script(struct relocation *relocation, uint64_t page)
{
    const struct geometry *geometry = &relocation->medium->geometry;
    AUTO_FREE uint8_t *data = pages_alloc(1);
    if (!data)
        return -ENOMEM;
    CLEANUP(buffer_free) struct buffer reads = {0};
    uint64_t count = 0;
    do {
        if (!is_group_page(geometry, page) || ++count > geometry->pages)
            return -EBADMSG;
        view_gather(&relocation->journal->view, page, 1, data, &reads);
        TRY(extents_read(relocation->medium->device, &reads));
        uint8_t context[8];
        struct seal seal = page_seal(relocation->medium, page, context);
        struct reader reader = {data + CRYPTO_TAG_SIZE, PAGE_BYTES - CRYPTO_TAG_SIZE};
        TRY(crypto_unseal(&seal, data, reader.data, reader.left, data + CRYPTO_TAG_SIZE));
        write_bytes(&relocation->pages, &page, sizeof page);
        page = read_uint(&reader, 8);
        TRY(superblock_decode(geometry, &reader, &relocation->before));
        TRY(superblock_decode(geometry, &reader, &relocation->after));
        write_bytes(&relocation->script, reader.data, reader.left);
    } while (page);
    TRY(write_end(&relocation->pages));
    return write_end(&relocation->script);
}

/* Edits of pages that are gathered for one transaction. */
struct page_step {
    struct transaction transaction;
    struct buffer reads;
    uint8_t *data;
    uint32_t edits;
};

static void page_step_free(struct page_step *step)
{
    transaction_free(&step->transaction);
    buffer_free(&step->reads);
    free(step->data);
}

static int commit_edits(struct relocation *relocation, struct page_step *step, uint64_t done)
{
    struct view *view = &relocation->journal->view;
    if (step->edits == 0)
        return 0;
    step->edits = 0;
    TRY(extents_rescue(relocation->medium->device, &step->reads));
    return commit_step(relocation->journal, &step->transaction,
                       marker(view->superblock.objects, 1 + done));
}

/* Makes the script's edits of pages, but for the first `skip`, and sets how many it has. */
static int edit_pages(struct relocation *relocation, struct reader *script, uint64_t skip,
                      uint64_t *count)
{
    const struct geometry *geometry = &relocation->medium->geometry;
    CLEANUP(page_step_free) struct page_step step = {.data = pages_alloc(step_edits(geometry))};
    if (!step.data)
        return -ENOMEM;
    uint64_t spare = read_varint(script, UINT64_MAX);
    *count = read_varint(script, script->left);
    for (uint64_t i = 0; i < *count; i++) {
        uint64_t to = read_varint(script, UINT64_MAX);
        uint64_t from = read_varint(script, UINT64_MAX);
        if (!is_group_page(geometry, to) || (from && !is_group_page(geometry, from)))
            return -EBADMSG;
        if (i < skip)
            continue;
        /* A step reads what earlier steps left. Only the spare page is read after being written. */
        if (step.edits == step_edits(geometry) || from == spare)
            TRY(commit_edits(relocation, &step, i));
        uint8_t *data = step.data + (size_t)step.edits++ * PAGE_BYTES;
        if (from)
            view_gather(&relocation->journal->view, from, 1, data, &step.reads);
        set_page(&step.transaction, to, from ? data : NULL);
    }
    return commit_edits(relocation, &step, *count);
}

static int run_script(struct relocation *relocation)
{
    struct view *view = &relocation->journal->view;
    uint64_t done = view->superblock.pages - 1;
    struct reader script = {relocation->script.data, relocation->script.size};
    uint64_t edit;
    TRY(edit_pages(relocation, &script, done, &edit));
    for (uint64_t tables = read_varint(&script, script.left); tables; tables--, edit++) {
        CLEANUP(transaction_free) struct transaction step = {0};
        struct new_table *entry = buffer_extend(&step.tables, sizeof *entry);
        if (!entry)
            return -ENOMEM;
        TRY(script_read_table(&script, view, edit >= done, entry));
        if (entry->table)
            TRY(commit_step(relocation->journal, &step,
                            marker(view->superblock.objects, 1 + edit + 1)));
    }
    return script.failed ? -EBADMSG : 0;
}

/* Goes on from the stage that the view's superblock names, and ends by erasing the script. */
static int finish(struct relocation *relocation)
{
    uint64_t stage = relocation->journal->view.superblock.pages;
    if (stage != STAGE_WRITING && stage != STAGE_ERASING) {
        TRY(run_script(relocation));
        stage = STAGE_ERASING;
    }
    struct superblock last = stage == STAGE_WRITING ? relocation->before : relocation->after;
    size_t count;
    const uint64_t *pages = script_pages(relocation, &count);
    for (size_t i = 0; i < count; i++) {
        CLEANUP(transaction_free) struct transaction step = {0};
        set_page(&step, pages[i], NULL);
        TRY(commit_step(relocation->journal, &step,
                        i + 1 < count ? marker(pages[i + 1], stage) : last));
    }
    return 0;
}

int relocation_resume(struct journal *journal)
{
    CLEANUP(relocation_free) struct relocation relocation = {journal, journal->medium};
    TRY(read_script(&relocation, journal->view.superblock.objects));
    return finish(&relocation);
}

/* Takes the pages of a group that hold nothing now, and that nothing is moved to. */
static int take_free_pages(struct relocation *relocation, const struct transaction *transaction,
                           uint64_t group)
{
    const struct geometry *geometry = &relocation->medium->geometry;
    CLEANUP(table_drop_at) struct table *table = NULL;
    int result = view_table(&relocation->journal->view, group, &table);
    if (result < 0)
        return result == -EBADMSG || result == -EIO ? 0 : result;
    struct page_set used = table_used_pages(table);
    uint64_t first = group_page(geometry, group, 0);
    size_t count;
    const struct piece *pieces = transaction_pieces(transaction, &count);
    for (size_t i = 0; i < count; i++)
        if (pieces[i].source && page_group(geometry, pieces[i].page) == group)
            page_set_add(&used, pieces[i].page - first, pieces[i].pages);
    for (uint32_t slot = 0; slot < geometry->group_pages; slot++)
        if (!page_set_has(&used, slot))
            write_bytes(&relocation->pages, &(uint64_t){first + slot}, sizeof(uint64_t));
    return write_end(&relocation->pages);
}

/* Makes the text, with this spare page. */
static int compose_script(struct relocation *relocation, const struct transaction *transaction,
                          const struct buffer *edits, uint64_t spare)
{
    struct buffer *script = &relocation->script;
    const struct page_edit *edit = (const struct page_edit *)edits->data;
    size_t count = edits->size / sizeof *edit;
    script->size = 0;
    write_varint(script, spare);
    write_varint(script, count);
    for (size_t i = 0; i < count; i++) {
        write_varint(script, edit[i].to == SCRIPT_SPARE ? spare : edit[i].to);
        write_varint(script, edit[i].from == SCRIPT_SPARE ? spare : edit[i].from);
    }
    const struct new_table *tables = transaction_tables(transaction, &count);
    write_varint(script, count);
    for (size_t i = 0; i < count; i++) {
        CLEANUP(table_drop_at) struct table *old = NULL;
        TRY(view_table(&relocation->journal->view, tables[i].group, &old));
        script_write_table(script, tables[i].group, old, tables[i].table);
    }
    return write_end(script);
}

/* Makes the script, and chooses its pages. */
static int prepare(struct relocation *relocation, const struct transaction *transaction)
{
    const struct geometry *geometry = &relocation->medium->geometry;
    CLEANUP(buffer_free) struct buffer edits = {0};
    TRY(script_order(transaction, &edits));
    /* No page has a longer number than this, so the real text is no longer than this draft. */
    TRY(compose_script(relocation, transaction, &edits, geometry->pages));
    size_t needed = divide_up(relocation->script.size, TEXT_BYTES);
    for (uint64_t group = 0; relocation->pages.size / sizeof(uint64_t) <= needed; group++) {
        if (group == geometry->groups)
            return -ENOSPC;
        TRY(take_free_pages(relocation, transaction, group));
    }
    size_t count;
    uint64_t spare = script_pages(relocation, &count)[needed];
    relocation->pages.size = needed * sizeof(uint64_t);
    return compose_script(relocation, transaction, &edits, spare);
}

static int write_new_pieces(struct journal *journal, const struct transaction *transaction)
{
    CLEANUP(transaction_free) struct transaction step = {0};
    uint32_t edits = 0;
    size_t count;
    const struct piece *pieces = transaction_pieces(transaction, &count);
    for (const struct piece *piece = pieces; piece < pieces + count; piece++) {
        for (uint32_t i = 0; piece->data && i < piece->pages; i++) {
            set_page(&step, piece->page + i, piece->data + (size_t)i * PAGE_BYTES);
            if (++edits % step_edits(&journal->medium->geometry) == 0)
                TRY(commit_step(journal, &step, transaction->superblock));
        }
    }
    TRY(write_end(&step.pieces));
    return step.pieces.size ? commit_step(journal, &step, transaction->superblock) : 0;
}

int relocation_commit(struct journal *journal, const struct transaction *transaction)
{
    CLEANUP(relocation_free)
    struct relocation relocation = {journal, journal->medium, journal->view.superblock,
                                    transaction->superblock};
    TRY(prepare(&relocation, transaction));
    TRY(write_script(&relocation));
    view_begin_flux(&journal->view);
    int result = finish(&relocation);
    view_end_flux(&journal->view);
    return result < 0 ? result : write_new_pieces(journal, transaction);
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
