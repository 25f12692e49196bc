#include "fs/journal/journal.h"

#include "fs/format/filler.h"
#include "fs/journal/trust.h"
#include "fs/util/thread.h"

#include <errno.h>

/* Below this many pages, writing them twice is quicker than two more flushes. */
enum { DIRECT_PAGES_MIN = 128 };
enum { STEP_PAGES_MAX = 128 };

int journal_init(struct journal *journal, const struct medium *medium, size_t cache_bytes)
{
    uint32_t pages = medium->geometry.journal_pages;
    *journal = (struct journal){medium, .frames = pages_alloc(pages), .limit = pages - LEASE_PAGES};
    TRY(view_init(&journal->view, medium, journal->frames, cache_bytes));
    return journal->frames ? writer_init(&journal->writer, medium) : -ENOMEM;
}

void journal_free(struct journal *journal)
{
    view_free(&journal->view);
    writer_free(&journal->writer);
    vector_free(&journal->direct_pages);
    free(journal->frames);
}

static int flush(const struct journal *journal)
{
    return journal->medium->device->flush(journal->medium->device);
}

/* Where the next frame goes, on the device and in memory. */
static struct extent next_frame(const struct journal *journal, uint32_t pages)
{
    return (struct extent){journal->medium->geometry.journal_start + journal->used, pages,
                           journal->frames + (size_t)journal->used * PAGE_BYTES};
}

static struct seal next_seal(const struct journal *journal)
{
    return (struct seal){journal->medium->keys, SEAL_JOURNAL, journal->last_tag, CRYPTO_TAG_SIZE};
}

static uint64_t frame_pages(const struct journal *journal, const struct transaction *transaction)
{
    return transaction_frame_pages(&journal->medium->geometry, transaction);
}

static size_t text_bytes(const struct extent *frame)
{
    return (size_t)frame->pages * PAGE_BYTES - CRYPTO_TAG_SIZE;
}

static void advance(struct journal *journal, const struct extent *frame)
{
    memcpy(journal->last_tag, frame->data, CRYPTO_TAG_SIZE);
    journal->used += frame->pages;
    journal->dirty = max_u64(journal->dirty, journal->used);
}

static void rewind_journal(struct journal *journal)
{
    memset(journal->last_tag, 0, CRYPTO_TAG_SIZE);
    journal->used = 0;
}

static int note_direct_pieces(struct journal *journal, const struct transaction *transaction)
{
    size_t count = transaction->pieces.count;
    const struct piece *pieces = transaction->pieces.items;
    for (size_t i = 0; i < count; i++) {
        if (pieces[i].fate == PIECE_DIRECT)
            TRY(vector_push(&journal->direct_pages, pieces[i].page));
    }
    return 0;
}

/* Returns 1 after installing a frame, or 0 at the end of the chain. */
static int replay_frame(struct journal *journal)
{
    const struct medium *medium = journal->medium;
    uint32_t room = medium->geometry.journal_pages - journal->used;
    if (room == 0)
        return 0;
    struct extent frame = next_frame(journal, 1);
    TRY(device_read(medium->device, &frame, 1));
    struct seal seal = next_seal(journal);
    uint8_t *text = frame.data + CRYPTO_TAG_SIZE;
    uint8_t head[4];
    crypto_peek(&seal, frame.data, text, sizeof head, head);
    frame.pages = transaction_peek_pages(head);
    if (frame.pages == 0 || frame.pages > room)
        return 0;
    if (frame.pages > 1)
        TRY(device_read(medium->device, &frame, 1));
    if (crypto_unseal(&seal, frame.data, text, text_bytes(&frame), text) < 0)
        return 0;

    CLEANUP(transaction_free) struct transaction transaction = {0};
    TRY(transaction_decode(&medium->geometry, frame.data, frame.pages, &journal->epoch,
                           &transaction));
    view_tag_tables(&journal->view, &transaction);
    TRY(view_install(&journal->view, &transaction));
    TRY(note_direct_pieces(journal, &transaction));
    advance(journal, &frame);
    return 1;
}

static int find_residue(struct journal *journal)
{
    const struct medium *medium = journal->medium;
    for (uint32_t end = medium->geometry.journal_pages; end > journal->dirty;) {
        uint32_t pages = min_u64(end - journal->dirty, journal->writer.scratch_pages);
        struct extent part = {medium->geometry.journal_start + end - pages, pages,
                              journal->writer.scratch};
        TRY(device_read(medium->device, &part, 1));
        for (; pages > 0; pages--, end--) {
            if (!filler_matches(medium, part.page + pages - 1,
                                part.data + (size_t)(pages - 1) * PAGE_BYTES)) {
                journal->dirty = end;
                return 0;
            }
        }
    }
    return 0;
}

