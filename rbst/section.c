#include "rbst/section.h"
#include "rbst/top.h"

static void set_anchor(struct update *update, struct section *section, struct node *node)
{
    rbst_node_release(update, section->anchor);
    section->anchor = node;
}

/* Anchors the section at a link, unless it proves to be that subtree as it stands. */
static int follow(struct update *update, struct section *section, struct link *link)
{
    struct node *node = NULL;
    int error = 0;

    if (window_is_open(&section->window) && !link_is_edited(link) && !section->insertions.count) {
        section->kept = true;
        section->tree = link->subtree.tree;
    } else if (link->subtree.tree.weight) {
        error = rbst_node_open(update, link, true, &node);
    }
    set_anchor(update, section, node);
    return error;
}

static bool anchor_shows_a_key(const struct update *update, const struct section *section)
{
    struct subrange span = rbst_node_entries(section->anchor, &section->window);

    for (uint32_t i = span.first; i < span.end; i++)
        if (rbst_node_shows(update, section->anchor, i, &section->window))
            return true;
    return false;
}

/* Trims a span of the anchor's sections to one, if the others have no key in the window. */
static int trim_span(struct update *update, const struct section *section, struct subrange *span)
{
    struct node *node = section->anchor;
    bool from_front = true;

    while (span->end - span->first > 1) {
        uint32_t i = from_front ? span->first : span->end - 1;
        struct key_window window = rbst_node_window(update, node, i, &section->window);
        struct key_count tally;
        int error = rbst_count_keys_link(update, &node->links[i], window, &tally);

        if (error || (tally.keys && !from_front))
            return error;
        if (tally.keys)
            from_front = false;
        else if (from_front)
            span->first++;
        else
            span->end--;
    }
    return 0;
}

/* Lowers the anchor for as long as one of its sections has all the old keys. */
static int lower_anchor(struct update *update, struct section *section)
{
    int error = 0;

    while (!error && section->anchor && !anchor_shows_a_key(update, section)) {
        struct node *node = section->anchor;
        struct subrange span = rbst_node_sections(node, &section->window);

        error = trim_span(update, section, &span);
        if (error || span.end - span.first != 1)
            break;
        section->window = rbst_node_window(update, node, span.first, &section->window);
        error = follow(update, section, &node->links[span.first]);
    }
    return error;
}

static int weigh(struct update *update, struct section *section)
{
    struct key_count tally = {.whole = true};
    int error = lower_anchor(update, section);
    struct node *anchor = section->anchor;

    if (!error && anchor)
        error = rbst_count_keys_node(update, anchor, section->window, &tally);
    if (error || section->kept)
        return error;

    if (tally.whole)
        section->window = (struct key_window){0};
    section->weight = shape_recorded_weight(update->rbst, tally.keys + section->insertions.count);
    if (anchor && tally.whole && !link_is_edited(&anchor->link) && !section->insertions.count)
        section->tree = anchor->link.subtree.tree;
    section->kept = section->tree.weight || !section->weight;
    return 0;
}

int rbst_section_locate(struct update *update, struct section *section, struct link *link)
{
    int error = follow(update, section, link);

    return error || section->kept ? error : weigh(update, section);
}

int rbst_section_locate_below(struct update *update, struct section *section, struct node *node)
{
    if (node)
        node->holders++;
    set_anchor(update, section, node);
    return weigh(update, section);
}

/* Whether a node's keys all come before `standing`. Any key below the node that does so proves
 * it, at the cost of one priority rather than alpha. */
static bool comes_before(const struct update *update, struct node *node, struct standing standing)
{
    for (uint32_t i = 0; i < node->block.fanout && node->ranked < node->block.count; i++) {
        struct node *child = node->links[i].cached;

        if (!child)
            continue;
        rbst_node_rank(update, child, 1);
        if (standing_before(node_standing(child, 0), standing))
            return true;
        break;
    }
    return standing_before(rbst_node_last(update, node), standing);
}

bool rbst_section_keeps_top(const struct update *update, const struct section *section)
{
    struct node *node = section->anchor;
    const struct insertion *first = section->insertions.at;

    if (!node || node->any_removed || !window_is_open(&section->window) ||
        node->block.count != shape_count(update->rbst, section->weight) ||
        node->block.fanout != shape_fanout(update->rbst, section->weight))
        return false;
    if (!section->insertions.count)
        return true;
    for (size_t i = 1; i < section->insertions.count; i++)
        if (section->insertions.at[i].priority < first->priority)
            first = &section->insertions.at[i];
    return comes_before(update, node, (struct standing){first->priority, first->entry->key});
}
