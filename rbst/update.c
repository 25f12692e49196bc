#include "rbst/rebuild.h"

#include <stdlib.h>

static int update_start(struct update *update, const struct rbst *rbst)
{
    int error = shape_check(rbst);

    *update = (struct update){
        .rbst = rbst,
        .budget = rbst->budget ? rbst->budget : RBST_BUDGET_DEFAULT,
    };
    if (!error && (!rbst->store->save || !rbst->store->drop || !rbst->store->priority))
        return -EINVAL;
    return error;
}

static struct link root_link(const struct rbst *rbst, const struct rbst_tree *tree)
{
    struct link root = {.subtree.tree = *tree};

    root.subtree.tree.weight = shape_recorded_weight(rbst, tree->weight);
    return root;
}

static int walk_from(struct node_walk *walk, struct link *root)
{
    struct node *node;

    if (!root->subtree.tree.weight)
        return 0;

    int error = rbst_node_open(walk->update, root, true, &node);
    if (error)
        return error;
    error = rbst_node_walk(walk, node, (struct key_window){0});
    rbst_node_release(walk->update, node);
    return error;
}

static bool enter_if_sought(struct node_walk *walk, struct node *parent, const struct link *link,
                            const struct key_window *window)
{
    (void)walk;
    (void)parent;
    (void)window;
    return link_is_edited(link);
}

/* Searches for all the changes' keys at once; opening a node notes those that it holds. A fan-out
 * depends on a weight, so the rebuild must know beforehand which changes add or remove a key. */
static int survey(struct update *update, struct link *root, size_t count)
{
    struct node_walk walk = {update, NULL, enter_if_sought};
    size_t budget = update->budget;

    root->end = count;
    update->budget /= 2; /* the rest is for the blocks that only the rebuild needs */
    int error = walk_from(&walk, root);
    update->budget = budget;
    update->surveyed = true;
    return error;
}

/* Lists the changes that add a key, and leaves the root with those that edit the old tree. */
static void sort_changes(const struct update *update, size_t count, struct link *root,
                         struct insertions *insertions)
{
    root->end = 0;
    for (size_t i = 0; i < count; i++) {
        const struct rbst_change *change = &update->changes[i];

        if (update->fates[i] == FATE_ABSENT && !change->remove) {
            insertions->at[insertions->count++].entry = &change->entry;
        } else if (update->fates[i] >= FATE_HELD) {
            root->end = i + 1;
            root->removals += change->remove;
        }
    }
}

/* Rebuilds a tree of `weight` keys, and sets *tree on success. */
static int rebuild(struct update *update, struct link *root, struct insertions insertions,
                   uint64_t weight, struct rbst_tree *tree)
{
    struct rbst_tree result;

    update->unranked = weight <= update->rbst->alpha && !update->rbst->store->revert;
    for (size_t i = 0; i < insertions.count; i++)
        insertions.at[i].priority = update_priority(update, insertions.at[i].entry->key);

    int error = rbst_rebuild(update, root, insertions, &result);
    if (error)
        return error;
    if (result.weight != shape_recorded_weight(update->rbst, weight))
        return -EBADMSG;
    *tree = result;
    tree->weight = weight;
    return 0;
}

static int update_finish(struct update *update, struct link *root, int error)
{
    rbst_node_release(update, root->cached);
    rbst_turnover_settle(update->rbst, &update->turnover, !error);
    return error;
}

int rbst_update(const struct rbst *rbst, struct rbst_tree *tree, const struct rbst_change *changes,
                size_t count)
{
    struct update update;
    int error = update_start(&update, rbst);

    if (error || !count)
        return error;
    for (size_t i = 1; i < count; i++)
        if (key_compare(changes[i - 1].entry.key, changes[i].entry.key) >= 0)
            return -EINVAL;

    struct insertions insertions = {calloc(count, sizeof *insertions.at + sizeof *update.fates)};
    if (!insertions.at)
        return -ENOMEM;
    update.changes = changes;
    update.fates = (uint32_t *)(insertions.at + count);

    struct link root = root_link(rbst, tree);
    error = survey(&update, &root, count);
    if (!error) {
        sort_changes(&update, count, &root, &insertions);
        error = rebuild(&update, &root, insertions, tree->weight + insertions.count - root.removals,
                        tree);
    }
    free(insertions.at);
    return update_finish(&update, &root, error);
}

int rbst_build(const struct rbst *rbst, struct rbst_tree *tree, const struct rbst_entry *entries,
               size_t count)
{
    struct update update;
    struct link root = {0};
    int error = update_start(&update, rbst);

    if (error)
        return error;
    for (size_t i = 1; i < count; i++)
        if (key_compare(entries[i - 1].key, entries[i].key) >= 0)
            return -EINVAL;

    struct insertions insertions = {calloc(count ? count : 1, sizeof *insertions.at), count};
    if (!insertions.at)
        return -ENOMEM;
    for (size_t i = 0; i < count; i++)
        insertions.at[i].entry = &entries[i];
    error = rebuild(&update, &root, insertions, count, tree);
    free(insertions.at);
    return update_finish(&update, &root, error);
}

static int retire_node(struct node_walk *walk, struct node *node, const struct key_window *window,
                       bool lasting)
{
    (void)window;
    (void)lasting;
    return rbst_turnover_retire(walk->update->rbst, &walk->update->turnover,
                                node->link.subtree.tree.ref);
}

int rbst_clear(const struct rbst *rbst, struct rbst_tree *tree)
{
    struct update update;
    int error = update_start(&update, rbst);

    if (error)
        return error;

    struct link root = root_link(rbst, tree);
    update.budget = 0; /* no block is needed twice */
    error = walk_from(&(struct node_walk){&update, retire_node, NULL}, &root);
    if (!error)
        *tree = (struct rbst_tree){0};
    return update_finish(&update, &root, error);
}