int journal_replay(struct journal *journal)
{
    int result;
    do
        result = replay_frame(journal);
    while (result > 0);
    return result < 0 ? result : find_residue(journal);
}

void journal_disown(struct journal *journal)
{
    overlay_clear(&journal->view.overlay, NULL, NULL);
    rewind_journal(journal);
}

static int write_in_place(struct journal *journal)
{
    struct writer *writer = &journal->writer;
    TRY(overlay_write(&journal->view.overlay, writer));
    TRY(trust_write_tree(&journal->view, writer));
    for (unsigned copy = 0; copy < SUPERBLOCK_COPIES; copy++) {
        uint8_t *page;
        TRY(writer_reserve(writer, 1, &page));
        superblock_seal(journal->medium, copy, &journal->view.superblock, page);
        extents_add(&writer->writes, superblock_page(&journal->medium->geometry, copy), 1, page);
    }
    return writer_drain(writer);
}

static int erase_journal(struct journal *journal, uint32_t pages)
{
    TRY(writer_fill(&journal->writer, journal->medium->geometry.journal_start, pages));
    TRY(writer_drain(&journal->writer));
    TRY(flush(journal));
    if (pages >= journal->dirty)
        journal->dirty = 0;
    return 0;
}

/* Empties the journal. Erasing the first page breaks the chain, and so cancels every frame. */
static int checkpoint(struct journal *journal)
{
    TRY(write_in_place(journal));
    TRY(flush(journal));
    view_settle(&journal->view);
    rewind_journal(journal);
    return erase_journal(journal, 1);
}

int journal_rest(struct journal *journal)
{
    if (journal->used)
        TRY(checkpoint(journal));
    if (journal->dirty)
        TRY(erase_journal(journal, journal->dirty));
    return device_release(journal->medium->device);
}

/* Copies the journaled pieces into their frame, and points them at the copies. */
static int gather_journaled(struct journal *journal, struct transaction *transaction, uint8_t *out)
{
    struct extents *reads = &journal->writer.reads;
    size_t count = transaction->pieces.count;
    struct piece *pieces = transaction->pieces.items;
    for (size_t i = 0; i < count; i++) {
        struct piece *piece = &pieces[i];
        if (piece->fate != PIECE_JOURNALED)
            continue;
        if (piece->data)
            memcpy(out, piece->data, (size_t)piece->pages * PAGE_BYTES);
        else
            overlay_gather(&journal->view.overlay, piece->source, piece->pages, out, reads);
        piece->data = out;
        out += (size_t)piece->pages * PAGE_BYTES;
    }
    return extents_read(journal->medium->device, reads);
}

/* A frame on its way to the device. The overlay will read the journaled pieces from its plaintext,
 * so one that is too large for the scratch space is encrypted where it lies, and decrypted again.
 */
struct frame {
    struct seal seal;
    struct extent plain;
    uint8_t *sealed;
    bool has_sealer;
    pthread_t sealer;
};

static void frame_seal(const struct frame *frame)
{
    size_t bytes = text_bytes(&frame->plain);
    crypto_seal(&frame->seal, frame->plain.data + CRYPTO_TAG_SIZE, bytes,
                frame->sealed + CRYPTO_TAG_SIZE, bytes, frame->sealed);
}

static void *frame_run_sealer(void *frame)
{
    thread_stand_back();
    frame_seal(frame);
    return NULL;
}

static void frame_await_sealer(struct frame *frame)
{
    if (frame->has_sealer)
        pthread_join(frame->sealer, NULL);
    frame->has_sealer = false;
}

/* A large frame takes as long to seal as the direct pieces take to write, so a thread does that
 * meanwhile. */
static int frame_begin(struct journal *journal, struct transaction *transaction,
                       struct frame *frame)
{
    if (journal->used == 0) {
        journal->epoch.base = journal->view.superblock;
        TRY(crypto_random(journal->epoch.nonce, EPOCH_BYTES));
    }
    struct extent plain = next_frame(journal, frame_pages(journal, transaction));
    *frame = (struct frame){next_seal(journal), plain, plain.data};
    uint8_t *journaled =
        transaction_encode(&journal->medium->geometry, transaction, &journal->epoch, plain.data);
    TRY(gather_journaled(journal, transaction, journaled));
    if (plain.pages > journal->writer.scratch_pages && transaction_pages(transaction, PIECE_DIRECT))
        frame->has_sealer = thread_start(&frame->sealer, "frame", frame_run_sealer, frame) == 0;
    return 0;
}

