/* Repair is a series of steps, each safe by itself. After each it verifies the image again, and the
 * findings choose the next. */
#include "fs/repair/repair.h"

#include "fs/repair/moves.h"
#include "fs/repair/salvage.h"
#include "fs/sweep/sweep.h"

#include <errno.h>
#include <string.h>

/* Each step should be needed once or twice. The limit is for a device that does not keep writes. */
enum { STEPS_MAX = 24, SWEEP_MEMORY = 128 << 20, RUN_PAGES_MAX = 64 };

enum outcome { STEP_DONE, STEP_NEEDLESS, STEP_REFUSED };

struct repair {
    struct image *image;
    const struct repair_options *options;
    struct verification *verified;
    struct cause *cause;

    /* What the steps so far have settled on. */
    struct donors donors;
    struct verify_options verifying;
    bool too_full; /* for lost+found to list orphaned data */

    /* From the latest verification. */
    struct moves moves;
    VECTOR(struct ref) unreached;
    struct site latest;
    bool wrong[PROBLEMS]; /* with some page, even one that the findings leave out as uncertain */
    bool derivable;       /* some page can be rewritten from what is known */

    /* While pages are rewritten. */
    struct extent run; /* right pages that are still to be written */
    bool was_complete;
    uint64_t restored; /* pages */
};

static void repair_free(struct repair *repair)
{
    donors_close(&repair->donors);
    moves_free(&repair->moves);
    vector_free(&repair->unreached);
    free(repair->run.data);
}

static bool found(const struct repair *repair, enum problem problem)
{
    return repair->verified->findings.counts[problem] > 0;
}

static int note_object(void *context, uint64_t group, const struct placed *object, uint64_t uses)
{
    struct repair *repair = context;
    repair->latest = (struct site){group, *object};
    return uses ? 0 : vector_push(&repair->unreached, object->ref);
}

static int note_page(void *context, enum problem problem, uint64_t page, const uint8_t *right)
{
    struct repair *repair = context;
    if (problem_kind(problem)->check == CHECK_PLACEMENT)
        return moves_add(&repair->moves, &repair->image->medium, &repair->latest, page, right);
    repair->wrong[problem] = true;
    repair->derivable |= right && problem != PROBLEM_HEADER_DIFFERS;
    return 0;
}

static int verify_with(struct repair *repair, struct verify_observer observer)
{
    verification_free(repair->verified);
    repair->verifying.observer = observer;
    return verify_image(repair->image, &repair->verifying, repair->verified, repair->cause);
}

static int examine(struct repair *repair)
{
    moves_free(&repair->moves);
    repair->unreached.count = 0;
    memset(repair->wrong, 0, sizeof repair->wrong);
    repair->derivable = false;
    return verify_with(repair, (struct verify_observer){NULL, note_object, note_page, repair});
}

static int write_run(struct repair *repair)
{
    struct device *device = repair->image->medium.device;
    if (repair->run.pages)
        TRY(device->write(device, &repair->run, 1));
    repair->run.pages = 0;
    return 0;
}

static int make_durable(struct repair *repair)
{
    TRY(write_run(repair));
    return repair->image->medium.device->flush(repair->image->medium.device);
}

/* Writes a page in place, with no journal. A torn write spoils only what can be derived again:
 * where padding is mended, the sectors that hold the object itself keep their bytes. Each
 * superblock is flushed before the other is written, so one is always whole. */
static int rewrite_page(struct repair *repair, enum problem problem, uint64_t page,
                        const uint8_t *right)
{
    struct extent *run = &repair->run;
    if (!right || problem == PROBLEM_HEADER_DIFFERS)
        return 0;
    if (run->page + run->pages != page || run->pages == RUN_PAGES_MAX) {
        TRY(write_run(repair));
        run->page = page;
    }
    memcpy(run->data + (size_t)run->pages++ * PAGE_BYTES, right, PAGE_BYTES);
    return problem_kind(problem)->check == CHECK_SUPERBLOCKS ? make_durable(repair) : 0;
}

static int restore_header(struct repair *repair)
{
    return repair->wrong[PROBLEM_HEADER_DIFFERS] ? image_write_header(repair->image)
                                                 : STEP_NEEDLESS;
}

/* Opening a store for writing replays its journal and erases it. */
static int recover(struct repair *repair)
{
    if (!found(repair, PROBLEM_JOURNAL_IN_USE) || !repair->verified->skipped[CHECK_TABLES])
        return STEP_NEEDLESS;
    CLEANUP(source_close) struct source source = {0};
    return source_open(&source, &repair->image->medium, true, repair->cause);
}

