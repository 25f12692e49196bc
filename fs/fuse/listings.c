/* Requests that read directories. */
#include "fs/fuse/message.h"

#include <errno.h>
#include <fcntl.h>
#include <fnmatch.h>
#include <stdio.h>
#include <string.h>

/* The kernel's offsets after "." and "..". That after a name is AFTER_DOTS and its position. */
enum { AFTER_DOT = 1, AFTER_DOTS = 2 };

/* One reply in the making. */
struct reply {
    fuse_req_t request;
    struct stream *stream;
    bool plus;
    char *data;
    size_t size;
    size_t used;
};

/* Goes by the program's name, of which the kernel keeps 15 bytes. */
static bool caller_is_indexer(fuse_req_t request)
{
    static const char *const indexers[] = {"updatedb*", "baloo_file*", "tracker-miner*",
                                           "localsearch*", "recollindex"};
    char path[64];
    char name[32] = "";
    snprintf(path, sizeof path, "/proc/%d/status", fuse_req_ctx(request)->pid);
    FILE *status = fopen(path, "re");
    if (!status)
        return false;
    /* The caller may be a thread with a name of its own. */
    char line[64];
    while (fgets(line, sizeof line, status) && strncmp(line, "Tgid:", 5) != 0)
        continue;
    fclose(status);
    snprintf(path, sizeof path, "/proc/%ld/comm", strtol(line + 5, NULL, 10));
    AUTO_CLOSE int comm = open(path, O_RDONLY | O_CLOEXEC);
    if (comm < 0 || read(comm, name, sizeof name - 1) <= 0)
        return false;
    name[strcspn(name, "\n")] = '\0';
    for (size_t i = 0; i < sizeof indexers / sizeof *indexers; i++) {
        if (fnmatch(indexers[i], name, 0) == 0)
            return true;
    }
    return false;
}

static void on_opendir(fuse_req_t request, fuse_ino_t id, struct fuse_file_info *file)
{
    (void)id;
    struct server *server = server_of(request);
    if (server->options->no_indexers && caller_is_indexer(request)) {
        reply_status(request, -EACCES);
        return;
    }
    struct stream *stream = stream_open(&server->positions);
    file->fh = (uintptr_t)stream;
    if (!stream)
        reply_status(request, -ENOMEM);
    else if (fuse_reply_open(request, file) != 0)
        stream_close(stream);
}

static void on_releasedir(fuse_req_t request, fuse_ino_t id, struct fuse_file_info *file)
{
    (void)id;
    stream_close((struct stream *)(uintptr_t)file->fh);
    reply_status(request, 0);
}

static bool fits(const struct reply *reply, const char *name)
{
    return message_listed_size(name, reply->plus) <= reply->size - reply->used;
}

static void add(struct reply *reply, const char *name, const struct fuse_entry_param *entry,
                off_t offset)
{
    message_listed_write(reply->data + reply->used, name, reply->plus, entry, offset);
    reply->used += message_listed_size(name, reply->plus);
}

static int add_listed(void *context, const struct listed *listed)
{
    struct reply *reply = context;
    if (!fits(reply, listed->name))
        return LIST_STOP;
    int64_t position = stream_next(reply->stream, listed->name);
    if (position < 0)
        return (int)position;
    struct fuse_entry_param entry =
        entry_of(server_of(reply->request), listed->inode, &listed->stat);
    /* An entry with the number 0 would be skipped by the C library. */
    if (!listed->inode)
        entry.attr.st_ino = UINT32_MAX;
    add(reply, listed->name, &entry, AFTER_DOTS + position);
    return reply->plus && listed->inode ? LIST_HOLD : LIST_NEXT;
}

/* Returns whether they fit. */
static bool add_dots(struct reply *reply, struct inode *directory, off_t offset)
{
    struct server *server = server_of(reply->request);
    struct stat stat;
    volume_stat(server->volume, directory, &stat);
    for (; offset < AFTER_DOTS; offset++) {
        const char *name = offset < AFTER_DOT ? "." : "..";
        if (!fits(reply, name))
            return false;
        if (offset == AFTER_DOT)
            stat.st_ino = volume_parent_number(server->volume, directory);
        struct fuse_entry_param entry = entry_of(server, NULL, &stat);
        add(reply, name, &entry, offset + 1);
    }
    return true;
}

static int fill(struct reply *reply, struct inode *directory, off_t offset)
{
    struct volume *volume = volume_of(reply->request);
    if (offset < AFTER_DOTS && !add_dots(reply, directory, offset))
        return 0;
    char from[NAME_BYTES_MAX + 2] = "";
    uint64_t position = offset < AFTER_DOTS ? 0 : (uint64_t)offset - AFTER_DOTS;
    uint64_t between = stream_seek(reply->stream, position, from);
    if (*from)
        name_successor((struct rbst_bytes){(const uint8_t *)from, strlen(from)}, from);
    if (between) {
        uint64_t rank = 0;
        if (*from)
            TRY(volume_rank(volume, directory, from, &rank));
        int found = volume_select(volume, directory, rank + between, from);
        if (found < 0)
            return found == -ENOENT ? 0 : found;
    }
    return volume_list(volume, directory, from, add_listed, reply);
}

static void read_directory(fuse_req_t request, fuse_ino_t id, size_t size, off_t offset,
                           const struct fuse_file_info *file, bool plus)
{
    struct reply reply = {request, (struct stream *)(uintptr_t)file->fh, plus,
                          reply_space(request, size), size};
    if (!reply.data)
        return;
    /* What comes before an error is delivered; the next request will meet the error first. */
    int result = fill(&reply, inode_of(request, id), offset);
    if (result < 0 && reply.used == 0)
        reply_status(request, result);
    else
        fuse_reply_buf(request, reply.data, reply.used);
}

static void on_readdir(fuse_req_t request, fuse_ino_t id, size_t size, off_t offset,
                       struct fuse_file_info *file)
{
    read_directory(request, id, size, offset, file, false);
}

static void on_readdirplus(fuse_req_t request, fuse_ino_t id, size_t size, off_t offset,
                           struct fuse_file_info *file)
{
    read_directory(request, id, size, offset, file, true);
}

void listings_register(struct fuse_lowlevel_ops *table)
{
    table->opendir = on_opendir;
    table->releasedir = on_releasedir;
    table->readdir = on_readdir;
    table->readdirplus = on_readdirplus;
}
