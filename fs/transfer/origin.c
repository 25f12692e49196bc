#include "fs/transfer/origin.h"

#include <errno.h>
#include <string.h>

enum { PATH_SHOWN_MAX = 300 };

struct level {
    struct origin_listing listing;
    const char *name; /* in the listing of the level above */
    size_t path_size;
};

struct walk {
    struct origin *origin;
    const struct visitor *visitor;
    void *context;
    struct buffer levels;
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

int origin_init(struct origin *origin, const struct origin_calls *calls, const char *label)
{
    origin->calls = calls;
    return path_set(&origin->path, 0, "", label);
}

void origin_free(struct origin *origin)
{
    origin->calls->close(origin);
    buffer_free(&origin->file.xattrs);
    buffer_free(&origin->path);
    free(origin);
}

int origin_listing_next(struct origin *origin, struct origin_listing *listing, const char **name)
{
    *name = NULL;
    if (listing->next == listing->names.size && !listing->complete) {
        char after[NAME_BYTES_MAX + 1] = "";
        if (listing->next)
            memcpy(after, listing->names.data + listing->last, listing->next - listing->last);
        bool more = false;
        listing->names.size = listing->next = 0;
        int error = origin->calls->list(origin, after, &listing->names, &more);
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

int origin_listing_start_after(struct origin_listing *listing, const char *name)
{
    write_bytes(&listing->names, name, strlen(name) + 1);
    listing->next = listing->names.size;
    return write_end(&listing->names);
}

void origin_listing_free(struct origin_listing *listing)
{
    buffer_free(&listing->names);
}

int origin_next_span(struct origin *origin, uint64_t unit, struct span *span)
{
    uint64_t size = origin->file.stat.st_size;
    if (span->end >= size)
        return 0;
    int64_t data = origin->calls->seek(origin, span->end, SEEK_DATA);
    if (data == -ENXIO || data >= (int64_t)size)
        return 0;
    if (data < 0)
        return (int)data;
    int64_t hole = origin->calls->seek(origin, data, SEEK_HOLE);
    if (hole < 0)
        return (int)hole;
    span->start = data - data % unit;
    span->end = min_u64(size, divide_up(max_u64(hole, data + 1), unit) * unit);
    return 1;
}

int origin_read(struct origin *origin, uint8_t *data, size_t size, uint64_t offset)
{
    for (size_t done = 0; done < size;) {
        ssize_t got = origin->calls->read(origin, data + done, size - done, offset + done);
        if (got <= 0)
            return got < 0 ? (int)got : -EAGAIN;
        done += got;
    }
    return 0;
}

int origin_blame(const struct origin *origin, int error, const char *text, struct cause *cause)
{
    if (!text)
        text = error == -EAGAIN ? "it changed while it was being copied" : cause_text(NULL, error);
    const char *path = origin->path.size ? (const char *)origin->path.data : "/";
    if (origin->path.size <= PATH_SHOWN_MAX)
        return cause_set(cause, error, "%s: %s", path, text);
    return cause_set(cause, error, "...%s: %s", path + origin->path.size - PATH_SHOWN_MAX, text);
}

static struct level *deepest(const struct walk *walk)
{
    return (struct level *)(void *)(walk->levels.data + walk->levels.size) - 1;
}

static int tolerate(const struct walk *walk, int error)
{
    if (error < 0 && walk->visitor->trouble)
        return walk->visitor->trouble(walk->context, error);
    return error;
}

static int enter(struct walk *walk, const char *name)
{
    struct level level = {.name = name, .path_size = walk->origin->path.size};
    if (walk->visitor->enter)
        TRY(walk->visitor->enter(walk->context, name));
    write_bytes(&walk->levels, &level, sizeof level);
    return write_end(&walk->levels);
}

static int leave(struct walk *walk)
{
    struct origin *origin = walk->origin;
    struct level *level = deepest(walk);
    TRY(tolerate(walk, origin->calls->open(origin, ".")));
    if (level->name)
        TRY(origin->calls->ascend(origin));
    TRY(walk->visitor->leave(walk->context, level->name));
    origin_listing_free(&level->listing);
    walk->levels.size -= sizeof *level;
    return 0;
}

static int step(struct walk *walk)
{
    struct origin *origin = walk->origin;
    struct level *level = deepest(walk);
    const char *name;
    TRY(path_set(&origin->path, level->path_size, "", ""));
    TRY(tolerate(walk, origin_listing_next(origin, &level->listing, &name)));
    if (!name) /* names listed before a failure are still to be visited */
        return level->listing.next < level->listing.names.size ? 0 : leave(walk);

    bool has_slash = level->path_size && origin->path.data[level->path_size - 1] == '/';
    TRY(path_set(&origin->path, level->path_size, has_slash ? "" : "/", name));
    int error = origin->calls->open(origin, name);
    if (error < 0)
        return tolerate(walk, error);
    if (!S_ISDIR(origin->file.stat.st_mode))
        return tolerate(walk, walk->visitor->file(walk->context, name));
    TRY(origin->calls->descend(origin, name));
    error = enter(walk, name);
    if (error < 0)
        TRY(origin->calls->ascend(origin));
    return tolerate(walk, error);
}

int origin_walk(struct origin *origin, const struct visitor *visitor, void *context,
                struct cause *cause)
{
    struct walk walk = {.origin = origin, .visitor = visitor, .context = context};
    int error = enter(&walk, NULL);
    while (!error && walk.levels.size)
        error = step(&walk);

    for (; walk.levels.size; walk.levels.size -= sizeof(struct level))
        origin_listing_free(&deepest(&walk)->listing);
    buffer_free(&walk.levels);
    if (error && cause && !cause->text[0])
        origin_blame(origin, error, NULL, cause);
    return error;
}
