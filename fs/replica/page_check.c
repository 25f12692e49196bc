#include "fs/replica/page_check.h"

#include "fs/format/filler.h"
#include "fs/format/object.h"
#include "fs/format/superblock.h"
#include "fs/format/table.h"
#include "fs/format/table_tree.h"
#include "fs/util/error.h"

#include <string.h>

struct checker {
    const struct medium *medium;
    const struct geometry *geometry;
    const struct extent_list *list;
    struct extent_list tables; /* of the list's groups, read ahead in one request */
    uint8_t *table_contents;
    uint8_t *stored; /* room for an object, a table or a tree page's children, as stored */
    uint8_t *right;  /* and as it should be */

    uint64_t tree_page; /* the last that was opened */
    struct tag children[TREE_FANOUT];

    uint64_t group;        /* the last that was judged */
    struct page_set used;  /* its pages that hold objects */
    struct page_set wrong; /* those of the list that are damaged */
};

static void checker_free(struct checker *checker)
{
    free(checker->table_contents);
    free(checker->stored);
    free(checker->right);
    free(checker);
}

DEFINE_CLEANUP(struct checker, checker_free)

/* Reading */

static int fetch(const struct checker *checker, uint64_t page, uint8_t *out)
{
    const uint8_t *known = extent_list_find(checker->list, page);
    if (known || (known = extent_list_find(&checker->tables, page))) {
        memcpy(out, known, PAGE_BYTES);
        return 0;
    }
    struct device *device = checker->medium->device;
    return device->read(device, &(struct extent){page, 1, out}, 1);
}

/* The medium may be on another machine, where each read costs a round trip. */
static int prefetch_tables(struct checker *checker)
{
    const struct geometry *geometry = checker->geometry;
    const struct extent_list *list = checker->list;
    struct extent_list *tables = &checker->tables;
    for (uint32_t index = 0; index < geometry->table_pages; index++) {
        uint64_t group = 0;
        for (const struct extent *at = list->extents; at < list->extents + list->count; at++) {
            group = max_u64(group, page_group(geometry, max_u64(at->page, GROUPS_START)));
            uint64_t end = min_u64(at->page + at->pages, geometry->tables_start);
            for (; group_page(geometry, group, 0) < end && tables->pages < LIST_PAGES; group++)
                extent_list_add(tables, table_page(geometry, group, index));
        }
    }
    if (!tables->pages)
        return 0;
    if (!(checker->table_contents = pages_alloc(tables->pages)))
        return -ENOMEM;
    extent_list_place(tables, checker->table_contents);
    struct device *device = checker->medium->device;
    return device->read(device, tables->extents, tables->count);
}

static int fetch_table(struct checker *checker, uint64_t group, struct table **table)
{
    for (uint32_t i = 0, pages = 1; i < pages; i++) {
        TRY(fetch(checker, table_page(checker->geometry, group, i),
                  checker->stored + (size_t)i * PAGE_BYTES));
        pages = table_peek_pages(checker->medium, checker->stored);
    }
    return table_unseal(checker->medium, group, checker->stored, table);
}

/* Judging. Each of these returns -ERR_DAMAGED for a page that is wrong. */

static int expect(const uint8_t *found, const uint8_t *right, size_t size)
{
    return memcmp(found, right, size) == 0 ? 0 : -ERR_DAMAGED;
}

static int check_filler(const struct checker *checker, uint64_t page, const uint8_t *data)
{
    return filler_matches(checker->medium, page, data) ? 0 : -ERR_DAMAGED;
}