static int write_superblocks(struct repair *repair, const struct superblock *superblock)
{
    const struct medium *medium = &repair->image->medium;
    for (unsigned copy = 0; copy < SUPERBLOCK_COPIES; copy++) {
        uint8_t page[PAGE_BYTES];
        superblock_seal(medium, copy, superblock, page);
        TRY(rewrite_page(repair, PROBLEM_SUPERBLOCK_WRONG, superblock_page(&medium->geometry, copy),
                         page));
    }
    return 0;
}

/* If both superblocks are lost or rolled back, the tables still list the one root object. */
static int restore_root(struct repair *repair)
{
    struct superblock superblock = repair->verified->totals;
    if (!found(repair, PROBLEM_ROOT_UNREADABLE) || superblock.loose)
        return STEP_NEEDLESS;
    unsigned roots = 0;
    for (size_t i = 0; i < repair->unreached.count; i++) {
        if (repair->unreached.items[i].kind == OBJECT_ROOT) {
            superblock.root = repair->unreached.items[i];
            roots++;
        }
    }
    return roots == 1 ? write_superblocks(repair, &superblock) : STEP_NEEDLESS;
}

/* Whether the objects that a verification expects are just the live ones, hidden or not. They are
 * if their tables make the superblock's top, which format 1 lacks. */
static bool knows_what_is_live(const struct repair *repair)
{
    return repair->image->medium.geometry.format != FORMAT_1 && !repair->verified->totals.loose &&
           !repair->wrong[PROBLEM_SUPERBLOCK_WRONG];
}

/* From here until a salvage, a verification knows the right bytes of each lost object that a donor
 * has, and sees what lies below it. */
static int call_on_donors(struct repair *repair)
{
    const struct repair_options *options = repair->options;
    if (!options->donor_count || repair->donors.list ||
        !findings_in_check(&repair->verified->findings, CHECK_OBJECTS))
        return STEP_NEEDLESS;
    repair->verifying.fallback = &repair->donors.fallback;
    repair->verifying.tables_are_live = knows_what_is_live(repair);
    return donors_open(&repair->donors, options->donors, options->donor_count,
                       &repair->image->medium, &repair->verified->totals.root, repair->cause);
}

static void tell(const struct repair *repair, enum repair_change_kind kind, uint64_t count)
{
    if (count && repair->options->change)
        repair->options->change(repair->options->context,
                                &(struct repair_change){kind, .count = count});
}

/* As salvage_contents. Nothing reaches the device unless the source is then committed. */
static int plan_salvage(struct repair *repair, struct source *source, struct ref *root)
{
    TRY(source_open(source, &repair->image->medium, true, repair->cause));
    source->fallback = repair->verifying.fallback;
    CLEANUP(orphans_free) struct orphans orphans = {0};
    if (!repair->verified->inventory.complete)
        TRY(orphans_find(&orphans, source, repair->unreached.items, repair->unreached.count));
    if (repair->too_full) {
        tell(repair, REPAIR_DROP_NAMELESS, orphans.bodies.count);
        orphans.bodies.count = 0;
    }
    return salvage_contents(source, repair->verified, &orphans, repair->options, root);
}

/* Whether pages that are to be rewritten may hold what is left of something that is lost. That is
 * what a lost block led to, if the tables do not list it; or a damaged chunk, if objects are not
 * where they belong. */
static bool may_destroy_remains(const struct repair *repair)
{
    if (repair->verified->inventory.complete)
        return repair->moves.list.count && found(repair, PROBLEM_DATA_UNREADABLE);
    /* An old table may agree with all that the walk can see, but not with the totals. */
    const bool *wrong = repair->wrong;
    return wrong[PROBLEM_TABLE_DAMAGED] || wrong[PROBLEM_TABLE_WRONG] ||
           (wrong[PROBLEM_FILLER] && wrong[PROBLEM_SUPERBLOCK_WRONG]);
}

/* A copy, or another try at a bad sector, could still make use of those. So under REPAIR_KEEP the
 * repair then only says what it would drop. */
static int hold_back(struct repair *repair)
{
    if (repair->options->policy != REPAIR_KEEP)
        return STEP_NEEDLESS;
    if (!repair->verified->inventory.complete && ref_is_null(&repair->verified->totals.root))
        return STEP_REFUSED;
    if (!may_destroy_remains(repair))
        return STEP_NEEDLESS;
    CLEANUP(source_close) struct source source = {0};
    TRY(plan_salvage(repair, &source, &(struct ref){0}));
    return STEP_REFUSED;
}

