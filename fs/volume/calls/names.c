/* Looking up, creating, linking and removing names. */
#include "fs/volume/calls/names.h"

#include "fs/volume/calls/attributes.h"
#include "fs/volume/state.h"

#include <errno.h>
#include <sys/sysmacros.h>

struct inode *volume_root(struct volume *volume)
{
    return volume->inodes.root;
}

ino_t volume_parent_number(struct volume *volume, struct inode *directory)
{
    ENTER(volume);
    const struct inode *parent = inode_parent(directory);
    return (parent ? parent : directory)->number.value;
}

static int look_up(struct volume *volume, struct inode *directory, struct rbst_bytes name,
                   struct inode **inode)
{
    struct dentry *dentry;
    TRY(dentry_lookup(volume, directory, name, &dentry));
    *inode = dentry->inode;
    dentry->inode->holds++;
    return 0;
}

int volume_lookup(struct volume *volume, struct inode *directory, const char *name,
                  struct inode **inode)
{
    ENTER(volume);
    return (int)RETRY(&call, look_up(volume, directory, text_bytes(name), inode));
}

void name_mark(struct volume *volume, struct dentry *dentry)
{
    dentry_dirty(volume, dentry);
    inode_dirty(volume, dentry->parent);
}

static int claim_free_name(struct volume *volume, struct inode *directory, const char *name,
                           struct dentry **dentry)
{
    TRY(dentry_claim(volume, directory, text_bytes(name), dentry));
    if ((*dentry)->inode)
        return -EEXIST;
    name_mark(volume, *dentry);
    return 0;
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

int name_prepare_file(struct volume *volume, struct inode *directory, const struct dentry *dentry,
                      const struct new_file *file, struct inode **inode)
{
    struct record record = new_record(directory, file);
    uint64_t number =
        dentry ? number_of_name(volume, directory, dentry_name(dentry)) : number_spare(volume);
    TRY(inode_load(volume, &record, number, inode));
    (*inode)->time_stored = inode_stores_clock_time(volume, *inode);
    return furnish(volume, *inode, directory, file);
}

static void set_all_times(struct inode *inode, struct timespec time)
{
    for (int which = 0; which < TIMES; which++)
        inode_set_time(inode, which, time);
}

void name_give(struct volume *volume, struct dentry *dentry, struct inode *inode)
{
    number_claim(volume, inode);
    dentry_attach(volume, dentry, inode);
    set_all_times(inode, inode_time(dentry->parent, MTIME));
}

static int create(struct volume *volume, struct inode *directory, const char *name,
                  const struct new_file *file, struct inode **inode)
{
    TRY(admission_begin(volume));
    struct dentry *dentry = NULL;
    if (name)
        TRY(claim_free_name(volume, directory, name, &dentry));
    struct inode *made;
    TRY(name_prepare_file(volume, directory, dentry, file, &made));
    TRY(admission_request(volume, &(struct change){CHANGE_GROWS, .arriving = dentry}));
    if (dentry) {
        name_give(volume, dentry, made);
    } else {
        made->links = 0;
        made->linkable = true;
        number_keep(volume, made);
        set_all_times(made, time_now());
        inode_orphan(volume, made);
    }
    made->holds++;
    *inode = made;
    return 0;
}

int volume_create(struct volume *volume, struct inode *directory, const char *name,
                  const struct new_file *file, struct inode **inode)
{
    ENTER(volume);
    TRY(name || S_ISREG(file->mode) ? check_new_file(file) : -EINVAL);
    return (int)RETRY(&call, create(volume, directory, name, file, inode));
}

static int link_name(struct volume *volume, struct inode *inode, struct inode *directory,
                     const char *name, bool may_replace)
{
    TRY(admission_begin(volume));
    struct dentry *dentry;
    TRY(dentry_claim(volume, directory, text_bytes(name), &dentry));
    const struct inode *old = dentry->inode;
    if (old && (!may_replace || old == inode))
        return may_replace ? 0 : -EEXIST;
    if (old)
        TRY(name_prepare_removal(volume, dentry, false));
    else
        name_mark(volume, dentry);
    if (S_ISDIR(inode->mode))
        return -EPERM;
    if ((inode->links == 0 && !inode->linkable) || inode->links >= LINKS_MAX)
        return inode->links ? -EMLINK : -ENOENT;
    struct change change = {CHANGE_GROWS, .arriving = old ? NULL : dentry,
                            .link_keys = old && old->links > 1};
    if (inode->links) {
        TRY(link_set_need(inode));
        inode_dirty(volume, inode);
        change.link_keys = links_keys_for_name(dentry);
        change.link_keys += inode->links == 1 ? 1 + links_keys_for_name(inode->names) : 0;
    }
    TRY(admission_request(volume, &change));

    if (old)
        name_remove(volume, dentry);
    if (inode->links == 0)
        inode_adopt(volume, inode);
    else if (inode->links++ == 1)
        links_arrive(volume, inode->names);
    dentry_attach(volume, dentry, inode);
    if (inode->links > 1)
        links_arrive(volume, dentry);
    inode_changed(volume, inode);
    return 0;
}

int volume_link(struct volume *volume, struct inode *inode, struct inode *directory,
                const char *name)
{
    ENTER(volume);
    return (int)RETRY(&call, link_name(volume, inode, directory, name, false));
}

int volume_link_over(struct volume *volume, struct inode *inode, struct inode *directory,
                     const char *name)
{
    ENTER(volume);
    return (int)RETRY(&call, link_name(volume, inode, directory, name, true));
}

int name_prepare_removal(struct volume *volume, struct dentry *dentry, bool directory)
{
    struct inode *inode = dentry->inode;
    if (S_ISDIR(inode->mode) != directory)
        return directory ? -ENOTDIR : -EISDIR;
    if (directory && inode->directory->entries)
        return -ENOTEMPTY;
    /* Of two names, the one that stays will have the record in place of its stub. */
    if (inode->links == 2) {
        TRY(links_load_names(volume, inode));
        dentry_dirty(volume, inode->names == dentry ? dentry->next_name : inode->names);
    }
    name_mark(volume, dentry);
    return 0;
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
    TRY(admission_begin(volume));
    struct dentry *dentry;
    TRY(dentry_lookup(volume, parent, text_bytes(name), &dentry));
    TRY(name_prepare_removal(volume, dentry, directory));
    TRY(admission_request(volume, &(struct change){CHANGE_DELETES, .departing = dentry,
                                                   .link_keys = dentry->inode->links > 1}));
    name_remove(volume, dentry);
    return 0;
}

int volume_unlink(struct volume *volume, struct inode *directory, const char *name)
{
    ENTER(volume);
    return (int)RETRY(&call, remove_name(volume, directory, name, false));
}

int volume_rmdir(struct volume *volume, struct inode *directory, const char *name)
{
    ENTER(volume);
    return (int)RETRY(&call, remove_name(volume, directory, name, true));
}
