/* Finds the file that a user means by a literal path. */
#include "fs/transfer/tree/file_tree.h"
#include "fs/transfer/tree/traces.h"

#include <string.h>

/* Finds the name in the current directory that differs from `typed` only in how its accents are
 * composed. -ERR_AMBIGUOUS if several do. */
static int find_equivalent(struct file_tree *tree, const char *typed, char *found)
{
    AUTO_FREE char *wanted = path_compose(typed);
    CLEANUP(tree_listing_free) struct tree_listing listing = {0};
    for (found[0] = '\0';;) {
        const char *name;
        TRY(tree_listing_next(tree, &listing, &name));
        if (!name)
            return found[0] ? 0 : -ENOENT;
        AUTO_FREE char *composed = path_compose(name);
        if (!wanted || !composed)
            return -ENOMEM;
        if (strcmp(composed, wanted) != 0)
            continue;
        if (found[0])
            return -ERR_AMBIGUOUS;
        memcpy(found, name, strlen(name) + 1);
    }
}

/* Opens a name of the current directory, and yields it as it is stored. */
static int open_name(struct file_tree *tree, const char *typed, char stored[NAME_BYTES_MAX + 1])
{
    if (strcmp(typed, "..") == 0)
        return -ERR_OUTSIDE;
    int error = strlen(typed) > NAME_BYTES_MAX ? -ENOENT : tree->calls->open(tree, typed);
    if (error == 0)
        memcpy(stored, typed, strlen(typed) + 1);
    if (error != -ENOENT)
        return error;
    TRY(find_equivalent(tree, typed, stored));
    return tree->calls->open(tree, stored);
}

/* Follows `typed`, which it cuts up, and spells it in `path` as a walk would. */
static int follow(struct file_tree *tree, struct selection *selection, char *typed,
                  struct buffer *path)
{
    TRY(tree->calls->rewind(tree));
    for (const char *name; (name = strsep(&typed, "/"));) {
        if (!*name || strcmp(name, ".") == 0)
            continue;
        char stored[NAME_BYTES_MAX + 1];
        TRY(open_name(tree, name, stored));
        if (path->size)
            path->data[path->size - 1] = '/';
        write_bytes(path, stored, strlen(stored) + 1);
        TRY(write_end(path));

        mode_t mode = tree->file.stat.st_mode;
        int excluded = selection_excludes(selection, (const char *)path->data, S_ISDIR(mode));
        if (!excluded && selection->drops_traces)
            excluded = trace_kind((const char *)path->data, mode) != NULL;
        if (excluded)
            return excluded < 0 ? excluded : -ECANCELED;
        if (typed && !S_ISDIR(mode))
            return S_ISLNK(mode) ? -ELOOP : -ENOTDIR;
        if (typed)
            TRY(tree->calls->descend(tree, stored));
    }
    return 0;
}

static const char *explain(int error)
{
    switch (error) {
    case -ENOENT:
        return "there is no such path; it is taken literally, from the top of the volume";
    case -ERR_AMBIGUOUS:
        return "several names look like this one, and differ only in their bytes";
    case -ERR_OUTSIDE:
        return "give the path without '..'";
    case -ELOOP:
        return "it leads through a symbolic link; give the path of the link's target";
    case -ECANCELED:
        return "it is asked for, but is also excluded, or dropped as a trace";
    default:
        return error_text(error);
    }
}

int file_tree_select(struct file_tree *tree, const char *path, struct cause *cause)
{
    if (!*path) /* as from a variable that is not set, which must not mean everything */
        return cause_set(cause, -ENOENT, "a path is empty");
    AUTO_FREE char *typed = strdup(path);
    if (!typed)
        return -ENOMEM;
    struct selection *selection = TAKE(tree->selection);
    struct selection exclusions = {selection->exclusions, .drops_traces = selection->drops_traces};
    CLEANUP(buffer_free) struct buffer stored = {0};
    int error = follow(tree, &exclusions, typed, &stored);
    tree->selection = selection;
    if (error < 0)
        return cause_set(cause, error, "%.300s: %s", path, explain(error));
    return selection_add_path(selection, stored.size ? (const char *)stored.data : "");
}