static int frame_write(struct journal *journal, struct frame *frame)
{
    const struct extent *plain = &frame->plain;
    if (plain->pages <= journal->writer.scratch_pages)
        TRY(writer_reserve(&journal->writer, plain->pages, &frame->sealed));
    if (!frame->has_sealer)
        frame_seal(frame);
    frame_await_sealer(frame);
    extents_add(&journal->writer.writes, plain->page, plain->pages, frame->sealed);
    TRY(writer_drain(&journal->writer));

    uint8_t *text = plain->data + CRYPTO_TAG_SIZE;
    if (frame->sealed == plain->data)
        crypto_peek(&frame->seal, plain->data, text, text_bytes(plain), text);
    else
        memcpy(plain->data, frame->sealed, CRYPTO_TAG_SIZE);
    advance(journal, plain);
    return 0;
}

static int write_direct(struct journal *journal, const struct transaction *transaction)
{
    struct writer *writer = &journal->writer;
    size_t count = transaction->pieces.count;
    const struct piece *pieces = transaction->pieces.items;
    for (size_t i = 0; i < count; i++) {
        const struct piece *piece = &pieces[i];
        if (piece->fate != PIECE_DIRECT)
            continue;
        uint8_t *moved = NULL;
        if (!piece->data) {
            TRY(writer_reserve(writer, piece->pages, &moved));
            overlay_gather(&journal->view.overlay, piece->source, piece->pages, moved,
                           &writer->reads);
        }
        extents_add(&writer->writes, piece->page, piece->pages, moved ? moved : piece->data);
    }
    return writer_drain(writer);
}

/* Decides whether the pieces that could skip the journal do. If so, makes the intent: a
 * transaction that does nothing but erase the pages that they are bound for. */
static int plan_intent(const struct journal *journal, struct transaction *transaction,
                       struct transaction *intent)
{
    uint32_t room = journal->medium->geometry.journal_pages;
    uint64_t pages = transaction_pages(transaction, PIECE_DIRECT);
    bool direct = pages >= min_u64(DIRECT_PAGES_MIN, room / 4) ||
                  pages + frame_pages(journal, transaction) > room;
    intent->superblock = journal->view.superblock;
    size_t count = transaction->pieces.count;
    struct piece *pieces = transaction->pieces.items;
    for (size_t i = 0; i < count; i++) {
        if (pieces[i].fate != PIECE_DIRECT)
            continue;
        struct piece erased = {pieces[i].page, pieces[i].pages, PIECE_ERASED};
        if (direct)
            TRY(vector_push(&intent->pieces, erased));
        else
            pieces[i].fate = PIECE_JOURNALED;
    }
    return 0;
}

static int make_room(struct journal *journal, const struct transaction *transaction,
                     const struct transaction *intent)
{
    uint32_t room = journal->medium->geometry.journal_pages;
    uint64_t pages = frame_pages(journal, transaction);
    if (intent->pieces.count)
        pages += frame_pages(journal, intent);
    size_t groups = transaction_groups(&journal->medium->geometry, transaction);
    if (pages > room || groups > JOURNAL_GROUPS_MAX)
        return -E2BIG;
    bool fits = journal->used + pages <= journal->limit &&
                journal->view.overlay.groups.count + groups <= JOURNAL_GROUPS_MAX;
    return fits || !journal->used ? 0 : checkpoint(journal);
}

int journal_commit(struct journal *journal, struct transaction *transaction)
{
    CLEANUP(transaction_free) struct transaction intent = {0};
    TRY(plan_intent(journal, transaction, &intent));
    TRY(make_room(journal, transaction, &intent));
    view_tag_tables(&journal->view, transaction);
    transaction->superblock.top = trust_top(&journal->view);
    CLEANUP(frame_await_sealer) struct frame frame = {0};
    if (intent.pieces.count) {
        TRY(frame_begin(journal, &intent, &frame));
        TRY(frame_write(journal, &frame));
        TRY(flush(journal));
    }
    TRY(frame_begin(journal, transaction, &frame));
    if (intent.pieces.count) {
        TRY(write_direct(journal, transaction));
        TRY(flush(journal));
    }
    TRY(frame_write(journal, &frame));
    TRY(flush(journal));
    return view_install(&journal->view, transaction);
}

uint32_t journal_step_pages(const struct journal *journal)
{
    return min_u64(journal->medium->geometry.journal_pages * 3 / 4, STEP_PAGES_MAX);
}

int journal_set_pages(struct journal *journal, const piece_vector *pages, struct superblock last)
{
    size_t done = 0;
    do {
        size_t end = min_u64(pages->count, done + journal_step_pages(journal));
        CLEANUP(transaction_free)
        struct transaction step = {end == pages->count ? last : journal->view.superblock};
        for (; done < end; done++)
            TRY(transaction_set_page(&step, pages->items[done].page, pages->items[done].data));
        TRY(journal_commit(journal, &step));
    } while (done < pages->count);
    return 0;
}
