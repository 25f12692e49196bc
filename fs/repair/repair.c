/* Repair is a series of steps, each safe by itself. After each it verifies the image again, and the
 * findings choose the next. */
#include "fs/repair/repair.h"

#include "fs/census/sweep.h"
#include "fs/census/walk.h"
#include "fs/format/object.h"
#include "fs/repair/moves.h"
#include "fs/repair/salvage.h"

#include <errno.h>
#include <string.h>

/* Each step should be needed once or twice. The limit is for a device that does not keep writes. */
enum { STEPS_MAX = 16, SWEEP_MEMORY = 128 << 20, RUN_PAGES_MAX = 64 };

enum outcome { STEP_DONE, STEP_NEEDLESS, STEP_REFUSED };

struct site {
    uint64_t group;
    struct placed object;
};

struct repair {
    struct image *image;
    const struct repair_options *options;
    struct verification *verified;
    struct cause *cause;

    /* From the latest verification. */
    struct moves moves;
    struct buffer unreached_nodes; /* struct ref */
    struct buffer damaged;         /* struct site, of objects other than data */
    struct site latest;
    struct ref unreached_root;
    unsigned unreached_roots;
    bool derivable; /* some page can be rewritten from what is known */

    bool thinned;      /* thin_out has been tried */
    struct extent run; /* right pages that are still to be written */
};

static void repair_free(struct repair *repair)
{
    moves_free(&repair->moves);
    buffer_free(&repair->unreached_nodes);
    buffer_free(&repair->damaged);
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
    if (!uses && ref_is_node(&object->ref))
        write_bytes(&repair->unreached_nodes, &object->ref, sizeof object->ref);
    if (!uses && object->ref.kind == OBJECT_ROOT) {
        repair->unreached_root = object->ref;
        repair->unreached_roots++;
    }
    return write_end(&repair->unreached_nodes);
}

static int note_page(void *context, enum problem problem, uint64_t page, const uint8_t *right)
{
    struct repair *repair = context;
    if (problem_kind(problem)->check == CHECK_PLACEMENT)
        return moves_add(&repair->moves, page, right, problem == PROBLEM_WRONG_GROUP);
    repair->derivable |= right && problem != PROBLEM_HEADER_DIFFERS;
    if (problem == PROBLEM_OBJECT_DAMAGED && repair->latest.object.ref.kind > OBJECT_DATA) {
        write_bytes(&repair->damaged, &repair->latest, sizeof repair->latest);
        repair->latest = (struct site){0};
    }
    return write_end(&repair->damaged);
}

static int verify_with(struct repair *repair, struct verify_observer observer)
{
    verification_free(repair->verified);
    struct verify_options options = {.progress = repair->options->progress, .observer = observer};
    return verify_image(repair->image, &options, repair->verified, repair->cause);
}

