#include "rbst/top.h"

#include <stdlib.h>

struct count_walk {
    struct node_walk walk;
    struct key_count tally;
};

/* Counts a subtree from its weight alone, if that is enough. A capped weight less some removals
 * could be anything. */
static bool tally_unread(const struct update *update, const struct link *link,
                         const struct key_window *window, struct key_count *tally)
{
    uint64_t weight = link->subtree.tree.weight;

    if (weight && !window_is_open(window))
        return false;
    if (link->removals && weight == shape_weight_cap(update->rbst))
        return false;
    tally->keys += weight - link->removals;
    return true;
}

static bool count_enter(struct node_walk *walk, struct node *parent, const struct link *link,
                        const struct key_window *window)
{
    (void)parent;
    return !tally_unread(walk->update, link, window, &((struct count_walk *)walk)->tally);
}

static int count_visit(struct node_walk *walk, struct node *node, const struct key_window *window,
                       bool lasting)
{
    struct key_count *tally = &((struct count_walk *)walk)->tally;
    struct subrange entries = rbst_node_entries(node, window);
    struct subrange sections = rbst_node_sections(node, window);

    (void)lasting;
    for (uint32_t i = entries.first; i < entries.end; i++) {
        bool shows = rbst_node_shows(walk->update, node, i, window);

        tally->keys += shows;
        tally->whole &= shows || node->removed[i];
    }
    for (uint32_t i = 0; i < node->block.count && tally->whole; i++)
        tally->whole = node->removed[i] || (entries.first <= i && i < entries.end);
    for (uint32_t i = 0; i < node->block.fanout && tally->whole; i++)
        tally->whole = !node->block.sections[i].weight || (sections.first <= i && i < sections.end);
    return 0;
}

int rbst_count_keys_node(struct update *update, struct node *node, struct key_window window,
                         struct key_count *tally)
{
    struct count_walk counting = {{update, count_visit, count_enter}, {.whole = true}};
    int error = 0;

    if (!tally_unread(update, &node->link, &window, &counting.tally))
        error = rbst_node_walk(&counting.walk, node, window);
    *tally = counting.tally;
    return error;
}

int rbst_count_keys_link(struct update *update, struct link *link, struct key_window window,
                         struct key_count *tally)
{
    struct node *node;

    *tally = (struct key_count){.whole = true};
    if (tally_unread(update, link, &window, tally))
        return 0;

    int error = rbst_node_open(update, link, true, &node);
    if (error)
        return error;
    error = rbst_count_keys_node(update, node, window, tally);
    rbst_node_release(update, node);
    return error;
}

/* While a scan runs, the picks are a heap with the last in priority order on top. */
struct scan {
    struct node_walk walk;
    struct top *top;
    uint32_t wanted;
    struct pick *slots;
};

static struct standing pick_standing(const struct pick *pick)
{
    return (struct standing){pick->priority, pick->entry.key};
}

static bool pick_before(const struct pick *a, const struct pick *b)
{
    return standing_before(pick_standing(a), pick_standing(b));
}

static void sift_down(struct pick **heap, uint32_t count, uint32_t at)
{
    struct pick *pick = heap[at];

    for (uint32_t child = 2 * at + 1; child < count; at = child, child = 2 * at + 1) {
        child += child + 1 < count && pick_before(heap[child], heap[child + 1]);
        if (!pick_before(pick, heap[child]))
            break;
        heap[at] = heap[child];
    }
    heap[at] = pick;
}

static bool scan_wants(const struct scan *scan, struct standing standing)
{
    return scan->top->count < scan->wanted ||
           standing_before(standing, pick_standing(scan->top->picks[0]));
}

static void scan_admit(struct scan *scan, const struct pick *pick)
{
    struct top *top = scan->top;

    if (top->count == scan->wanted) {
        free(top->picks[0]->copy);
        *top->picks[0] = *pick;
        sift_down(top->picks, top->count, 0);
        return;
    }
    scan->slots[top->count] = *pick;
    top->picks[top->count] = &scan->slots[top->count];
    if (++top->count == scan->wanted)
        for (uint32_t i = top->count / 2; i--;)
            sift_down(top->picks, top->count, i);
}