static int move_objects(struct repair *repair)
{
    const struct verification *verified = repair->verified;
    if (!repair->moves.list.count)
        return STEP_NEEDLESS;
    if (verified->findings.counts[PROBLEM_SUPERBLOCK_DAMAGED] == SUPERBLOCK_COPIES)
        return write_superblocks(repair, &verified->totals);
    /* What is only to be erased is not worth moving, and its pages make room for the rest. */
    if (verified->inventory.complete && verified->unreachable) {
        repair->verifying.without_unreached = true;
        return STEP_DONE;
    }
    return moves_apply(&repair->moves, &repair->image->medium, repair->cause);
}

/* A read may fail in this walk alone. It would then expect other objects in other places, and take
 * some of those that are stored for free pages. */
static int rewrite_if_same_walk(void *context, enum problem problem, uint64_t page,
                                const uint8_t *right)
{
    struct repair *repair = context;
    if (repair->verified->inventory.complete != repair->was_complete)
        return 0;
    repair->restored += problem == PROBLEM_OBJECT_DAMAGED && right;
    return rewrite_page(repair, problem, page, right);
}

static int rewrite_pages(struct repair *repair)
{
    if (!repair->derivable)
        return STEP_NEEDLESS;
    repair->was_complete = repair->verified->inventory.complete;
    repair->restored = 0;
    TRY(verify_with(repair,
                    (struct verify_observer){.wrong = rewrite_if_same_walk, .context = repair}));
    TRY(make_durable(repair));
    tell(repair, REPAIR_RESTORED, repair->restored);
    return STEP_DONE;
}

static int sweep(struct source *source)
{
    TRY(sweep_store(source->store, source->geometry, SWEEP_MEMORY));
    return store_rest(source->store);
}

static int salvage(struct repair *repair)
{
    if (!repair->verified->contents_flawed)
        return STEP_NEEDLESS;
    /* The donors have given all that is live. An orphan that is now to be named may be an old
     * block, and lead to what only they still hold. */
    repair->verifying.fallback = NULL;
    CLEANUP(source_close) struct source source = {0};
    struct ref root;
    int dropped = plan_salvage(repair, &source, &root);
    TRY(dropped);
    if (dropped && repair->options->policy == REPAIR_KEEP)
        return STEP_REFUSED;
    struct store_state state;
    store_state(source.store, &state);
    TRY(store_freeze(source.store, &root, true));
    int error = store_commit(source.store);
    /* The host gives the same error when its own disk is full. */
    bool overfull = state.pages + state.open_pages > source.geometry->capacity;
    if (error == -ENOSPC && overfull && dropped && !repair->too_full) {
        repair->too_full = true;
        return STEP_DONE;
    }
    return error ? error : sweep(&source);
}

static int erase_unreachable(struct repair *repair)
{
    if (!repair->verified->inventory.complete ||
        !(repair->verified->unreachable || found(repair, PROBLEM_LOOSE)))
        return STEP_NEEDLESS;
    CLEANUP(source_close) struct source source = {0};
    TRY(source_open(&source, &repair->image->medium, true, repair->cause));
    return sweep(&source);
}

/* Takes the first step that is needed. Each relies on those before it. */
static int take_step(struct repair *repair)
{
    static int (*const steps[])(struct repair *) = {
        restore_header, recover,       restore_root,      call_on_donors, hold_back,
        move_objects,   rewrite_pages, erase_unreachable, salvage,
    };
    if (found(repair, PROBLEM_OVER_CAPACITY))
        return cause_set(repair->cause, -ERR_DAMAGED,
                         "the contents claim more than the image can hold, so none can be trusted");
    int outcome = STEP_NEEDLESS;
    for (size_t i = 0; i < sizeof steps / sizeof *steps && outcome == STEP_NEEDLESS; i++)
        outcome = steps[i](repair);
    return outcome;
}

static int take_steps(struct repair *repair)
{
    const struct repair_options *options = repair->options;
    TRY(examine(repair));
    if (options->examined)
        options->examined(options->context, repair->verified);
    for (int step = 0; step < STEPS_MAX; step++) {
        int outcome = take_step(repair);
        if (outcome != STEP_DONE)
            return outcome < 0 ? outcome : outcome == STEP_REFUSED;
        TRY(examine(repair));
    }
    return 0;
}

int repair_image(struct image *image, const struct repair_options *options,
                 struct verification *verified, struct cause *cause)
{
    *verified = (struct verification){0};
    CLEANUP(repair_free) struct repair repair = {image, options, verified, cause};
    repair.verifying.progress = options->progress;
    repair.run.data = pages_alloc(RUN_PAGES_MAX);
    if (!repair.run.data)
        return -ENOMEM;
    return take_steps(&repair);
}
