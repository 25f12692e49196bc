/*
 * Most changes are admitted by bounds alone, and left for the commit to make in bulk. Where a bound
 * is too coarse, or a tree is not known to be sound, the call changes the tree's keys itself, and
 * sees what that takes.
 */
#include "fs/volume/commit/admission.h"

#include "fs/volume/commit/snapshot.h"
#include "fs/volume/state.h"

#include <errno.h>
#include <string.h>

enum {
    /* A slow call, one that changes a tree itself, reads its way down one block after another:
     * about four, since a search ends in a list of up to rho / alpha. A scan asks for many at once,
     * and so has a whole fetch for the price of each of those. */
    SLOW_CALL_READS = 4,
    SCAN_BLOCKS_PER_CALL = SLOW_CALL_READS * VOLUME_FETCH_MAX,
    /* A very deep path has more blocks than their part of the memory, so each change to it would
     * start a commit, which writes the whole path. Waiting for so many keeps that under 0.4% of a
     * path for each. */
    CALLS_PER_COMMIT_MIN = 256,
};

int admission_begin(struct volume *volume)
{
    struct call *call = volume->calls.current;
    for (;;) {
        if (volume->options.read_only || volume->commits.failure)
            return -EROFS;
        const struct call *exclusive = volume->calls.exclusive;
        if (volume->admission.pauses || (exclusive && exclusive != call))
            call_await(call);
        else if (!volume->commits.store_trusted)
            commit_trust_store(call);
        else
            break;
    }
    call->found_idle = commit_is_idle(volume);
    return 0;
}

void admission_pause(struct volume *volume)
{
    volume->admission.pauses++;
}

void admission_resume(struct volume *volume)
{
    volume->admission.pauses--;
    pthread_cond_broadcast(&volume->calls.changed);
}

bool volume_is_paused(const struct volume *volume)
{
    return volume->admission.pauses > 0;
}

void admission_note_snapshot(struct volume *volume)
{
    volume->admission.admitted = 0;
    memset(volume->admission.written, 0, sizeof volume->admission.written);
}

/* Readable blocks */

static int scan_directory(struct call *call)
{
    struct directory *directory = call->subject->directory;
    call->has_scanned = true;
    int result = tree_scan(call, OBJECT_NODE, &directory->stored);
    if (directory->dirty)
        cost_update(call->volume, directory, directory->entries);
    /* A block that the device cannot read is a matter for the changes that need it. */
    return result == -ENOMEM ? result : 0;
}

/* A scan costs as much as the tree is large, and a few changes are cheaper made one by one. So it
 * comes once the slow calls have cost as much as it will. */
static int scan_if_due(struct volume *volume, struct inode *directory)
{
    struct stored_tree *tree = &directory->directory->stored;
    uint64_t blocks = tree->top.weight / volume->geometry.alpha;
    if (tree->health != TREE_UNKNOWN || volume->calls.current->has_scanned ||
        tree->slow_calls < blocks / SCAN_BLOCKS_PER_CALL)
        return 0;
    return call_restart(volume, scan_directory, directory);
}

static int scan_link_tree(struct call *call)
{
    return tree_scan(call, OBJECT_LINK_NODE, &call->volume->links.stored);
}

static int measure_link_tree(struct call *call)
{
    call->has_scanned = true;
    return scan_link_tree(call) == -ENOMEM ? -ENOMEM : 0;
}

/* The link reserve starts as a guess from the top block. It is measured once a bad guess could
 * matter. */
static int check_link_reserve(struct volume *volume, const struct store_state *state,
                              const struct change *change)
{
    if (volume->links.stored.health != TREE_UNKNOWN || volume->calls.current->has_scanned ||
        pages_taken(volume, state) + change->pages + link_tree_pages_max(volume, 0) <=
            volume_capacity(&volume->geometry))
        return 0;
    return call_restart(volume, measure_link_tree, NULL);
}

/* Which keys of the link tree change is decided only in the snapshot, so any block may be needed.
 */
static int check_link_tree(struct volume *volume)
{
    enum tree_health health = volume->links.stored.health;
    if (health == TREE_UNKNOWN)
        return call_restart(volume, scan_link_tree, NULL);
    return health == TREE_SOUND ? 0 : -ERR_DAMAGED;
}

/* Room in the image */

static bool is_within_limit(const struct volume *volume, const struct store_state *state,
                            const struct change *change)
{
    uint64_t links = link_tree_cost(volume, change->link_keys).growth;
    links -= link_tree_cost(volume, 0).growth; /* counts twice, as the link reserve grows too */
    uint64_t pages = pages_taken(volume, state) - change->set_aside + change->pages + 2 * links;
    return change->kind == CHANGE_DELETES || pages <= fill_limit(volume, state, change->kind);
}

