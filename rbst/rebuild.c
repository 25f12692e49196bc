/*
 * Keys are chosen from the top down, but a block can be saved only once its sections have names.
 * So each level has one draft: a block written as far as the sections that are done. The chain of
 * drafts stands in for the paper's parent pointers.
 */
#include "rbst/rebuild.h"
#include "rbst/section.h"
#include "rbst/top.h"

#include <stdlib.h>

struct block_draft {
    struct block_draft *parent;
    struct section section; /* its insertions are those that no block has taken yet */
    bool same_top;          /* it has its anchor's keys and separators */
    bool replaces_anchor;   /* it has its anchor's first entry */
    uint32_t branches;      /* drafts with separators, down to this one */
    uint32_t fanout, done;  /* sections */
    uint64_t weight;        /* of its keys and the sections that are done */
    struct standing last;   /* unless same_top */
    struct rbst_bytes least;
    uint8_t *start, *end;
    struct rbst_bytes separators[];
};

static struct block_draft *draft_create(const struct rbst *rbst, const struct section *section,
                                        size_t payload)
{
    uint32_t count = shape_count(rbst, section->weight);
    uint32_t fanout = shape_fanout(rbst, section->weight);
    struct block_draft *draft = malloc(sizeof *draft + fanout * sizeof *draft->separators +
                                       rbst_block_room(rbst, count, fanout, payload));

    if (!draft)
        return NULL;
    *draft = (struct block_draft){.section = *section, .fanout = fanout, .weight = count};
    draft->start = (uint8_t *)(draft->separators + fanout);
    draft->end = rbst_block_write_head(draft->start, count, fanout);
    if (section->anchor)
        section->anchor->holders++;
    return draft;
}

/* Frees a draft and returns its parent. */
static struct block_draft *draft_free(struct update *update, struct block_draft *draft)
{
    struct block_draft *parent = draft->parent;

    rbst_node_release(update, draft->section.anchor);
    free(draft);
    return parent;
}

static int draft_from_anchor(struct update *update, const struct section *section,
                             struct block_draft **created)
{
    const struct rbst_block *block = &section->anchor->block;
    size_t payload = 0;

    for (uint32_t i = 0; i < block->count; i++)
        payload += block->entries[i].key.size + block->entries[i].value.size;

    struct block_draft *draft = *created = draft_create(update->rbst, section, payload);
    if (!draft)
        return -ENOMEM;
    draft->same_top = draft->replaces_anchor = true;
    for (uint32_t i = 0, separators = 0; i < block->count; separators += block->separator[i++])
        draft->end = rbst_block_write_entry(draft->end, &block->entries[i], block->separator[i],
                                            &draft->separators[separators]);
    return 0;
}

/* Takes note that a pick has left its old place. */
static int draft_claim(struct update *update, struct block_draft *draft, const struct pick *pick)
{
    if (pick->insertion)
        pick->insertion->entry = NULL;
    if (!pick->retires)
        return 0;
    if (pick->retires != draft->section.anchor->link.subtree.tree.ref)
        return rbst_turnover_retire(update->rbst, &update->turnover, pick->retires);
    draft->replaces_anchor = true;
    return 0;
}

static int draft_write_picks(struct update *update, struct block_draft *draft,
                             const struct top *top)
{
    struct insertions *insertions = &draft->section.insertions;
    struct rbst_bytes *key = draft->separators;
    size_t left = 0;
    int error = 0;

    for (uint32_t i = 0; i < top->count && !error; i++) {
        const struct pick *pick = top->picks[i];

        draft->end = rbst_block_write_entry(draft->end, &pick->entry, pick->separator, key);
        if (pick == top->first)
            draft->least = *key;
        if (pick == top->last)
            draft->last = (struct standing){pick->priority, *key};
        key += pick->separator;
        error = draft_claim(update, draft, pick);
    }
    for (size_t i = 0; i < insertions->count; i++)
        if (insertions->at[i].entry)
            insertions->at[left++] = insertions->at[i];
    insertions->count = left;
    return error;
}

/* The definition: a block holds the first alpha keys of its section in priority order, and the
 * first fan-out - 1 of them are its separators. */
static int draft_from_scan(struct update *update, const struct section *section,
                           struct block_draft **created)
{
    const struct rbst *rbst = update->rbst;
    __attribute__((cleanup(rbst_top_free))) struct top top = {0};
    size_t payload = 0;
    int error = rbst_top_scan(update, section->anchor, section->window, section->insertions,
                              shape_count(rbst, section->weight),
                              shape_fanout(rbst, section->weight) - 1, &top);

    if (error)
        return error;
    for (uint32_t i = 0; i < top.count; i++)
        payload += top.picks[i]->entry.key.size + top.picks[i]->entry.value.size;
    *created = draft_create(rbst, section, payload);
    return *created ? draft_write_picks(update, *created, &top) : -ENOMEM;
}

/* Starts the top block of a section, below *chain. */
static int draft_push(struct update *update, const struct section *section,
                      struct block_draft **chain)
{
    struct block_draft *parent = *chain, *draft = NULL;

