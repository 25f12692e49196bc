#include "fs/transfer/tree/file_tree.h"

#include "fs/transfer/tree/plain_file.h"
#include "fs/transfer/tree/traces.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>

struct walk_level {
    struct tree_listing listing;
    const char *name; /* in the listing of the level above */
    size_t path_size;
};

struct tree_walk {
    struct file_tree *tree;
    const struct tree_visitor *visitor;
    void *context;
    VECTOR(struct walk_level) levels;
};

/* Cuts the path to `size` bytes, and adds `separator` and `name`. */
static int path_set(struct buffer *path, size_t size, const char *separator, const char *name)
{
    path->size = size;
    write_bytes(path, separator, strlen(separator));
    write_bytes(path, name, strlen(name) + 1);
    TRY(write_end(path));
    path->size--;
    return 0;
}

int file_tree_init(struct file_tree *tree, const struct file_tree_calls *calls, const char *label)
{
    tree->calls = calls;
    tree->label_size = strlen(label);
    return path_set(&tree->path, 0, "", label);
}

void file_tree_free(struct file_tree *tree)
{
    tree->calls->close(tree);
    buffer_free(&tree->file.xattrs);
    buffer_free(&tree->path);
    free(tree);
}

int file_tree_open(struct file_tree *tree, const char *name)
{
    TRY(tree->calls->open(tree, name));
    if (tree->selection && tree->selection->makes_plain)
        plain_file_make(&tree->file, tree->selection->keep);
    if (tree->selection && tree->selection->has_owner) {
        tree->file.stat.st_uid = tree->selection->uid;
        tree->file.stat.st_gid = tree->selection->gid;
    }
    return 0;
}

int file_tree_renew(struct file_tree *tree)
{
    struct stat now;
    TRY(tree->calls->restat(tree, &now));
    tree->file.stat.st_size = now.st_size;
    tree->file.stat.st_mtim = now.st_mtim;
    tree->file.stat.st_ctim = now.st_ctim;
    return 0;
}

const char *file_tree_path(const struct file_tree *tree)
{
    const char *path = (const char *)tree->path.data + tree->label_size;
    return path + (*path == '/');
}

char *file_tree_path_to(const struct file_tree *tree, const char *name)
{
    const char *directory = file_tree_path(tree);
    char *path;
    return asprintf(&path, "%s%s%s", directory, *directory ? "/" : "", name) < 0 ? NULL : path;
}

static int next_name(struct file_tree *tree, struct tree_listing *listing, const char **name)
{
    *name = NULL;
    if (listing->next == listing->names.size && !listing->complete) {
        char after[NAME_BYTES_MAX + 1] = "";
        if (listing->next)
            memcpy(after, listing->names.data + listing->last, listing->next - listing->last);
        bool more = false;
        listing->names.size = listing->next = 0;
        int error = tree->calls->list(tree, after, &listing->names, &more);
        listing->complete = !more;
        TRY(error);
    }
    if (listing->next < listing->names.size) {
        listing->last = listing->next;
        *name = (const char *)listing->names.data + listing->last;
        listing->next += strlen(*name) + 1;
    }
    return 0;
}

/* Returns 1 if the selection leaves out this name of the current directory. */
static int is_excluded(struct file_tree *tree, const char *name)
{
    if (!selection_omits(tree->selection))
        return 0;
    AUTO_FREE char *path = file_tree_path_to(tree, name);
    if (!path)
        return -ENOMEM;
    int needs_type = selection_needs_type(tree->selection, path);
    TRY(needs_type);
    bool is_directory =
        needs_type && tree->calls->open(tree, name) == 0 && S_ISDIR(tree->file.stat.st_mode);
    int excluded = selection_excludes(tree->selection, path, is_directory);
    if (excluded || !tree->selection->drops_traces)
        return excluded;
    /* A name that cannot be opened may still be known for a trace. */
    return trace_kind(path, S_IFREG) ||
           (tree->calls->open(tree, name) == 0 && trace_kind(path, tree->file.stat.st_mode));
}

int tree_listing_next(struct file_tree *tree, struct tree_listing *listing, const char **name)
{
    for (;;) {
        TRY(next_name(tree, listing, name));
        int excluded = *name ? is_excluded(tree, *name) : 0;
        if (excluded <= 0)
            return excluded;
    }
}

int tree_listing_start_after(struct tree_listing *listing, const char *name)
{
    write_bytes(&listing->names, name, strlen(name) + 1);
    listing->next = listing->names.size;
    return write_end(&listing->names);
}

void tree_listing_free(struct tree_listing *listing)
{
    buffer_free(&listing->names);
}

int file_tree_surplus(struct file_tree *tree, struct file_tree *other,
                      int (*visit)(void *context, const char *name), void *context)
{
    CLEANUP(tree_listing_free) struct tree_listing ours = {0};
    CLEANUP(tree_listing_free) struct tree_listing theirs = {0};
    const char *their_name = "";
    for (;;) {
        const char *name;
        TRY(tree_listing_next(tree, &ours, &name));
        if (!name)
            return 0;
        while (their_name && strcmp(their_name, name) < 0)
            TRY(tree_listing_next(other, &theirs, &their_name));
        if (!their_name || strcmp(their_name, name) != 0)
            TRY(visit(context, name));
    }
}

