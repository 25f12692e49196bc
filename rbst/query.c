/* The ordered searches, each a short use of a cursor. */
#include "rbst/cursor.h"

#include <errno.h>

static void cursor_cleanup(struct rbst_cursor **cursor)
{
    rbst_cursor_close(*cursor);
}

#define AUTO_CURSOR __attribute__((cleanup(cursor_cleanup)))

static int visit_next(struct rbst_cursor *cursor, rbst_visit *visit, void *context)
{
    const struct rbst_entry *entry;
    int error = rbst_cursor_next(cursor, &entry);

    if (error)
        return error;
    return entry ? visit(context, entry) : -ENOENT;
}

int rbst_successor(const struct rbst *rbst, const struct rbst_tree *tree, struct rbst_bytes key,
                   rbst_visit *visit, void *context)
{
    AUTO_CURSOR struct rbst_cursor *cursor = NULL;
    int error = rbst_cursor_open(rbst, tree, &key, NULL, 0, &cursor);

    return error ? error : visit_next(cursor, visit, context);
}

int rbst_predecessor(const struct rbst *rbst, const struct rbst_tree *tree, struct rbst_bytes key,
                     rbst_visit *visit, void *context)
{
    AUTO_CURSOR struct rbst_cursor *cursor = NULL;
    int error = rbst_cursor_open(rbst, tree, NULL, &key, RBST_DESCENDING, &cursor);

    if (error)
        return error;
    rbst_cursor_include_start(cursor);
    return visit_next(cursor, visit, context);
}

int rbst_range(const struct rbst *rbst, const struct rbst_tree *tree, const struct rbst_bytes *from,
               const struct rbst_bytes *to, rbst_visit *visit, void *context)
{
    AUTO_CURSOR struct rbst_cursor *cursor = NULL;
    int result = rbst_cursor_open(rbst, tree, from, to, 0, &cursor);

    while (!result) {
        const struct rbst_entry *entry;

        result = rbst_cursor_next(cursor, &entry);
        if (!entry)
            break;
        result = visit(context, entry);
    }
    return result;
}

int rbst_count(const struct rbst *rbst, const struct rbst_tree *tree, const struct rbst_bytes *from,
               const struct rbst_bytes *to, uint64_t *count)
{
    AUTO_CURSOR struct rbst_cursor *cursor = NULL;
    int error = rbst_cursor_open(rbst, tree, from, to, 0, &cursor);

    return error ? error : rbst_cursor_skip(cursor, UINT64_MAX, count);
}

int rbst_rank(const struct rbst *rbst, const struct rbst_tree *tree, struct rbst_bytes key,
              uint64_t *rank)
{
    return rbst_count(rbst, tree, NULL, &key, rank);
}

int rbst_select(const struct rbst *rbst, const struct rbst_tree *tree, uint64_t rank,
                rbst_visit *visit, void *context)
{
    AUTO_CURSOR struct rbst_cursor *cursor = NULL;
    int error = rbst_cursor_open(rbst, tree, NULL, NULL, 0, &cursor);

    if (!error)
        error = rbst_cursor_skip(cursor, rank, NULL);
    return error ? error : visit_next(cursor, visit, context);
}
