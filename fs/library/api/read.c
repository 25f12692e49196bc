/* The calls that read: stat, list and read. */
#include "fs/library/api/handle.h"
#include "fs/library/location.h"

#include <string.h>

static int stat_path(struct volume *volume, const char *path, struct rbstfs_attributes *out)
{
    AUTO_HOLD struct hold file = {0};
    TRY(hold_path(volume, path, &file));
    struct stat stat;
    volume_stat(volume, file.inode, &stat);
    *out = (struct rbstfs_attributes){
        .mode = stat.st_mode,
        .uid = stat.st_uid,
        .gid = stat.st_gid,
        .has_mtime = volume_time_is_stored(volume, file.inode),
        .size = (uint64_t)stat.st_size,
        .links = stat.st_nlink,
    };
    if (out->has_mtime) {
        out->mtime_seconds = stat.st_mtim.tv_sec;
        out->mtime_nanoseconds = (uint32_t)stat.st_mtim.tv_nsec;
    }
    return S_ISDIR(stat.st_mode) ? volume_rank(volume, file.inode, NULL, &out->size) : 0;
}

int rbstfs_stat(struct rbstfs *volume, const char *path, struct rbstfs_attributes *attributes)
{
    REQUIRE(volume && path && attributes);
    struct rbstfs_attributes ours;
    TRY(api_path_result(volume, stat_path(volume->volume, path, &ours), path));
    return api_struct_out(&ours, sizeof ours, attributes, ATTRIBUTES_BYTES);
}

/* The volume's visitor may not call the volume, and a caller's may. So names are copied out. */
enum { BATCH_NAMES = 64 };

struct name_batch {
    size_t count;
    char names[BATCH_NAMES + 1][NAME_BYTES_MAX + 1]; /* one more, which starts the next batch */
};

static int gather(void *context, const struct listed *entry)
{
    struct name_batch *batch = context;
    memcpy(batch->names[batch->count++], entry->name, strlen(entry->name) + 1);
    return batch->count > BATCH_NAMES ? LIST_STOP : LIST_NEXT;
}

static int visit_from(const struct hold *directory, char next[NAME_BYTES_MAX + 1],
                      rbstfs_visitor *visit, void *context)
{
    AUTO_FREE struct name_batch *batch = malloc(sizeof *batch);
    if (!batch)
        return -ENOMEM;
    for (;;) {
        batch->count = 0;
        int error = volume_list(directory->volume, directory->inode, next, gather, batch);
        for (size_t i = 0; i < min_u64(batch->count, BATCH_NAMES); i++) {
            if (visit(context, batch->names[i]))
                return 0;
        }
        if (error < 0 || batch->count <= BATCH_NAMES)
            return error;
        memcpy(next, batch->names[BATCH_NAMES], sizeof *batch->names);
    }
}

static int list_path(struct volume *volume, const char *path, const char *from, uint64_t skip,
                     rbstfs_visitor *visit, void *context)
{
    AUTO_HOLD struct hold directory = {0};
    TRY(hold_path(volume, path, &directory));
    if (!S_ISDIR(hold_type(&directory)))
        return -ENOTDIR;
    uint64_t names;
    uint64_t before = 0;
    TRY(volume_rank(volume, directory.inode, NULL, &names));
    if (from)
        TRY(volume_rank(volume, directory.inode, from, &before));
    if (skip >= names - before)
        return 0;
    char first[NAME_BYTES_MAX + 1];
    TRY(volume_select(volume, directory.inode, before + skip, first));
    return visit_from(&directory, first, visit, context);
}

int rbstfs_list(struct rbstfs *volume, const char *path, const char *from, uint64_t skip,
                rbstfs_visitor *visit, void *context)
{
    REQUIRE(volume && path && visit);
    int result = list_path(volume->volume, path, from, skip, visit, context);
    return api_path_result(volume, result, path);
}

static int read_path(struct volume *volume, const char *path, uint64_t offset, uint8_t *data,
                     size_t size, size_t *done)
{
    enum { STEP_BYTES = 1 << 20 }; /* what one call of the volume keeps in memory at once */
    AUTO_HOLD struct hold file = {0};
    TRY(hold_path(volume, path, &file));
    struct stat stat;
    volume_stat(volume, file.inode, &stat);
    if (!S_ISREG(stat.st_mode) && !S_ISLNK(stat.st_mode))
        return S_ISDIR(stat.st_mode) ? -EISDIR : -EINVAL;
    size = min_u64(size, (uint64_t)stat.st_size - min_u64((uint64_t)stat.st_size, offset));
    while (*done < size) {
        ssize_t got = volume_read(volume, file.inode, data + *done,
                                  min_u64(size - *done, STEP_BYTES), offset + *done);
        if (got <= 0)
            return (int)got;
        *done += (size_t)got;
    }
    return 0;
}

int64_t rbstfs_read(struct rbstfs *volume, const char *path, uint64_t offset, void *data,
                    size_t size)
{
    REQUIRE(volume && path && (data || !size));
    size_t done = 0;
    int result = read_path(volume->volume, path, offset, data, size, &done);
    TRY(api_path_result_or(volume, result, path, "a FIFO, socket or device has no bytes to read"));
    return (int64_t)done;
}
