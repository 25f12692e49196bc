/* The calls that change the contents: write, mkdir, remove and rename. */
#include "fs/library/api/handle.h"
#include "fs/library/location.h"
#include "fs/library/temporary.h"
#include "fs/util/thread.h"

#include <stdio.h>

/* What a new file is to have. Its time is UTIME_OMIT if none is to be stored. */
static int read_attributes(const struct rbstfs_attributes *given, mode_t usual_mode,
                           struct stat *wanted)
{
    struct rbstfs_attributes ours;
    TRY(api_struct_in(&ours, sizeof ours, given, ATTRIBUTES_BYTES));
    if (ours.mode > (S_IFMT | ALLPERMS) || ours.uid == UINT32_MAX || ours.gid == UINT32_MAX ||
        ours.mtime_nanoseconds >= SECOND)
        return api_fail(RBSTFS_INVALID, "a mode, owner or time is out of range");
    *wanted = (struct stat){
        .st_mode = ours.mode ? ours.mode & ALLPERMS : usual_mode,
        .st_uid = ours.uid,
        .st_gid = ours.gid,
        .st_mtim = {ours.mtime_seconds, ours.has_mtime ? (long)ours.mtime_nanoseconds : UTIME_OMIT},
    };
    return 0;
}

static bool has_time(const struct stat *wanted)
{
    return wanted->st_mtim.tv_nsec != UTIME_OMIT;
}

/* Writing */

/* A file's bytes: those in memory, and then those of the source, if there is one. */
struct file_bytes {
    const void *data;
    size_t size;
    rbstfs_source *source;
    void *context;
};

static ssize_t read_source(void *context, void *data, size_t size)
{
    const struct file_bytes *bytes = context;
    int64_t got = bytes->source(bytes->context, data, size);
    return got < 0 ? -ECANCELED : (uint64_t)got > size ? -EINVAL : (ssize_t)got;
}

static int store_file(struct volume *volume, const char *path, struct file_bytes *bytes,
                      const struct stat *wanted, bool may_replace)
{
    AUTO_LOCATION struct location location = {0};
    TRY(location_find(volume, path, &location));
    if (location.type && !may_replace)
        return -EEXIST;
    TRY(location_check_file(&location));

    AUTO_TEMPORARY struct temporary file = {0};
    TRY(temporary_create(volume, wanted, &file));
    TRY(temporary_append(&file, bytes->data, bytes->size));
    if (bytes->source)
        TRY(temporary_append_from(&file, read_source, bytes));
    if (has_time(wanted))
        TRY(volume_setattr(volume, file.inode, SET_MTIME, wanted));
    return volume_link_over(volume, file.inode, location.directory.inode, location.name);
}

static int write_file(struct rbstfs *handle, const char *path, struct file_bytes *bytes,
                      const struct rbstfs_attributes *attributes, uint32_t flags)
{
    struct stat wanted = {0};
    TRY(api_check_flags(flags, RBSTFS_NO_REPLACE));
    TRY(read_attributes(attributes, 0644, &wanted));
    int result = store_file(handle->volume, path, bytes, &wanted, !(flags & RBSTFS_NO_REPLACE));
    return api_path_result_or(handle, result, path, "the source gave more than it was asked for");
}

int rbstfs_write(struct rbstfs *volume, const char *path, const void *data, size_t size,
                 const struct rbstfs_attributes *attributes, uint32_t flags)
{
    REQUIRE(volume && path && (data || !size));
    return write_file(volume, path, &(struct file_bytes){data, size}, attributes, flags);
}

int rbstfs_write_from(struct rbstfs *volume, const char *path, rbstfs_source *source, void *context,
                      const struct rbstfs_attributes *attributes, uint32_t flags)
{
    REQUIRE(volume && path && source);
    struct file_bytes bytes = {.source = source, .context = context};
    return write_file(volume, path, &bytes, attributes, flags);
}

/* Names */

static int make_directory(struct volume *volume, const char *path, const struct stat *wanted)
{
    AUTO_LOCATION struct location location = {0};
    TRY(location_find(volume, path, &location));
    if (location.type)
        return -EEXIST;
    struct inode *parent = location.directory.inode;
    const struct new_file directory = {
        .mode = S_IFDIR | wanted->st_mode, .uid = wanted->st_uid, .gid = wanted->st_gid};
    struct inode *inode;
    TRY(volume_create(volume, parent, location.name, &directory, &inode));
    AUTO_HOLD struct hold made = {volume, inode};

    /* A setgid parent has passed on its group and that bit. */
    struct stat stat;
    volume_stat(volume, made.inode, &stat);
    unsigned which = has_time(wanted) ? SET_MTIME : 0;
    if (stat.st_mode != directory.mode || stat.st_gid != directory.gid)
        which |= SET_MODE | SET_GID;
    int error = which ? volume_setattr(volume, made.inode, which, wanted) : 0;
    if (error < 0)
        volume_rmdir(volume, parent, location.name);
    return error;
}

int rbstfs_mkdir(struct rbstfs *volume, const char *path,
                 const struct rbstfs_attributes *attributes)
{
    REQUIRE(volume && path);
    struct stat wanted = {0};
    TRY(read_attributes(attributes, 0755, &wanted));
    return api_path_result(volume, make_directory(volume->volume, path, &wanted), path);
}

static int remove_path(struct volume *volume, const char *path)
{
    AUTO_LOCATION struct location location = {0};
    TRY(location_find(volume, path, &location));
    if (!location.name[0])
        return -EINVAL;
    if (S_ISDIR(location.type))
        return volume_rmdir(volume, location.directory.inode, location.name);
    return volume_unlink(volume, location.directory.inode, location.name);
}

int rbstfs_remove(struct rbstfs *volume, const char *path)
{
    REQUIRE(volume && path);
    return api_path_result_or(volume, remove_path(volume->volume, path), path,
                              "the root, '.' and '..' cannot be removed");
}

static int rename_to(const struct location *source, const char *path, uint32_t flags)
{
    struct volume *volume = source->directory.volume;
    AUTO_LOCATION struct location target = {0};
    TRY(location_find(volume, path, &target));
    if (!target.name[0])
        return -EINVAL;
    if (target.only_directory && !S_ISDIR(source->type))
        return -ENOTDIR;
    return volume_rename(volume, source->directory.inode, source->name, target.directory.inode,
                         target.name, flags & RBSTFS_NO_REPLACE ? RENAME_NOREPLACE : 0);
}

int rbstfs_rename(struct rbstfs *volume, const char *from, const char *to, uint32_t flags)
{
    REQUIRE(volume && from && to);
    TRY(api_check_flags(flags, RBSTFS_NO_REPLACE));
    AUTO_LOCATION struct location source = {0};
    int result = location_find(volume->volume, from, &source);
    if (result == 0)
        result = !source.type ? -ENOENT : !source.name[0] ? -EINVAL : 0;
    TRY(api_path_result_or(volume, result, from, "the root, '.' and '..' cannot be renamed"));
    return api_path_result_or(
        volume, rename_to(&source, to, flags), to,
        "the new name is the root, '.' or '..', or lies inside what is renamed");
}
