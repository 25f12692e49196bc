/* Looking up, creating, linking and removing names. */
#include "fs/volume/names/names.h"

#include "fs/volume/attributes.h"
#include "fs/volume/commit/room.h"
#include "fs/volume/commit/snapshot.h"
#include "fs/volume/names/links.h"
#include "fs/volume/numbers.h"

#include <errno.h>
#include <sys/sysmacros.h>

struct inode *volume_root(struct volume *volume)
{
    return volume->root;
}

ino_t volume_parent_number(struct volume *volume, struct inode *directory)
{
    ENTER(volume);
    const struct inode *parent = inode_parent(directory);
    return (parent ? parent : directory)->number.value;
}

int volume_lookup(struct volume *volume, struct inode *directory, const char *name,
                  struct inode **inode)
{
    ENTER(volume);
    struct dentry *dentry;
    TRY(dentry_lookup(volume, directory, text_bytes(name), &dentry));
    *inode = dentry->inode;
    dentry->inode->holds++;
    return 0;
}

int volume_resolve(struct volume *volume, const char *path, struct inode **inode)
{
    ENTER(volume);
    struct inode *at = volume->root;
    while (*(path += strspn(path, "/"))) {
        struct rbst_bytes name = {(const uint8_t *)path, strcspn(path, "/")};
        path += name.size;
        if (!S_ISDIR(at->mode))
            return -ENOTDIR;
        if (name_check(name) != -EINVAL) {
            struct dentry *dentry;
            TRY(dentry_lookup(volume, at, name, &dentry));
            at = dentry->inode;
        } else if (name.size == strlen("..") && inode_parent(at)) {
            at = inode_parent(at);
        }
    }
    at->holds++;
    *inode = at;
    return 0;
}

static int claim_free_name(struct volume *volume, struct inode *directory, const char *name,
                           struct dentry **dentry)
{
    TRY(dentry_claim(volume, directory, text_bytes(name), dentry));
    return (*dentry)->inode ? -EEXIST : 0;
}

static int check_new_file(const struct new_file *file)
{
    if (!type_is_known(file->mode))
        return -EINVAL;
    if (!S_ISLNK(file->mode))
        return 0;
    size_t size = strlen(file->target);
    return size == 0 ? -ENOENT : size > TARGET_BYTES_MAX ? -ENAMETOOLONG : 0;
}

static struct record new_record(const struct inode *directory, const struct new_file *file)
{
    struct record record = {
        .mode = file->mode & (S_IFMT | ALLPERMS),
        .uid = file->uid,
        .gid = directory->mode & S_ISGID ? directory->gid : file->gid,
    };
    if (S_ISDIR(file->mode))
        record.mode |= directory->mode & S_ISGID;
    if (S_ISLNK(file->mode))
        record.mode = S_IFLNK | ACCESSPERMS;
    if (S_ISCHR(file->mode) || S_ISBLK(file->mode)) {
        record.major = major(file->device);
        record.minor = minor(file->device);
    }
    return record;
}

/* The target of a symlink fits one chunk, so writing it is all or nothing. */
static int furnish(struct volume *volume, struct inode *inode, struct inode *directory,
                   const struct new_file *file)
{
    if (!S_ISLNK(file->mode))
        return acl_inherit(volume, inode, directory, file->umask);
    struct rbst_bytes target = text_bytes(file->target);
    TRY((int)content_write(volume, &inode->data, target.data, target.size, 0));
    return 0;
}

int volume_create(struct volume *volume, struct inode *directory, const char *name,
                  const struct new_file *file, struct inode **inode)
{
    ENTER(volume);
    TRY(check_new_file(file));
    TRY(room_make(volume, CHANGE_GROWS, volume->geometry.node_pages_max));
    struct dentry *dentry;
    TRY(claim_free_name(volume, directory, name, &dentry));

    struct record record = new_record(directory, file);
    struct inode *made;
    TRY(inode_load(volume, &record, number_of_name(volume, directory, dentry_name(dentry)), &made));
    TRY(furnish(volume, made, directory, file));
    number_claim(volume, made);
    dentry_attach(volume, dentry, made);
    for (int which = 0; which < TIMES; which++)
        inode_set_time(made, which, inode_time(directory, MTIME));
    made->holds++;
    *inode = made;
    return 0;
}

int volume_link(struct volume *volume, struct inode *inode, struct inode *directory,
                const char *name)
{
    ENTER(volume);
    TRY(room_make(volume, CHANGE_GROWS, volume->geometry.node_pages_max));
    struct dentry *dentry;
    TRY(claim_free_name(volume, directory, name, &dentry));
    if (S_ISDIR(inode->mode))
        return -EPERM;
    if (inode->links == 0 || inode->links >= LINKS_MAX)
        return inode->links ? -EMLINK : -ENOENT;
    TRY(link_set_need(inode));

    if (inode->links++ == 1)
        links_arrive(volume, inode->names);
    dentry_attach(volume, dentry, inode);
    links_arrive(volume, dentry);
    inode_changed(volume, inode);
    return 0;
}

int name_prepare_removal(struct volume *volume, struct dentry *dentry, bool directory)
{
    struct inode *inode = dentry->inode;
    if (S_ISDIR(inode->mode) != directory)
        return directory ? -ENOTDIR : -EISDIR;
    if (!directory)
        return inode->links == 2 ? links_load_names(volume, inode) : 0;
    /* Its stored tree may still have names that have been removed. */
    return inode->directory->entries ? -ENOTEMPTY : snapshot_directory(volume, inode);
}

void name_remove(struct volume *volume, struct dentry *dentry)
{
    struct inode *inode = dentry->inode;
    if (inode->links > 1)
        links_depart(volume, dentry);
    dentry_detach(volume, dentry);
    inode->links--;
    if (inode->links == 1)
        links_depart(volume, inode->names);
    else if (inode->links == 0)
        inode_orphan(volume, inode);
    inode_changed(volume, inode);
}

static int remove_name(struct volume *volume, struct inode *parent, const char *name,
                       bool directory)
{
    ENTER(volume);
    TRY(room_make(volume, CHANGE_DELETES, 0));
    struct dentry *dentry;
    TRY(dentry_lookup(volume, parent, text_bytes(name), &dentry));
    TRY(name_prepare_removal(volume, dentry, directory));
    name_remove(volume, dentry);
    return 0;
}

int volume_unlink(struct volume *volume, struct inode *directory, const char *name)
{
    return remove_name(volume, directory, name, false);
}

int volume_rmdir(struct volume *volume, struct inode *directory, const char *name)
{
    return remove_name(volume, directory, name, true);
}
