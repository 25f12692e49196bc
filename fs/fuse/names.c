/* Requests that look up, make and remove names. */
#include "fs/fuse/message.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>

bool name_is_trash(const char *name)
{
    size_t length = strlen(TRASH_NAME);
    if (strncmp(name, TRASH_NAME, length) != 0)
        return false;
    const char *user = name + length;
    return !*user || (*user == '-' && user[1] && !user[1 + strspn(user + 1, "0123456789")]);
}

static int check_new_name(fuse_req_t request, fuse_ino_t parent, const char *name)
{
    bool refused = server_of(request)->options->no_trash && parent == FUSE_ROOT_ID && name &&
                   name_is_trash(name);
    return refused ? -EACCES : 0;
}

static int sync_names(fuse_req_t request, int result)
{
    return (int)sync_if(request, server_of(request)->options->sync_names, result);
}

/* Passes a hold on `inode` to the kernel, and with it an open if there is a `file`. */
static void reply_entry(fuse_req_t request, struct inode *inode, struct fuse_file_info *file)
{
    struct server *server = server_of(request);
    struct stat stat;
    volume_stat(server->volume, inode, &stat);
    struct fuse_entry_param entry = entry_of(server, inode, &stat);
    if (message_reply_entry(request, &entry, file) == 0)
        return;
    if (file)
        file_close(server, inode, file);
    volume_forget(server->volume, inode, 1);
}

/* Replies to a request that has made `inode` or given it a name, and has a hold on it. */
static void reply_made(fuse_req_t request, struct inode *inode, struct fuse_file_info *file)
{
    int result = file ? file_open(request, inode, file) : 0;
    if (result == 0 && (result = sync_names(request, 0)) < 0 && file)
        file_close(server_of(request), inode, file);
    if (result == 0) {
        reply_entry(request, inode, file);
        return;
    }
    volume_forget(volume_of(request), inode, 1);
    reply_status(request, result);
}

static void on_lookup(fuse_req_t request, fuse_ino_t parent, const char *name)
{
    struct inode *inode = NULL;
    int result = volume_lookup(volume_of(request), inode_of(request, parent), name, &inode);
    const struct fuse_entry_param absent = {.entry_timeout = server_of(request)->cache_seconds};
    if (result == -ENOENT)
        message_reply_entry(request, &absent, NULL);
    else if (result < 0)
        reply_status(request, result);
    else
        reply_entry(request, inode, NULL);
}

static void on_forget_multi(fuse_req_t request, size_t count, struct fuse_forget_data *forgets)
{
    for (size_t i = 0; i < count; i++)
        volume_forget(volume_of(request), inode_of(request, forgets[i].ino), forgets[i].nlookup);
    fuse_reply_none(request);
}

static void on_forget(fuse_req_t request, fuse_ino_t id, uint64_t holds)
{
    on_forget_multi(request, 1, &(struct fuse_forget_data){id, holds});
}

static void make(fuse_req_t request, fuse_ino_t parent, const char *name, struct new_file new,
                 struct fuse_file_info *file)
{
    const struct fuse_ctx *caller = fuse_req_ctx(request);
    new.uid = caller->uid;
    new.gid = caller->gid;
    new.umask = caller->umask;
    struct inode *inode = NULL;
    int result = check_new_name(request, parent, name);
    if (result == 0)
        result = volume_create(volume_of(request), inode_of(request, parent), name, &new, &inode);
    if (result < 0)
        reply_status(request, result);
    else
        reply_made(request, inode, file);
}

static void on_create(fuse_req_t request, fuse_ino_t parent, const char *name, mode_t mode,
                      struct fuse_file_info *file)
{
    make(request, parent, name, (struct new_file){.mode = S_IFREG | (mode & ALLPERMS)}, file);
}

#if FUSE_VERSION >= FUSE_MAKE_VERSION(3, 17)
static void on_tmpfile(fuse_req_t request, fuse_ino_t parent, mode_t mode,
                       struct fuse_file_info *file)
{
    on_create(request, parent, NULL, mode, file);
}
#endif

static void on_mknod(fuse_req_t request, fuse_ino_t parent, const char *name, mode_t mode,
                     dev_t device)
{
    make(request, parent, name, (struct new_file){.mode = mode, .device = device}, NULL);
}

static void on_mkdir(fuse_req_t request, fuse_ino_t parent, const char *name, mode_t mode)
{
    make(request, parent, name, (struct new_file){.mode = S_IFDIR | (mode & ALLPERMS)}, NULL);
}

static void on_symlink(fuse_req_t request, const char *target, fuse_ino_t parent, const char *name)
{
    make(request, parent, name, (struct new_file){.mode = S_IFLNK, .target = target}, NULL);
}

static void on_link(fuse_req_t request, fuse_ino_t id, fuse_ino_t parent, const char *name)
{
    struct inode *inode = inode_of(request, id);
    int result = check_new_name(request, parent, name);
    if (result == 0)
        result = volume_link(volume_of(request), inode, inode_of(request, parent), name);
    if (result < 0) {
        reply_status(request, result);
        return;
    }
    volume_hold(volume_of(request), inode);
    reply_made(request, inode, NULL);
}

static void on_unlink(fuse_req_t request, fuse_ino_t parent, const char *name)
{
    int result = volume_unlink(volume_of(request), inode_of(request, parent), name);
    reply_status(request, sync_names(request, result));
}

static void on_rmdir(fuse_req_t request, fuse_ino_t parent, const char *name)
{
    int result = volume_rmdir(volume_of(request), inode_of(request, parent), name);
    reply_status(request, sync_names(request, result));
}

static void on_rename(fuse_req_t request, fuse_ino_t from, const char *from_name, fuse_ino_t to,
                      const char *to_name, unsigned flags)
{
    struct server *server = server_of(request);
    const struct fuse_ctx *caller = fuse_req_ctx(request);
    struct inode *source = inode_of(request, from);
    struct inode *target = inode_of(request, to);
    int result = check_new_name(request, to, to_name);
    if (result == 0)
        result = flags & RENAME_WHITEOUT
                     ? volume_whiteout(server->volume, source, from_name, target, to_name,
                                       flags & ~RENAME_WHITEOUT, caller->uid, caller->gid)
                     : volume_rename(server->volume, source, from_name, target, to_name, flags);
    reply_status(request, sync_names(request, result));
}

void names_register(struct fuse_lowlevel_ops *table)
{
    table->lookup = on_lookup;
    table->forget = on_forget;
    table->forget_multi = on_forget_multi;
    table->create = on_create;
#if FUSE_VERSION >= FUSE_MAKE_VERSION(3, 17)
    table->tmpfile = on_tmpfile;
#endif
    table->mknod = on_mknod;
    table->mkdir = on_mkdir;
    table->symlink = on_symlink;
    table->link = on_link;
    table->unlink = on_unlink;
    table->rmdir = on_rmdir;
    table->rename = on_rename;
}