int file_tree_next_run(struct file_tree *tree, uint64_t unit, struct data_run *run)
{
    uint64_t size = tree->file.stat.st_size;
    if (run->end >= size)
        return 0;
    int64_t data = tree->calls->seek(tree, run->end, SEEK_DATA);
    if (data == -ENXIO || data >= (int64_t)size)
        return 0;
    if (data < 0)
        return (int)data;
    int64_t hole = tree->calls->seek(tree, data, SEEK_HOLE);
    if (hole < 0)
        return hole == -ENXIO ? -EAGAIN : (int)hole; /* it has shrunk since the first seek */
    run->start = data - data % unit;
    run->end = min_u64(size, divide_up(max_u64(hole, data + 1), unit) * unit);
    return 1;
}

int file_tree_read(struct file_tree *tree, uint8_t *data, size_t size, uint64_t offset)
{
    for (size_t done = 0; done < size;) {
        ssize_t got = tree->calls->read(tree, data + done, size - done, offset + done);
        if (got <= 0)
            return got < 0 ? (int)got : -EAGAIN;
        done += got;
    }
    return 0;
}

int file_tree_blame(const struct file_tree *tree, int error, const char *text, struct cause *cause)
{
    if (!text && error == -EAGAIN)
        text = "it changed while it was being copied";
    return cause_at(cause, error, tree->path.size ? (const char *)tree->path.data : "/", text);
}

const char *file_tree_error_text(const struct file_tree *tree, int error)
{
    if (error != -ERR_DAMAGED || !tree->listing_failed)
        return error_text(error);
    return "damage hides some of its names; 'rbstfs repair --drop-unreadable' on a copy of the "
           "image may recover more of them";
}

static struct walk_level *deepest(const struct tree_walk *walk)
{
    return &walk->levels.items[walk->levels.count - 1];
}

static int tolerate(const struct tree_walk *walk, int error)
{
    if (error < 0 && walk->visitor->trouble)
        return walk->visitor->trouble(walk->context, error);
    return error;
}

static int enter(struct tree_walk *walk, const char *name)
{
    struct walk_level level = {.name = name, .path_size = walk->tree->path.size};
    int verdict = walk->visitor->enter ? walk->visitor->enter(walk->context, name) : 0;
    if (verdict < 0 || verdict == TREE_SKIP)
        return verdict;
    return vector_push(&walk->levels, level);
}

static int leave(struct tree_walk *walk)
{
    struct file_tree *tree = walk->tree;
    struct walk_level *level = deepest(walk);
    TRY(tolerate(walk, file_tree_open(tree, ".")));
    if (level->name)
        TRY(tree->calls->ascend(tree));
    TRY(walk->visitor->leave(walk->context, level->name));
    tree_listing_free(&level->listing);
    walk->levels.count--;
    return 0;
}

static int step(struct tree_walk *walk)
{
    struct file_tree *tree = walk->tree;
    struct walk_level *level = deepest(walk);
    const char *name;
    TRY(path_set(&tree->path, level->path_size, "", ""));
    int error = tree_listing_next(tree, &level->listing, &name);
    tree->listing_failed = error < 0;
    error = tolerate(walk, error);
    tree->listing_failed = false;
    TRY(error);
    if (!name) /* names listed before a failure are still to be visited */
        return level->listing.next < level->listing.names.size ? 0 : leave(walk);

    bool has_slash = level->path_size && tree->path.data[level->path_size - 1] == '/';
    TRY(path_set(&tree->path, level->path_size, has_slash ? "" : "/", name));
    error = file_tree_open(tree, name);
    if (!error && S_ISDIR(tree->file.stat.st_mode))
        error = tree->calls->descend(tree, name);
    if (error < 0 && walk->visitor->missed)
        return walk->visitor->missed(walk->context, name, error);
    if (error < 0)
        return tolerate(walk, error);
    if (!S_ISDIR(tree->file.stat.st_mode))
        return tolerate(walk, walk->visitor->file(walk->context, name));
    error = enter(walk, name);
    if (error)
        TRY(tree->calls->ascend(tree));
    return error == TREE_SKIP ? 0 : tolerate(walk, error);
}

int file_tree_walk(struct file_tree *tree, const struct tree_visitor *visitor, void *context,
                   struct cause *cause)
{
    struct tree_walk walk = {.tree = tree, .visitor = visitor, .context = context};
    TRY(path_set(&tree->path, tree->label_size, "", ""));
    int error = tree->calls->rewind(tree);
    if (!error)
        error = enter(&walk, NULL);
    while (!error && walk.levels.count)
        error = step(&walk);

    for (; walk.levels.count; walk.levels.count--)
        tree_listing_free(&deepest(&walk)->listing);
    vector_free(&walk.levels);
    if (error && cause && !cause->text[0])
        file_tree_blame(tree, error, NULL, cause);
    return error;
}
