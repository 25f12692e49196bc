#include "rbst/node.h"

#include <stdlib.h>

static const struct rbst_bytes *bound_copy(uint8_t **space, const struct rbst_bytes *bound,
                                           struct rbst_bytes *copy)
{
    if (!bound)
        return NULL;
    *copy = bytes_place(space, *bound);
    return copy;
}

/* A node copies its bounds as well as its block, because it may outlive its parent. */
static struct node *node_create(const struct link *link, struct rbst_bytes bytes)
{
    const struct rbst_bytes *low = link->subtree.low, *high = link->subtree.high;
    size_t size =
        sizeof(struct node) + bytes.size + (low ? low->size : 0) + (high ? high->size : 0);
    struct node *node = malloc(size);

    if (!node)
        return NULL;

    uint8_t *space = (uint8_t *)(node + 1);
    *node = (struct node){.link = *link, .holders = 1, .size = size};
    node->bytes = bytes_place(&space, bytes);
    node->link.subtree.low = bound_copy(&space, low, &node->low);
    node->link.subtree.high = bound_copy(&space, high, &node->high);
    return node;
}

static int node_link_sections(struct node *node)
{
    const struct rbst_block *block = &node->block;
    const struct subtree *own = &node->link.subtree;
    size_t size = block->fanout * sizeof *node->links +
                  block->count * (sizeof *node->priorities + sizeof *node->removed);

    node->links = calloc(1, size);
    if (!node->links)
        return -ENOMEM;
    node->priorities = (uint64_t *)(node->links + block->fanout);
    node->removed = (bool *)(node->priorities + block->count);
    node->size += size + block->fanout * sizeof *block->sections +
                  block->count * (sizeof *block->entries + sizeof *block->separator);

    const struct rbst_bytes *low = own->low;
    for (uint32_t section = 0, entry = 0; section < block->fanout; section++, entry++) {
        const struct rbst_bytes *high = own->high;

        if (section < block->fanout - 1) {
            while (!block->separator[entry])
                entry++;
            high = &block->entries[entry].key;
        }
        node->links[section].subtree = (struct subtree){block->sections[section], low, high,
                                                        own->branches + (block->fanout > 1)};
        node->links[section].depth = node->link.depth + 1;
        low = high;
    }
    return 0;
}

static void node_free(struct node *node)
{
    rbst_block_free(&node->block);
    free(node->links);
    free(node);
}

static int node_load(struct update *update, const struct link *link, struct node **loaded)
{
    const struct rbst *rbst = update->rbst;
    struct rbst_bytes bytes;
    void *loan = NULL;
    int error = rbst->store->load(rbst->context, link->subtree.tree.ref, &bytes, &loan);

    if (error)
        return error;

    struct node *node = node_create(link, bytes);
    rbst->store->unload(rbst->context, loan);
    if (!node)
        return -ENOMEM;
    error = rbst_block_parse_at(rbst, node->bytes, &link->subtree, &node->block);
    if (!error)
        error = node_link_sections(node);
    if (error) {
        node_free(node);
        return error;
    }
    update->resident += node->size;
    *loaded = node;
    return 0;
}

/* A change has met the entry with its key. The survey notes that; later, the change is applied. */
static int node_meet(struct update *update, struct node *node, uint32_t entry, size_t index)
{
    const struct rbst_change *change = &update->changes[index];
    struct rbst_bytes *value = &node->block.entries[entry].value;

    if (!update->surveyed) {
        bool same = !change->remove && !key_compare(*value, change->entry.value);

        update->fates[index] = same ? FATE_UNCHANGED : FATE_HELD + node->link.depth;
        if (change->remove && entry == 0)
            return rbst_turnover_retire(update->rbst, &update->turnover,
                                        node->link.subtree.tree.ref);
    } else if (change->remove) {
        node->removed[entry] = node->any_removed = true;
    } else {
        *value = change->entry.value;
    }
    return 0;
}

/* Merges the link's changes with the node's entries, and hands the rest to its sections. */
static int node_match(struct update *update, struct node *node, const struct link *link)
{
    const struct rbst_block *block = &node->block;
    struct link *section = node->links;
    uint32_t entry = 0;
    int error = 0;

    node->surveyed = update->surveyed;
    node->link.first = link->first;
    node->link.end = link->end;
    node->link.removals = link->removals;
    for (uint32_t i = 0; i < block->fanout; i++)
        node->links[i].first = node->links[i].end = 0;

    for (size_t i = link->first; i < link->end && !error; i++) {
        const struct rbst_change *change = &update->changes[i];
        uint32_t fate = update->fates[i];
        int order = -1;

        if (update->surveyed ? fate < FATE_HELD + link->depth : fate != FATE_ABSENT)
            continue;
        while (entry < block->count &&
               (order = key_compare(block->entries[entry].key, change->entry.key)) < 0)
            section += block->separator[entry++];
        if (!order) {
            error = node_meet(update, node, entry, i);
            continue;
        }
        if (!link_is_edited(section))
            section->first = i;
        section->end = i + 1;
        section->removals += update->surveyed && change->remove;
    }
    return error;
}

