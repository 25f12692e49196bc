#include "fs/repair/orphans.h"

#include "fs/census/walk.h"
#include "fs/reader/descent.h"
#include "fs/util/cleanup.h"

#include <errno.h>
#include <sys/stat.h>

struct candidate {
    struct rbst_tree tree;
    bool held; /* another unreachable node refers to it, so it is not the top of a subtree */
};

static int compare_refs(const void *a, const void *b)
{
    return ref_compare(a, b);
}

/* Counts the keys at and below node `index`, and marks the nodes that it refers to. One that is no
 * valid block keeps a weight of 0. */
static int study(struct source *source, const struct ref *refs, size_t count, size_t index,
                 struct candidate *candidates)
{
    struct rbst_bytes bytes;
    TRY(source_read(source, &refs[index], refs[index].kind, &bytes));
    CLEANUP(rbst_block_free) struct rbst_block block = {0};
    TRY(block_parse(source->geometry, bytes, &block));
    struct rbst_tree *tree = &candidates[index].tree;
    ref_encode(&refs[index], tree->ref);
    tree->weight = block.count;
    for (uint32_t i = 0; i < block.fanout; i++)
        tree->weight += block.sections[i].weight;

    CLEANUP(buffer_free) struct buffer held = {0};
    TRY(object_refs(source->geometry, refs[index].kind, bytes, &held));
    for (size_t at = 0; at < held.size; at += sizeof *refs) {
        const struct ref *found = bsearch(held.data + at, refs, count, sizeof *refs, compare_refs);
        if (found)
            candidates[found - refs].held = true;
    }
    return 0;
}

static int find_tops(struct orphans *orphans, struct source *source, struct ref *refs, size_t count)
{
    AUTO_FREE struct candidate *candidates = calloc(count, sizeof *candidates);
    if (!candidates)
        return -ENOMEM;
    qsort(refs, count, sizeof *refs, compare_refs);
    for (size_t i = 0; i < count; i++) {
        int error = study(source, refs, count, i, candidates);
        if (error != -EBADMSG)
            TRY(error);
    }
    for (size_t i = 0; i < count; i++) {
        if (candidates[i].tree.weight && !candidates[i].held)
            write_bytes(refs[i].kind == OBJECT_NODE ? &orphans->directories : &orphans->links,
                        &candidates[i].tree, sizeof candidates[i].tree);
    }
    TRY(write_end(&orphans->directories));
    return write_end(&orphans->links);
}

/* Adds the keys that lay below a lost block, and not in it. */
static int weigh_loss(void *context, const struct block_view *view)
{
    const struct descent *descent = context;
    if (!view->block)
        descent_level(descent, 0)->entries +=
            view->weight - min_u64(view->weight, descent->source->geometry->alpha);
    return 0;
}

/* An orphaned subtree was either a section of a lost block, or a subdirectory whose entry was in
 * one. Nothing in it says which. But if one directory is damaged, and the subtrees hold just as
 * many keys as are missing below its lost blocks, then all are its sections. */
static int find_home(struct orphans *orphans, struct source *source, const struct record *root)
{
    CLEANUP(descent_free) struct descent descent = {source, {weigh_loss, &descent}};
    uint64_t damaged = 0;
    uint64_t missing = 0;
    TRY(descent_enter(&descent, &(struct descent_step){.record = *root}));
    for (const struct level *level; (level = descent_level(&descent, 0));) {
        struct descent_step step;
        int found = descent_next(&descent, &step);
        TRY(found);
        if (found && !step.malformed && S_ISDIR(step.record.mode))
            TRY(descent_enter(&descent, &step));
        if (found)
            continue;
        if (level->cursor.lost) {
            damaged++;
            missing = level->entries;
            orphans->home = level->id;
        }
        descent_leave(&descent);
    }
    for (size_t i = 0; tree_at(&orphans->directories, i); i++)
        missing -= tree_at(&orphans->directories, i)->weight;
    orphans->homed = damaged == 1 && missing == 0;
    return 0;
}

int orphans_find(struct orphans *orphans, struct source *source, struct buffer *refs)
{
    if (!refs->size)
        return 0;
    TRY(find_tops(orphans, source, (struct ref *)refs->data, refs->size / sizeof(struct ref)));
    struct root_object root;
    int error = source_root(source, &root);
    if (error)
        return error == -EBADMSG ? 0 : error;
    return find_home(orphans, source, &root.directory);
}

void orphans_free(struct orphans *orphans)
{
    buffer_free(&orphans->directories);
    buffer_free(&orphans->links);
}
