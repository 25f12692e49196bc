/* Finding a path in a volume. */
#include "fs/transfer/file_tree.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>

enum { SYMLINKS_MAX = 40 };

struct search {
    struct file_tree *tree;
    const char *rest; /* of the path */
    char *expanded;   /* holds `rest` once a symlink has been followed */
    size_t depth;
    unsigned symlinks;
};

static int follow_symlink(struct search *search)
{
    const char *target = search->tree->file.target;
    if (++search->symlinks > SYMLINKS_MAX)
        return -ELOOP;
    if (target[0] == '/')
        return -EXDEV;
    char *expanded;
    if (asprintf(&expanded, "%s%s", target, search->rest) < 0)
        return -ENOMEM;
    free(search->expanded);
    search->rest = search->expanded = expanded;
    return 0;
}

/* Takes the next name off the path. Leaves it in `name` only if it is the file sought. */
static int search_step(struct search *search, bool follow, char name[NAME_BYTES_MAX + 1])
{
    struct file_tree *tree = search->tree;
    size_t length = strcspn(search->rest, "/");
    if (length > NAME_BYTES_MAX)
        return -ENAMETOOLONG;
    char next[NAME_BYTES_MAX + 1] = "";
    memcpy(next, search->rest, length);
    search->rest += length ? length : 1;
    if (!length || strcmp(next, ".") == 0)
        return 0;
    if (strcmp(next, "..") == 0)
        return search->depth-- ? tree->calls->ascend(tree) : -EXDEV;

    TRY(tree->calls->open(tree, next));
    if (S_ISLNK(tree->file.stat.st_mode) && (follow || *search->rest))
        return follow_symlink(search);
    if (S_ISDIR(tree->file.stat.st_mode)) {
        search->depth++;
        return tree->calls->descend(tree, next);
    }
    memcpy(name, next, sizeof next);
    return *search->rest ? -ENOTDIR : 0;
}

int file_tree_from_path(struct volume *volume, const char *path, bool follow,
                        struct file_tree **tree, char name[NAME_BYTES_MAX + 1], struct cause *cause)
{
    CLEANUP(file_tree_free_at) struct file_tree *found = NULL;
    TRY(file_tree_from_volume(volume, volume_root(volume), path, &found));
    struct search search = {.tree = found, .rest = path};
    int error = 0;
    name[0] = '\0';
    while (!error && *search.rest)
        error = search_step(&search, follow, name);
    free(search.expanded);
    if (error < 0)
        return file_tree_blame(found, error, error == -EXDEV ? "it leads out of the volume" : NULL,
                               cause);
    *tree = TAKE(found);
    return 0;
}