/* Passes over an object that has no page in the list. */
static int check_object(struct checker *checker, const struct placed *object)
{
    const struct ref *ref = &object->ref;
    uint64_t pages[GROUP_PAGES_MAX];
    size_t count = 0;
    bool listed = false;
    for (unsigned piece = 0; piece < PIECES_MAX; piece++) {
        for (uint32_t i = 0; i < piece_pages(ref, piece); i++) {
            pages[count] = group_page(checker->geometry, checker->group, object->seat[piece] + i);
            listed |= extent_list_find(checker->list, pages[count++]) != NULL;
        }
    }
    if (!listed)
        return 0;
    for (size_t i = 0; i < count; i++)
        TRY(fetch(checker, pages[i], checker->stored + i * PAGE_BYTES));
    struct keys *keys = checker->medium->keys;
    TRY(object_unseal(keys, ref, checker->stored, checker->right));

    /* The tag does not cover the padding. */
    size_t padding = count * PAGE_BYTES - ref->length;
    if (padding)
        crypto_peek(&(struct seal){keys, SEAL_OBJECT}, ref->label, checker->stored,
                    count * PAGE_BYTES, checker->right);
    return bytes_trim(checker->right + ref->length, padding) ? -ERR_DAMAGED : 0;
}

/* Sets the checker's sets of pages. */
static int judge_group(struct checker *checker, uint64_t group)
{
    checker->group = group;
    checker->used = checker->wrong = (struct page_set){0};
    CLEANUP(table_drop_at) struct table *table = NULL;
    int result = fetch_table(checker, group, &table);
    if (result == -ERR_DAMAGED)
        page_set_add(&checker->wrong, 0, checker->geometry->group_pages);
    TRY(result);
    checker->used = table_used_pages(table);
    for (const struct placed *at = table->entries; at < table->entries + table->objects; at++) {
        result = check_object(checker, at);
        TRY(result == -ERR_DAMAGED ? 0 : result);
        for (unsigned piece = 0; result && piece < PIECES_MAX; piece++)
            page_set_add(&checker->wrong, at->seat[piece], piece_pages(&at->ref, piece));
    }
    return 0;
}

static int check_group_page(struct checker *checker, uint64_t page, const uint8_t *data)
{
    uint64_t group = page_group(checker->geometry, page);
    if (group != checker->group)
        TRY(judge_group(checker, group));
    uint32_t seat = (uint32_t)(page - group_page(checker->geometry, group, 0));
    if (page_set_has(&checker->wrong, seat))
        return -ERR_DAMAGED;
    return page_set_has(&checker->used, seat) ? 0 : check_filler(checker, page, data);
}

/* A page that was put back from an earlier time is authentic, so in format 2 a table or a page of
 * the tree must also agree with the pages above and below it. */

static int open_tree_page(struct checker *checker, uint64_t page)
{
    if (page == checker->tree_page)
        return 0;
    checker->tree_page = UINT64_MAX;
    TRY(fetch(checker, checker->geometry->tree_start + page, checker->stored));
    TRY(table_tree_unseal(checker->medium, page, checker->stored, checker->children));
    checker->tree_page = page;
    return 0;
}

static int check_with_parent(struct checker *checker, uint64_t node, const uint8_t *tag)
{
    const struct geometry *geometry = checker->geometry;
    if (!geometry->tree_pages)
        return 0;
    if (node == geometry->groups + geometry->tree_pages - 1) {
        struct superblock superblock;
        TRY(fetch(checker, superblock_page(geometry, 0), checker->stored));
        TRY(superblock_unseal(checker->medium, 0, checker->stored, &superblock));
        return expect(tag, superblock.top.bytes, sizeof superblock.top);
    }
    uint64_t parent = table_tree_parent(geometry, node);
    TRY(open_tree_page(checker, parent));
    uint64_t index = node - table_tree_children(geometry, parent).first;
    return expect(tag, checker->children[index].bytes, sizeof(struct tag));
}

/* An old child that equals the copy's would not be sent, and would hide all that lies below it. */
static int check_with_children(struct checker *checker, uint64_t page)
{
    struct tree_children children = table_tree_children(checker->geometry, page);
    struct device *device = checker->medium->device;
    TRY(open_tree_page(checker, page));
    uint64_t first = table_tree_node_page(checker->geometry, children.first);
    TRY(device->read(device, &(struct extent){first, children.count, checker->stored}, 1));
    for (size_t i = 0; i < children.count; i++)
        TRY(expect(checker->stored + i * PAGE_BYTES, checker->children[i].bytes,
                   sizeof(struct tag)));
    return 0;
}

