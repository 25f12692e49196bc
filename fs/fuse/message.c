#include "fs/fuse/message.h"

#include <dirent.h>
#include <linux/fuse.h>
#include <string.h>

static uint32_t nanoseconds_over(double seconds)
{
    return (uint32_t)((seconds - (double)(uint64_t)seconds) * SECOND);
}

static struct fuse_attr encode_attributes(const struct stat *stat)
{
    return (struct fuse_attr){
        .ino = stat->st_ino,
        .size = (uint64_t)stat->st_size,
        .blocks = (uint64_t)stat->st_blocks,
        .atime = (uint64_t)stat->st_atim.tv_sec,
        .mtime = (uint64_t)stat->st_mtim.tv_sec,
        .ctime = (uint64_t)stat->st_ctim.tv_sec,
        .atimensec = (uint32_t)stat->st_atim.tv_nsec,
        .mtimensec = (uint32_t)stat->st_mtim.tv_nsec,
        .ctimensec = (uint32_t)stat->st_ctim.tv_nsec,
        .mode = stat->st_mode,
        .nlink = (uint32_t)stat->st_nlink,
        .uid = stat->st_uid,
        .gid = stat->st_gid,
        .rdev = (uint32_t)stat->st_rdev,
        .blksize = (uint32_t)stat->st_blksize,
    };
}

static struct fuse_entry_out encode_entry(const struct fuse_entry_param *entry)
{
    return (struct fuse_entry_out){
        .nodeid = entry->ino,
        .generation = entry->generation,
        .entry_valid = (uint64_t)entry->entry_timeout,
        .attr_valid = (uint64_t)entry->attr_timeout,
        .entry_valid_nsec = nanoseconds_over(entry->entry_timeout),
        .attr_valid_nsec = nanoseconds_over(entry->attr_timeout),
        .attr = encode_attributes(&entry->attr),
    };
}

int message_reply_attributes(fuse_req_t request, const struct fuse_entry_param *entry)
{
    struct fuse_attr_out reply = {
        .attr_valid = (uint64_t)entry->attr_timeout,
        .attr_valid_nsec = nanoseconds_over(entry->attr_timeout),
        .attr = encode_attributes(&entry->attr),
    };
    return fuse_reply_buf(request, (const char *)&reply, sizeof reply);
}

int message_reply_entry(fuse_req_t request, const struct fuse_entry_param *entry,
                        const struct fuse_file_info *file)
{
    struct {
        struct fuse_entry_out entry;
        struct fuse_open_out open;
    } reply = {encode_entry(entry)};
    if (file) {
        reply.open.fh = file->fh;
        reply.open.open_flags = (file->keep_cache ? FOPEN_KEEP_CACHE : 0) |
                                (file->direct_io ? FOPEN_DIRECT_IO : 0) |
                                (file->noflush ? FOPEN_NOFLUSH : 0);
    }
    return fuse_reply_buf(request, (const char *)&reply, file ? sizeof reply : sizeof reply.entry);
}

size_t message_listed_size(const char *name, bool plus)
{
    return FUSE_DIRENT_ALIGN((plus ? FUSE_NAME_OFFSET_DIRENTPLUS : FUSE_NAME_OFFSET) +
                             strlen(name));
}

void message_listed_write(char *to, const char *name, bool plus,
                          const struct fuse_entry_param *entry, off_t offset)
{
    memset(to, 0, message_listed_size(name, plus));
    if (plus) {
        struct fuse_entry_out encoded = encode_entry(entry);
        to = mempcpy(to, &encoded, sizeof encoded);
    }
    struct fuse_dirent listed = {
        .ino = entry->attr.st_ino,
        .off = (uint64_t)offset,
        .namelen = (uint32_t)strlen(name),
        .type = IFTODT(entry->attr.st_mode),
    };
    memcpy(mempcpy(to, &listed, FUSE_NAME_OFFSET), name, listed.namelen);
}

struct stat message_values_to_set(const void *message)
{
    struct fuse_setattr_in given;
    memcpy(&given, (const char *)message + sizeof(struct fuse_in_header), sizeof given);
    return (struct stat){
        .st_mode = given.mode,
        .st_uid = given.uid,
        .st_gid = given.gid,
        .st_size = (off_t)given.size,
        .st_atim = {(time_t)given.atime, (long)given.atimensec},
        .st_mtim = {(time_t)given.mtime, (long)given.mtimensec},
    };
}

bool message_takes_privileges(const void *message)
{
    const struct fuse_in_header *header = message;
    if (header->opcode == FUSE_WRITE)
        return ((const struct fuse_write_in *)(header + 1))->write_flags & FUSE_WRITE_KILL_SUIDGID;
    if (header->opcode == FUSE_SETATTR)
        return ((const struct fuse_setattr_in *)(header + 1))->valid & FATTR_KILL_SUIDGID;
    return header->uid != 0;
}