int rbst_node_open(struct update *update, struct link *link, bool cache, struct node **node)
{
    struct node *opened = link->cached;
    bool matched = opened && opened->surveyed == update->surveyed;
    int error = 0;

    if (opened)
        opened->holders++;
    else
        error = node_load(update, link, &opened);
    if (!error && !matched)
        error = node_match(update, opened, link);
    if (error) {
        rbst_node_release(update, opened);
        return error;
    }
    if (cache && !link->cached && update->resident <= update->budget) {
        link->cached = opened;
        opened->holders++;
    }
    *node = opened;
    return 0;
}

void rbst_node_release(struct update *update, struct node *node)
{
    /* The last section is a turn of the loop, so that a long list takes no stack. */
    while (node && !--node->holders) {
        struct node *last = node->links[node->block.fanout - 1].cached;

        for (uint32_t i = 0; i < node->block.fanout - 1; i++)
            rbst_node_release(update, node->links[i].cached);
        update->resident -= node->size;
        node_free(node);
        node = last;
    }
}

void rbst_node_forget(struct update *update, struct node *node, const struct rbst_bytes *key)
{
    while (node && node->forgotten < node->block.fanout) {
        struct link *link = &node->links[node->forgotten];

        if (key && (!link->subtree.high || key_compare(*link->subtree.high, *key) > 0)) {
            node = link->cached;
            continue;
        }
        rbst_node_release(update, link->cached);
        link->cached = NULL;
        node->forgotten++;
    }
}

void rbst_node_rank(const struct update *update, struct node *node, uint32_t count)
{
    for (; node->ranked < count; node->ranked++) {
        uint32_t entry = node->ranked;

        node->priorities[entry] = update_priority(update, node->block.entries[entry].key);
        if (node->priorities[entry] >= node->priorities[node->last])
            node->last = entry;
    }
}

struct standing rbst_node_last(const struct update *update, struct node *node)
{
    rbst_node_rank(update, node, node->block.count);
    return node_standing(node, node->last);
}

struct subrange rbst_node_entries(const struct node *node, const struct key_window *window)
{
    return (struct subrange){
        window->low ? rbst_block_rank(&node->block, *window->low, true) : 0,
        window->high ? rbst_block_rank(&node->block, *window->high, false) : node->block.count,
    };
}

/* Counts the separators that are below `key`, or with `inclusive` not above it. */
static uint32_t separator_rank(const struct node *node, struct rbst_bytes key, bool inclusive)
{
    struct subrange span = {0, node->block.fanout - 1};

    while (span.first < span.end) {
        uint32_t middle = span.first + (span.end - span.first) / 2;

        if (key_compare(*node->links[middle].subtree.high, key) < (int)inclusive)
            span.first = middle + 1;
        else
            span.end = middle;
    }
    return span.first;
}

struct subrange rbst_node_sections(const struct node *node, const struct key_window *window)
{
    return (struct subrange){
        window->low ? separator_rank(node, *window->low, true) : 0,
        window->high ? separator_rank(node, *window->high, false) + 1 : node->block.fanout,
    };
}

bool rbst_node_shows(const struct update *update, struct node *node, uint32_t entry,
                     const struct key_window *window)
{
    if (node->removed[entry] || !window->floor)
        return !node->removed[entry];
    rbst_node_rank(update, node, entry + 1);
    return standing_before(*window->floor, node_standing(node, entry));
}

struct key_window rbst_node_window(const struct update *update, struct node *node, uint32_t section,
                                   const struct key_window *window)
{
    const struct subtree *subtree = &node->links[section].subtree;
    struct key_window inner = *window;

    if (inner.low && subtree->low && key_compare(*inner.low, *subtree->low) <= 0)
        inner.low = NULL;
    if (inner.high && subtree->high && key_compare(*subtree->high, *inner.high) <= 0)
        inner.high = NULL;
    if (inner.floor && !standing_before(rbst_node_last(update, node), *inner.floor))
        inner.floor = NULL;
    return inner;
}

/* Walks from a node, and releases it. As in rbst_node_release, the last section takes no stack. */
static int walk_and_release(struct node_walk *walk, struct node *node, struct key_window window,
                            bool lasting)
{
    int error = 0;

    while (node) {
        struct subrange span = rbst_node_sections(node, &window);
        struct node *parent = node;

        node = NULL;
        error = walk->visit ? walk->visit(walk, parent, &window, lasting) : 0;
        for (uint32_t i = span.first; i < span.end && !error; i++) {
            struct link *link = &parent->links[i];
            struct node *child;

            if (!link->subtree.tree.weight)
                continue;
            struct key_window inner = rbst_node_window(walk->update, parent, i, &window);
            if (walk->enter && !walk->enter(walk, parent, link, &inner))
                continue;
            error = rbst_node_open(walk->update, link, lasting, &child);
            if (!error && i + 1 < span.end) {
                error = walk_and_release(walk, child, inner, link->cached != NULL);
            } else if (!error) {
                node = child;
                window = inner;
                lasting = link->cached != NULL;
            }
        }
        rbst_node_release(walk->update, parent);
    }
    return error;
}

int rbst_node_walk(struct node_walk *walk, struct node *node, struct key_window window)
{
    node->holders++;
    return walk_and_release(walk, node, window, true);
}