/* Whether the store can hold all that the commit adds before it has released anything. */
static bool commit_fits(const struct volume *volume, const struct store_state *state,
                        const struct change *change, struct cost trees, uint64_t link_pages)
{
    const struct geometry *geometry = &volume->geometry;
    const uint64_t root_pages = 1;
    uint64_t pages = pages_stored(volume, state) + volume->costs.captured.written + change->pages +
                     trees.written + link_pages + root_pages;
    /* A new name must also leave room to rewrite its path, when it is deleted again. */
    if (change->arriving && change->kind == CHANGE_GROWS)
        return pages + trees.growth <= geometry->capacity;
    uint64_t margin = (uint64_t)STORE_PAIRED_MARGIN_BLOCKS * geometry->node_pages_max;
    uint64_t spared = trees.paired - divide_up(trees.paired, STORE_PAIRED_PER_PAGE);
    return pages - (spared - min_u64(spared, margin)) <= geometry->capacity;
}

/* After a commit the real sizes are known, which are mostly far below the bounds. If other calls
 * keep adding to them, it is tried again with those kept out. */
static int commit_first(struct call *call)
{
    if (call->has_committed)
        call->volume->calls.exclusive = call;
    call->has_committed = true;
    return commit_once(call);
}

/* What the marked dentries cost, by the blocks that are really on the way to them. */
static int measure_marks(struct volume *volume, struct cost *cost)
{
    *cost = (struct cost){0};
    struct inode *top = volume->inodes.root;
    for (struct inode *at = dirty_directory_first(top); at; at = dirty_directory_next(top, at)) {
        struct directory *directory = at->directory;
        uint64_t written = 0;
        for (const struct dentry *mark = directory->dirty; mark; mark = mark->next_dirty) {
            uint64_t pages = 0;
            if (mark->stored)
                TRY(tree_path_pages(volume, &directory->stored.top, dentry_name(mark), &pages));
            written += pages;
        }
        written = min_u64(written, directory->unstored.cost.written);
        cost->written += written;
        cost->paired += directory->unstored.cost.paired ? written : 0;
        cost->growth += directory->unstored.cost.growth;
        directory->stored.slow_calls++;
    }
    return 0;
}

/* `replaced` is the pages of the blocks that the change of keys has made needless. */
static int check_measured(struct volume *volume, const struct change *change, uint64_t replaced)
{
    struct cost trees;
    TRY(measure_marks(volume, &trees));
    uint64_t link_pages = link_tree_cost(volume, change->link_keys).written;
    /* An earlier release may have kept less room for the link tree than its bound. Without some of
     * its keys it will hardly be larger than it is. */
    const struct stored_tree *links = &volume->links.stored;
    if (change->kind == CHANGE_DELETES && links->health == TREE_SOUND)
        link_pages = min_u64(link_pages, links->size.pages + links->size.pages / 8 + 1);
    struct store_state state;
    store_state(volume->store, &state);
    if (change->kind == CHANGE_DELETES && commits_are_single(&volume->geometry))
        state.charged_pages -= min_u64(state.charged_pages, replaced);
    return commit_fits(volume, &state, change, trees, link_pages) ? 0 : -ENOSPC;
}

/* Changing keys in the call */

struct tentative_edit {
    struct dentry *dentry; /* NULL if nothing has been done */
    struct stored_tree before;
    struct tree_edit edit;
};

/* Adds a name to its directory's stored tree, or takes it out. The value stands in for the record,
 * which the snapshot puts there. */
static int tentative_edit_run(struct volume *volume, struct dentry *dentry,
                              struct tentative_edit *tentative)
{
    struct stored_tree *tree = &dentry->parent->directory->stored;
    const struct rbst_change change = {{dentry_name(dentry), dentry_name(dentry)}, dentry->stored};
    *tentative =
        (struct tentative_edit){NULL, *tree, {volume, OBJECT_NODE, EDIT_IN_CALL, tree->top}};
    TRY(tree_edit_run(&tentative->edit, &change, 1));
    tentative->dentry = dentry;
    tree_edit_install(&tentative->edit, tree);
    tree->slow_calls++;
    dentry_set_stored(dentry, !dentry->stored);
    return 0;
}

static void tentative_edit_end(struct volume *volume, struct tentative_edit *tentative, bool keep)
{
    if (!tentative->dentry)
        return;
    if (!keep) {
        tentative->dentry->parent->directory->stored = tentative->before;
        dentry_set_stored(tentative->dentry, !tentative->dentry->stored);
    }
    if (!(keep ? tree_edit_keep : tree_edit_undo)(&tentative->edit))
        release_note_leak(volume);
}

static bool is_unproven(const struct dentry *dentry)
{
    return dentry && dentry->parent->directory->stored.health != TREE_SOUND;
}

/* Changes the keys of trees that are not known to be sound or, to `measure`, those of any. */
static int change_keys(struct volume *volume, const struct change *change, bool measure)
{
    struct dentry *const names[] = {change->departing, change->arriving};
    struct tentative_edit tentatives[2] = {0};
    int result = 0;
    for (int i = 0; i < 2 && result == 0; i++) {
        if (!names[i] || !(measure || is_unproven(names[i])))
            continue;
        result = names[i]->parent->directory->captured
                     ? call_restart(volume, commit_await_rebuild, NULL)
                     : tentative_edit_run(volume, names[i], &tentatives[i]);
    }
    if (result == 0 && measure)
        result = check_measured(volume, change, tree_edit_replaced_pages(&tentatives[0].edit));
    for (int i = 2; i-- > 0;)
        tentative_edit_end(volume, &tentatives[i], result == 0);
    return result;
}