static int pick_detach(struct pick *pick)
{
    uint8_t *space = malloc(RBST_REF_MAX + pick->entry.key.size + pick->entry.value.size);

    if (!space)
        return -ENOMEM;
    pick->copy = space;
    pick->entry.key = bytes_place(&space, pick->entry.key);
    pick->entry.value = bytes_place(&space, pick->entry.value);
    if (pick->retires)
        pick->retires = bytes_place(&space, (struct rbst_bytes){pick->retires, RBST_REF_MAX}).data;
    return 0;
}

static int scan_visit(struct node_walk *walk, struct node *node, const struct key_window *window,
                      bool lasting)
{
    struct scan *scan = (struct scan *)walk;
    struct subrange span = rbst_node_entries(node, window);

    rbst_node_rank(walk->update, node, span.end);
    for (uint32_t i = span.first; i < span.end; i++) {
        if (!rbst_node_shows(walk->update, node, i, window) ||
            !scan_wants(scan, node_standing(node, i)))
            continue;

        struct pick pick = {
            .priority = node->priorities[i],
            .entry = node->block.entries[i],
            .retires = i == 0 ? node->link.subtree.tree.ref : NULL,
        };
        if (!lasting && pick_detach(&pick))
            return -ENOMEM;
        scan_admit(scan, &pick);
    }
    return 0;
}

/* The paper's scan visits every block in range. This one leaves out those that come too late. */
static bool scan_enter(struct node_walk *walk, struct node *parent, const struct link *link,
                       const struct key_window *window)
{
    (void)link;
    (void)window;
    return scan_wants((struct scan *)walk, rbst_node_last(walk->update, parent));
}

static int by_key(const void *a, const void *b)
{
    return key_compare((*(struct pick *const *)a)->entry.key,
                       (*(struct pick *const *)b)->entry.key);
}

/* Turns the full heap into the picks of a block. */
static int top_arrange(struct top *top, uint32_t separators)
{
    struct pick **picks = top->picks;

    top->first = top->last = picks[0];
    for (uint32_t left = top->count; separators && left > separators; left--) {
        struct pick *last = picks[0];

        picks[0] = picks[left - 1];
        picks[left - 1] = last;
        sift_down(picks, left - 1, 0);
    }
    for (uint32_t i = 0; i < top->count; i++) {
        picks[i]->separator = i < separators;
        if (pick_before(picks[i], top->first))
            top->first = picks[i];
    }

    qsort(picks, top->count, sizeof(struct pick *), by_key);
    for (uint32_t i = 1; i < top->count; i++)
        if (!by_key(&picks[i - 1], &picks[i]))
            return -EBADMSG;
    return 0;
}

int rbst_top_scan(struct update *update, struct node *node, struct key_window window,
                  struct insertions insertions, uint32_t count, uint32_t separators,
                  struct top *top)
{
    *top = (struct top){.picks = malloc(count * (sizeof(struct pick *) + sizeof(struct pick)))};
    if (!top->picks)
        return -ENOMEM;

    struct scan scan = {
        {update, scan_visit, scan_enter}, top, count, (struct pick *)(top->picks + count)};
    for (size_t i = 0; i < insertions.count; i++) {
        struct insertion *new = &insertions.at[i];

        if (scan_wants(&scan, (struct standing){new->priority, new->entry->key}))
            scan_admit(&scan, &(struct pick){new->priority, *new->entry, .insertion = new});
    }

    int error = node ? rbst_node_walk(&scan.walk, node, window) : 0;
    if (error)
        return error;
    return top->count == count ? top_arrange(top, separators) : -EBADMSG;
}

void rbst_top_free(struct top *top)
{
    for (uint32_t i = 0; i < top->count; i++)
        free(top->picks[i]->copy);
    free(top->picks);
    *top = (struct top){0};
}