static int examine(struct repair *repair)
{
    moves_free(&repair->moves);
    repair->unreached_nodes.size = repair->damaged.size = 0;
    repair->unreached_roots = 0;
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
static int rewrite_page(void *context, enum problem problem, uint64_t page, const uint8_t *right)
{
    struct repair *repair = context;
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
    return found(repair, PROBLEM_HEADER_DIFFERS) ? image_write_header(repair->image)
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
    if (!found(repair, PROBLEM_ROOT_UNREADABLE) || repair->unreached_roots != 1 || superblock.loose)
        return STEP_NEEDLESS;
    superblock.root = repair->unreached_root;
    return write_superblocks(repair, &superblock);
}

/* As salvage_contents. Nothing reaches the device unless the source is then committed. */
static int plan_salvage(struct repair *repair, struct source *source, struct ref *root)
{
    TRY(source_open(source, &repair->image->medium, true, repair->cause));
    CLEANUP(orphans_free) struct orphans orphans = {0};
    if (!repair->verified->inventory.complete)
        TRY(orphans_find(&orphans, source, &repair->unreached_nodes));
    return salvage_contents(source, &repair->verified->faults, &orphans, repair->options, root);
}

/* If a block and a table are both lost, pages that look free may hold what the block led to, and
 * rewriting them as filler would destroy it. So without drop_unreadable, the repair only says what
 * it would drop. */
static int hold_back(struct repair *repair)
{
    const struct verification *verified = repair->verified;
    if (verified->inventory.complete || repair->options->drop_unreadable)
        return STEP_NEEDLESS;
    if (ref_is_null(&verified->totals.root))
        return STEP_REFUSED;
    if (!findings_in_check(&verified->findings, CHECK_TABLES))
        return STEP_NEEDLESS;
    CLEANUP(source_close) struct source source = {0};
    TRY(plan_salvage(repair, &source, &(struct ref){0}));
    return STEP_REFUSED;
}

static int release_unreached(void *store, uint64_t group, const struct placed *object,
                             uint64_t uses)
{
    (void)group;
    return uses ? 0 : store_adjust(store, &object->ref, -(int64_t)object->count);
}

/* What a shut group has kept from being erased is all at home there, and so displaces a long run of
 * groups. The store can undo that in steps of any size. Its tables are not mended yet, so it must
 * check them as a mount does. */
static int thin_out(struct repair *repair)
{
    if (repair->cause)
        repair->cause->text[0] = '\0';
    const struct store_options options = {.references = object_refs, .knows_uses = true};
    CLEANUP(store_close_at) struct store *store = NULL;
    TRY(store_open(&repair->image->medium, &options, &store, repair->cause));
    TRY(verify_with(repair,
                    (struct verify_observer){.object = release_unreached, .context = store}));
    /* A read may have failed only now. What lies below it would then pass for unreached. */
    if (!repair->verified->inventory.complete)
        return STEP_DONE;
    repair->thinned = true;
    TRY(store_freeze(store, &repair->verified->totals.root, true));
    TRY(store_commit(store));
    return store_rest(store);
}

static int move_objects(struct repair *repair)
{
    if (!repair->moves.list.size)
        return STEP_NEEDLESS;
    if (repair->verified->findings.counts[PROBLEM_SUPERBLOCK_DAMAGED] == SUPERBLOCK_COPIES)
        return write_superblocks(repair, &repair->verified->totals);
    int result = moves_apply(&repair->moves, &repair->image->medium, repair->cause);
    bool has_surplus = repair->verified->inventory.complete && repair->verified->unreachable;
    return result == -E2BIG && has_surplus && !repair->thinned ? thin_out(repair) : result;
}

static int rewrite_pages(struct repair *repair)
{
    if (!repair->derivable)
        return STEP_NEEDLESS;
    TRY(verify_with(repair, (struct verify_observer){.wrong = rewrite_page, .context = repair}));
    return make_durable(repair);
}

static int sweep(struct source *source)
{
    TRY(sweep_store(source->store, source->geometry, SWEEP_MEMORY));
    return store_rest(source->store);
}

/* Salvage may build an object equal to a damaged one. The store would see that it is listed and
 * only raise its count, leaving the damage, so its pages are rewritten here. */
static int heal(struct repair *repair, struct source *source, const struct site *site)
{
    const struct ref *ref = &site->object.ref;
    struct rbst_bytes bytes;
    int error = source_read(source, ref, ref->kind, &bytes);
    if (error)
        return error == -EBADMSG ? 0 : error;
    object_seal(source->medium->keys, ref->kind, bytes.data, bytes.size, source->pages);
    for (uint32_t i = 0; i < object_pages(ref->length); i++)
        TRY(rewrite_page(repair, PROBLEM_OBJECT_DAMAGED,
                         group_page(source->geometry, site->group, seat_of_page(&site->object, i)),
                         source->pages + (size_t)i * PAGE_BYTES));
    return 0;
}

static int salvage(struct repair *repair)
{
    if (!repair->verified->contents_flawed)
        return STEP_NEEDLESS;
    CLEANUP(source_close) struct source source = {0};
    struct ref root;
    int dropped = plan_salvage(repair, &source, &root);
    TRY(dropped);
    if (dropped && !repair->options->drop_unreadable)
        return STEP_REFUSED;
    for (size_t i = 0; i < repair->damaged.size / sizeof(struct site); i++)
        TRY(heal(repair, &source, (const struct site *)repair->damaged.data + i));
    TRY(make_durable(repair));
    TRY(store_freeze(source.store, &root, true));
    TRY(store_commit(source.store));
    return sweep(&source);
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
        restore_header, recover,       restore_root,      hold_back,
        move_objects,   rewrite_pages, erase_unreachable, salvage,
    };
    if (found(repair, PROBLEM_OVER_CAPACITY))
        return cause_set(repair->cause, -EBADMSG,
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
    repair.run.data = pages_alloc(RUN_PAGES_MAX);
    if (!repair.run.data)
        return -ENOMEM;
    return take_steps(&repair);
}