/* For a change that is the only one pending, and whose bound does not fit. */
static int admit_alone(struct volume *volume, const struct change *change)
{
    struct inode *top = volume->inodes.root;
    for (struct inode *at = dirty_directory_first(top); at; at = dirty_directory_next(top, at))
        TRY(scan_if_due(volume, at));
    return change_keys(volume, change, true);
}

/* Room in memory */

/* The memory at which the pending changes are committed. One batch gathers while another is
 * written, so the two take twice this. */
static size_t batch_limit(const struct volume *volume)
{
    return volume->options.memory / 5;
}

/* What may be added beyond a limit by those who have not caused it to be reached. */
static uint64_t with_allowance(uint64_t limit)
{
    return limit + limit / 4;
}

static struct written_file *written_slot(struct volume *volume, const struct inode *file)
{
    return &volume->admission.written[(file->number.value >> 2) % WRITTEN_FILES];
}

/* More than an equal part: the files that have less cannot use up the allowance between them. */
static bool is_large(const struct volume *volume, const struct written_file *written)
{
    return written->pages > with_allowance(batch_limit(volume)) / WRITTEN_FILES / PAGE_BYTES;
}

static bool is_heavily_written(struct volume *volume, const struct inode *file)
{
    const struct written_file *written = written_slot(volume, file);
    return written->number == file->number.value && is_large(volume, written);
}

/* Of two files with one hash, the first to be written heavily keeps the count. */
static void count_written(struct volume *volume, const struct inode *file, uint64_t pages)
{
    struct written_file *written = written_slot(volume, file);
    if (written->number == file->number.value)
        written->pages += pages;
    else if (!is_large(volume, written))
        *written = (struct written_file){file->number.value, pages};
}

static uint64_t changes_beside(const struct dentry *dentry)
{
    return dentry ? dentry->parent->directory->unstored.changes : 0;
}

/* A commit starts when `used` passes `limit`. Only those who have caused that must wait for it to
 * take the changes away. */
static int weigh(struct volume *volume, uint64_t used, uint64_t limit, bool at_fault)
{
    if (used <= limit)
        return 0;
    bool has_committer = commit_hurry(volume);
    if (has_committer && !at_fault && used <= with_allowance(limit))
        return 0;
    return call_restart(volume, commit_await_snapshot, NULL);
}

/* The blocks of a rebuild may take half of the memory: they are there only during a commit, and a
 * large directory is far cheaper to change in bulk. */
static int check_memory(struct volume *volume, const struct store_state *state,
                        const struct change *change)
{
    if (volume->calls.current->found_idle || !volume->admission.admitted)
        return 0;
    size_t batch = state->open_bytes + volume->chunks.bytes + volume->branches.bytes +
                   link_batch_bytes(&volume->links.batch);
    TRY(weigh(volume, batch, batch_limit(volume),
              change->file && is_heavily_written(volume, change->file)));
    if (volume->admission.admitted < CALLS_PER_COMMIT_MIN)
        return 0;
    uint64_t blocks = volume->costs.pending.memory + link_tree_cost(volume, 0).memory;
    uint64_t beside = changes_beside(change->arriving) + changes_beside(change->departing);
    return weigh(volume, blocks * PAGE_BYTES, volume->options.memory / 2,
                 beside > CALLS_PER_COMMIT_MIN);
}

static void expect_name(struct volume *volume, struct dentry *dentry, bool arrives)
{
    struct directory *directory = dentry->parent->directory;
    ++*(arrives ? &directory->unstored.arrivals : &directory->unstored.departures);
    cost_update(volume, directory, directory->entries + arrives);
}

int admission_request(struct volume *volume, const struct change *change)
{
    if (change->link_keys)
        TRY(check_link_tree(volume));
    if (change->departing) {
        TRY(scan_if_due(volume, change->departing->parent));
        expect_name(volume, change->departing, false);
    }
    if (change->arriving) {
        TRY(scan_if_due(volume, change->arriving->parent));
        expect_name(volume, change->arriving, true);
    }

    struct store_state state;
    store_state(volume->store, &state);
    TRY(check_link_reserve(volume, &state, change));
    bool allowed = is_within_limit(volume, &state, change);
    if (allowed && commit_fits(volume, &state, change, volume->costs.pending,
                               link_tree_cost(volume, change->link_keys).written)) {
        TRY(check_memory(volume, &state, change));
        TRY(change_keys(volume, change, false));
    } else if (!volume->calls.current->found_idle) {
        return call_restart(volume, commit_first, NULL);
    } else {
        TRY(allowed ? admit_alone(volume, change) : -ENOSPC);
    }
    volume->admission.admitted++;
    if (change->file)
        count_written(volume, change->file, change->pages);
    return 0;
}

int admission_request_inode(struct volume *volume, struct inode *inode, enum change_kind kind,
                            uint64_t pages)
{
    inode_dirty(volume, inode);
    return admission_request(volume, &(struct change){kind, pages});
}
