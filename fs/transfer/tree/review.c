#include "fs/transfer/tree/review.h"

#include "fs/transfer/tree/plain_file.h"
#include "fs/transfer/tree/traces.h"

struct review {
    struct file_tree *tree;
    struct selection *selection;
    review_visit *visit;
    void *context;
    size_t trace_depth; /* the directories that are entered, from the outermost that is a trace */
};

static int judge(const struct review *review, mode_t mode, struct review_entry *entry)
{
    *entry = (struct review_entry){file_tree_path(review->tree), &review->tree->file, true};
    if (!*entry->path)
        return 0;
    int excluded = selection_excludes(review->selection, entry->path, S_ISDIR(mode));
    TRY(excluded);
    if (!excluded && !review->trace_depth)
        entry->trace = trace_kind(entry->path, mode);
    entry->taken = !excluded && !(entry->trace && review->selection->drops_traces);
    return 0;
}

static int review_file(void *context, const char *name)
{
    (void)name;
    struct review *review = context;
    struct review_entry entry;
    TRY(judge(review, review->tree->file.stat.st_mode, &entry));
    entry.surplus = entry.taken ? plain_file_surplus(entry.file) : 0;
    return review->visit(review->context, &entry);
}

static int review_enter(void *context, const char *name)
{
    (void)name;
    struct review *review = context;
    struct review_entry entry;
    TRY(judge(review, S_IFDIR, &entry));
    if (entry.taken) {
        TRY(file_tree_open(review->tree, ".")); /* for its extended attributes */
        entry.surplus = plain_file_surplus(entry.file);
        review->trace_depth += entry.trace || review->trace_depth;
    }
    TRY(review->visit(review->context, &entry));
    return entry.taken ? 0 : TREE_SKIP;
}

static int review_leave(void *context, const char *name)
{
    (void)name;
    struct review *review = context;
    review->trace_depth -= review->trace_depth > 0;
    return 0;
}

/* Damage to what is left out does not matter. */
static int review_missed(void *context, const char *name, int error)
{
    (void)name;
    struct review *review = context;
    struct review_entry entry;
    TRY(judge(review, S_IFREG, &entry));
    entry.file = NULL;
    return entry.taken ? error : review->visit(review->context, &entry);
}

int review_tree(struct file_tree *tree, review_visit *visit, void *context, struct cause *cause)
{
    static const struct tree_visitor visitor = {
        .enter = review_enter, .file = review_file, .leave = review_leave, .missed = review_missed};
    struct review review = {tree, TAKE(tree->selection), visit, context};
    int error = file_tree_walk(tree, &visitor, &review, cause);
    tree->selection = review.selection;
    return error;
}
