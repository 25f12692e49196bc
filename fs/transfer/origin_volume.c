/* A directory of a volume as an origin. */
#include "fs/transfer/origin.h"
#include "fs/transfer/xattrs.h"
#include "fs/util/hash.h"

#include <errno.h>
#include <string.h>

enum { LISTING_BYTES = 8192 };

struct volume_origin {
    struct origin origin;
    struct volume *volume;
    struct inode *top;
    struct buffer below; /* a held inode for each directory from there to the current one */
    struct inode *file;  /* held */
};

struct gathering {
    char last[NAME_BYTES_MAX + 1];
    struct buffer *names;
};

static struct volume_origin *inside_of(struct origin *origin)
{
    return CONTAINER_OF(origin, struct volume_origin, origin);
}

struct inode *origin_directory(struct origin *origin)
{
    struct volume_origin *inside = inside_of(origin);
    if (!inside->below.size)
        return inside->top;
    return ((struct inode **)(void *)(inside->below.data + inside->below.size))[-1];
}

static int gather_name(struct gathering *gathering, const char *name)
{
    if (strcmp(name, gathering->last) == 0)
        return 0;
    memcpy(gathering->last, name, strlen(name) + 1);
    write_bytes(gathering->names, name, strlen(name) + 1);
    return write_end(gathering->names);
}

static int gather(void *context, const struct listed *entry)
{
    struct gathering *gathering = context;
    TRY(gather_name(gathering, entry->name));
    return gathering->names->size < LISTING_BYTES ? LIST_NEXT : LIST_STOP;
}

/* Gathers the first name past a damaged block. Each failed read is slow, so it looks by rank, in
 * steps that double until one succeeds, and then halve. */
static int gather_past_damage(struct volume *volume, struct inode *directory,
                              struct gathering *gathering)
{
    uint64_t low = 0;
    uint64_t high;
    TRY(volume_rank(volume, directory, NULL, &high));
    if (gathering->last[0]) {
        TRY(volume_rank(volume, directory, gathering->last, &low));
        low++;
    }
    char name[NAME_BYTES_MAX + 1];
    for (uint64_t step = 1; low < high; step = min_u64(2 * step, high)) {
        uint64_t rank = low + min_u64(step - 1, (high - low) / 2);
        if (volume_select(volume, directory, rank, name) == 0)
            high = rank;
        else
            low = rank + 1;
    }
    TRY(volume_select(volume, directory, high, name));
    return strcmp(name, gathering->last) > 0 ? gather_name(gathering, name) : -EBADMSG;
}

static int volume_origin_list(struct origin *origin, const char *after, struct buffer *names,
                              bool *more)
{
    struct volume *volume = inside_of(origin)->volume;
    struct inode *directory = origin_directory(origin);
    struct gathering gathering = {.names = names};
    memcpy(gathering.last, after, strlen(after) + 1);
    int error = volume_list(volume, directory, *after ? after : NULL, gather, &gathering);
    if (error == -EBADMSG)
        *more = gather_past_damage(volume, directory, &gathering) == 0;
    else
        *more = !error && names->size >= LISTING_BYTES;
    return error;
}

static void forget_file(struct volume_origin *inside)
{
    if (inside->file)
        volume_forget(inside->volume, TAKE(inside->file), 1);
}

static int volume_origin_open(struct origin *origin, const char *name)
{
    struct volume_origin *inside = inside_of(origin);
    struct origin_file *file = &origin->file;
    struct inode *inode = origin_directory(origin);
    forget_file(inside);
    if (strcmp(name, ".") != 0) {
        TRY(volume_lookup(inside->volume, inode, name, &inode));
        inside->file = inode;
    }
    volume_stat(inside->volume, inode, &file->stat);
    file->has_time = volume_time_is_stored(inside->volume, inode);
    if (S_ISLNK(file->stat.st_mode)) {
        ssize_t length = volume_read(inside->volume, inode, file->target, TARGET_BYTES_MAX, 0);
        TRY(length);
        file->target[length] = '\0';
    }
    file->xattrs.size = 0;
    if (S_ISDIR(file->stat.st_mode) && inside->file)
        return 0;
    return xattrs_load(inside->volume, inode, &file->xattrs);
}

static int volume_origin_descend(struct origin *origin, const char *name)
{
    struct volume_origin *inside = inside_of(origin);
    struct inode *child;
    TRY(volume_lookup(inside->volume, origin_directory(origin), name, &child));
    write_bytes(&inside->below, &child, sizeof(struct inode *));
    if (inside->below.failed)
        volume_forget(inside->volume, child, 1);
    return write_end(&inside->below);
}

static int volume_origin_ascend(struct origin *origin)
{
    struct volume_origin *inside = inside_of(origin);
    volume_forget(inside->volume, origin_directory(origin), 1);
    inside->below.size -= sizeof(struct inode *);
    return 0;
}

static ssize_t volume_origin_read(struct origin *origin, void *data, size_t size, uint64_t offset)
{
    return volume_read(inside_of(origin)->volume, inside_of(origin)->file, data, size, offset);
}

static int64_t volume_origin_seek(struct origin *origin, uint64_t offset, int whence)
{
    return volume_seek(inside_of(origin)->volume, inside_of(origin)->file, offset, whence);
}

static void volume_origin_close(struct origin *origin)
{
    struct volume_origin *inside = inside_of(origin);
    forget_file(inside);
    while (inside->below.size)
        volume_origin_ascend(origin);
    buffer_free(&inside->below);
}

static const struct origin_calls VOLUME_CALLS = {
    .list = volume_origin_list,
    .open = volume_origin_open,
    .descend = volume_origin_descend,
    .ascend = volume_origin_ascend,
    .read = volume_origin_read,
    .seek = volume_origin_seek,
    .close = volume_origin_close,
};

int origin_from_volume(struct volume *volume, struct inode *top, const char *label,
                       struct origin **origin)
{
    struct volume_origin *inside = malloc(sizeof *inside);
    if (!inside)
        return -ENOMEM;
    *inside = (struct volume_origin){.volume = volume, .top = top};
    CLEANUP(origin_free_at) struct origin *made = &inside->origin;
    TRY(origin_init(made, &VOLUME_CALLS, label));
    *origin = TAKE(made);
    return 0;
}