static int check_tree_page(struct checker *checker, uint64_t page, const uint8_t *data)
{
    const struct geometry *geometry = checker->geometry;
    uint8_t context[8];
    struct seal seal = table_seal_for(checker->medium, geometry->groups + page, context);
    size_t size = table_tree_children(geometry, page).count * sizeof(struct tag);
    size_t padded = PAGE_BYTES - CRYPTO_TAG_SIZE;
    crypto_peek(&seal, data, data + CRYPTO_TAG_SIZE, padded, checker->right);
    if (bytes_trim(checker->right + size, padded - size))
        return -ERR_DAMAGED;
    TRY(check_with_children(checker, page));
    return check_with_parent(checker, geometry->groups + page, data);
}

static int check_table_page(struct checker *checker, uint64_t page, const uint8_t *data)
{
    const struct geometry *geometry = checker->geometry;
    uint64_t group = (page - geometry->tables_start) % geometry->groups;
    uint64_t index = (page - geometry->tables_start) / geometry->groups;
    CLEANUP(table_drop_at) struct table *table = NULL;
    TRY(fetch_table(checker, group, &table));
    table_seal(checker->medium, group, table, checker->right, geometry->table_pages);
    TRY(expect(data, checker->right + index * PAGE_BYTES, PAGE_BYTES));
    return check_with_parent(checker, group, checker->right);
}

static int check_superblock(struct checker *checker, unsigned copy, const uint8_t *data)
{
    struct superblock superblock;
    TRY(superblock_unseal(checker->medium, copy, data, &superblock));
    superblock_seal(checker->medium, copy, &superblock, checker->right);
    TRY(expect(data, checker->right, PAGE_BYTES));
    const struct geometry *geometry = checker->geometry;
    if (!geometry->tree_pages)
        return 0;
    TRY(fetch(checker, geometry->tree_start + geometry->tree_pages - 1, checker->stored));
    return expect(checker->stored, superblock.top.bytes, sizeof superblock.top);
}

static int check_page(struct checker *checker, uint64_t page, const uint8_t *data)
{
    const struct geometry *geometry = checker->geometry;
    for (unsigned copy = 0; copy < SUPERBLOCK_COPIES; copy++) {
        if (page == superblock_page(geometry, copy))
            return check_superblock(checker, copy, data);
    }
    if (page < GROUPS_START || page >= geometry->journal_start)
        return check_filler(checker, page, data);
    if (page < geometry->tables_start)
        return check_group_page(checker, page, data);
    if (page < geometry->tree_start)
        return check_table_page(checker, page, data);
    return check_tree_page(checker, page - geometry->tree_start, data);
}

int page_check(const struct medium *medium, const struct extent_list *list, struct damage *damage)
{
    CLEANUP(checker_free_at) struct checker *checker = calloc(1, sizeof *checker);
    if (!checker)
        return -ENOMEM;
    checker->medium = medium;
    checker->geometry = &medium->geometry;
    checker->list = list;
    checker->group = checker->tree_page = UINT64_MAX;
    size_t room = max_u64(medium->geometry.object_pages_max, TREE_FANOUT);
    if (!(checker->stored = pages_alloc(room)) || !(checker->right = pages_alloc(room)))
        return -ENOMEM;
    TRY(prefetch_tables(checker));

    *damage = (struct damage){0};
    for (const struct extent *at = list->extents; at < list->extents + list->count; at++) {
        for (size_t i = 0; i < at->pages; i++) {
            int result = check_page(checker, at->page + i, at->data + i * PAGE_BYTES);
            TRY(result == -ERR_DAMAGED ? 0 : result);
            if (result)
                damage_add(damage, at->page + i);
        }
    }
    return 0;
}
