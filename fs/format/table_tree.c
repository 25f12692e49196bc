#include "fs/format/table_tree.h"

#include "fs/format/table.h"

#include <errno.h>
#include <string.h>

_Static_assert((TREE_FANOUT + 1) * sizeof(struct tag) == PAGE_BYTES, "tags fill a page");

enum { UNHASHED = 1, UNWRITTEN = 2 };

struct tree_children table_tree_children(const struct geometry *geometry, uint64_t page)
{
    uint64_t first = 0;
    uint64_t nodes = geometry->groups;
    while (page >= divide_up(nodes, TREE_FANOUT)) {
        first += nodes;
        nodes = divide_up(nodes, TREE_FANOUT);
        page -= nodes;
    }
    uint64_t before = page * TREE_FANOUT;
    return (struct tree_children){first + before, (uint32_t)min_u64(TREE_FANOUT, nodes - before)};
}

uint64_t table_tree_parent(const struct geometry *geometry, uint64_t node)
{
    uint64_t level = 0;
    for (uint64_t nodes = geometry->groups; node >= nodes; level += nodes) {
        node -= nodes;
        nodes = divide_up(nodes, TREE_FANOUT);
    }
    return level + node / TREE_FANOUT;
}

uint64_t table_tree_node_page(const struct geometry *geometry, uint64_t node)
{
    return node < geometry->groups ? table_page(geometry, node, 0)
                                   : geometry->tree_start + node - geometry->groups;
}

int table_tree_unseal(const struct medium *medium, uint64_t page, const uint8_t stored[PAGE_BYTES],
                      struct tag *children)
{
    uint8_t context[8];
    struct seal seal = table_seal_for(medium, medium->geometry.groups + page, context);
    size_t size = table_tree_children(&medium->geometry, page).count * sizeof *children;
    return crypto_unseal(&seal, stored, stored + CRYPTO_TAG_SIZE, size, (uint8_t *)children);
}

int table_tree_init(struct table_tree *tree, const struct medium *medium)
{
    const struct geometry *geometry = &medium->geometry;
    *tree = (struct table_tree){medium,
                                calloc(geometry->groups + geometry->tree_pages, sizeof *tree->tags),
                                malloc(geometry->tree_pages + 1)};
    if (!tree->tags || !tree->changes)
        return -ENOMEM;
    memset(tree->changes, UNHASHED | UNWRITTEN, geometry->tree_pages);
    return 0;
}

void table_tree_free(struct table_tree *tree)
{
    free(tree->tags);
    free(tree->changes);
    *tree = (struct table_tree){0};
}

void table_tree_set(struct table_tree *tree, uint64_t group, const struct tag *tag)
{
    const struct geometry *geometry = &tree->medium->geometry;
    tree->tags[group] = *tag;
    /* `level` is the first page of each level in turn, and `index` counts within that level. */
    for (uint64_t level = 0, nodes = geometry->groups, index = group; level < geometry->tree_pages;
         level += nodes) {
        nodes = divide_up(nodes, TREE_FANOUT);
        index /= TREE_FANOUT;
        tree->changes[level + index] = UNHASHED | UNWRITTEN;
    }
}

struct tag table_tree_top(struct table_tree *tree)
{
    const struct geometry *geometry = &tree->medium->geometry;
    struct tag *tags = tree->tags + geometry->groups;
    for (uint64_t page = 0; page < geometry->tree_pages; page++) {
        if (!(tree->changes[page] & UNHASHED))
            continue;
        uint8_t context[8];
        struct seal seal = table_seal_for(tree->medium, geometry->groups + page, context);
        struct tree_children children = table_tree_children(geometry, page);
        crypto_tag(&seal, (const uint8_t *)(tree->tags + children.first),
                   children.count * sizeof *tags, tags[page].bytes);
        tree->changes[page] &= ~UNHASHED;
    }
    return geometry->tree_pages ? tags[geometry->tree_pages - 1] : (struct tag){0};
}

void table_tree_seal(const struct table_tree *tree, uint64_t page, uint8_t out[PAGE_BYTES])
{
    const struct geometry *geometry = &tree->medium->geometry;
    uint8_t context[8];
    struct seal seal = table_seal_for(tree->medium, geometry->groups + page, context);
    struct tree_children children = table_tree_children(geometry, page);
    crypto_seal(&seal, (const uint8_t *)(tree->tags + children.first),
                children.count * sizeof *tree->tags, out + CRYPTO_TAG_SIZE,
                PAGE_BYTES - CRYPTO_TAG_SIZE, out);
}

bool table_tree_is_unwritten(const struct table_tree *tree, uint64_t page)
{
    return tree->changes[page] & UNWRITTEN;
}

void table_tree_note_written(struct table_tree *tree)
{
    for (uint64_t page = 0; page < tree->medium->geometry.tree_pages; page++)
        tree->changes[page] &= ~UNWRITTEN;
}