    /* Only old blocks that are out of priority order can make a list fail to shrink. */
    if (parent && parent->fanout == 1 && section->weight != parent->section.weight - parent->weight)
        return -EBADMSG;

    int error = rbst_section_keeps_top(update, section) ? draft_from_anchor(update, section, &draft)
                                                        : draft_from_scan(update, section, &draft);
    if (!draft)
        return error;
    draft->parent = parent;
    draft->branches = (parent ? parent->branches : 0) + (draft->fanout > 1);
    *chain = draft;
    return draft->branches > RBST_DEPTH_MAX ? -EOVERFLOW : error;
}

/* The separator that ends the draft's next section, if that is not the last. */
static const struct rbst_bytes *draft_next_separator(const struct block_draft *draft)
{
    return draft->done + 1 < draft->fanout ? &draft->separators[draft->done] : NULL;
}

/* Splits off the insertions below `key`, or all of them if it is NULL. */
static struct insertions take_below(struct insertions *insertions, const struct rbst_bytes *key)
{
    struct insertions taken = {insertions->at, key ? 0 : insertions->count};

    while (taken.count < insertions->count &&
           key_compare(taken.at[taken.count].entry->key, *key) < 0)
        taken.count++;
    if (taken.count)
        *insertions = (struct insertions){taken.at + taken.count, insertions->count - taken.count};
    return taken;
}

static int draft_locate_next(struct update *update, struct block_draft *draft, struct section *next)
{
    const struct rbst_bytes *high = draft_next_separator(draft);
    struct section *own = &draft->section;

    *next = (struct section){.insertions = take_below(&own->insertions, high)};
    if (draft->same_top)
        return rbst_section_locate(update, next, &own->anchor->links[draft->done]);
    if (own->weight <= update->rbst->alpha) {
        next->kept = true;
        return 0;
    }
    next->window = (struct key_window){
        .low = draft->done ? &draft->separators[draft->done - 1] : own->window.low,
        .high = high ? high : own->window.high,
        .floor = &draft->last,
    };
    return rbst_section_locate_below(update, next, own->anchor);
}

static void draft_add_section(struct update *update, struct block_draft *draft,
                              const struct rbst_tree *tree)
{
    const struct rbst_bytes *separator = draft_next_separator(draft);

    if (separator)
        rbst_node_forget(update, draft->section.anchor, separator);
    draft->end = rbst_block_write_section(draft->end, update->rbst->ref_size, tree);
    draft->weight += tree->weight;
    draft->done++;
}

static struct rbst_bytes draft_least(const struct update *update, const struct block_draft *draft)
{
    struct node *node = draft->section.anchor;
    uint32_t least = 0;

    if (!update->rbst->store->revert)
        return (struct rbst_bytes){draft->start, 0};
    if (!draft->same_top)
        return draft->least;
    rbst_node_rank(update, node, node->block.count);
    for (uint32_t i = 1; i < node->block.count; i++)
        if (node->priorities[i] < node->priorities[least])
            least = i;
    return node->block.entries[least].key;
}

/* Saves a complete draft, unless it has come out the same as the old block. That is what ends an
 * update's writes on the way up, when neither names nor weights change. */
static int draft_save(struct update *update, const struct block_draft *draft,
                      struct rbst_tree *tree)
{
    const struct rbst *rbst = update->rbst;
    struct rbst_bytes bytes = {draft->start, (size_t)(draft->end - draft->start)};

    if (shape_recorded_weight(rbst, draft->weight) != draft->section.weight)
        return -EBADMSG;
    if (draft->replaces_anchor) {
        const struct node *old = draft->section.anchor;

        *tree = old->link.subtree.tree;
        if (bytes.size == old->bytes.size && !memcmp(bytes.data, old->bytes.data, bytes.size))
            return 0;

        int error = rbst_turnover_retire(rbst, &update->turnover, tree->ref);
        if (error)
            return error;
    }
    *tree = (struct rbst_tree){.weight = draft->section.weight};
    return rbst_turnover_save(rbst, &update->turnover, bytes, draft_least(update, draft),
                              tree->ref);
}

/* Hands a finished subtree to the lowest draft, and saves every draft which that completes. */
static int deliver(struct update *update, struct block_draft **chain, struct rbst_tree *tree)
{
    while (*chain) {
        draft_add_section(update, *chain, tree);
        if ((*chain)->done < (*chain)->fanout)
            return 0;

        int error = draft_save(update, *chain, tree);
        if (error)
            return error;
        *chain = draft_free(update, *chain);
    }
    return 0;
}

int rbst_rebuild(struct update *update, struct link *root, struct insertions insertions,
                 struct rbst_tree *tree)
{
    struct section section = {.insertions = insertions};
    struct block_draft *chain = NULL;
    int error = rbst_section_locate(update, &section, root);

    for (;;) {
        if (!error && section.kept) {
            *tree = section.tree;
            error = deliver(update, &chain, tree);
        } else if (!error) {
            error = draft_push(update, &section, &chain);
        }
        rbst_node_release(update, section.anchor);
        if (error || !chain)
            break;
        error = draft_locate_next(update, chain, &section);
    }
    while (chain)
        chain = draft_free(update, chain);
    return error;
}
