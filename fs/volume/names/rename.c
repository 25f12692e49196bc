/* Renaming. It costs the two paths and, since link keys are made from paths, the links below. */
#include "fs/volume/commit/room.h"
#include "fs/volume/names/links.h"
#include "fs/volume/names/listing.h"
#include "fs/volume/names/names.h"

#include <errno.h>
#include <stdio.h>

static bool is_within(const struct inode *directory, const struct inode *ancestor)
{
    if (!S_ISDIR(ancestor->mode))
        return false;
    while (directory && directory != ancestor)
        directory = inode_parent(directory);
    return directory != NULL;
}

static struct inode *lift(struct volume *volume, struct dentry *dentry)
{
    struct inode *inode = dentry->inode;
    if (inode->links > 1)
        links_depart(volume, dentry);
    dentry_detach(volume, dentry);
    return inode;
}

static void set_down(struct volume *volume, struct dentry *dentry, struct inode *inode)
{
    dentry_attach(volume, dentry, inode);
    if (inode->links > 1)
        links_arrive(volume, dentry);
    if (S_ISDIR(inode->mode))
        volume->path_epoch++;
    inode_changed(volume, inode);
}

/* Cannot fail. `links` holds each struct dentry * of a hard link below what moves. */
static void move(struct volume *volume, struct dentry *source, struct dentry *target, bool exchange,
                 const struct buffer *links)
{
    struct dentry *const *below = (struct dentry *const *)links->data;
    size_t count = links->size / sizeof(struct dentry *);
    for (size_t i = 0; i < count; i++)
        links_depart(volume, below[i]);

    struct inode *other = exchange ? lift(volume, target) : NULL;
    if (target->inode)
        name_remove(volume, target);
    set_down(volume, target, lift(volume, source));
    if (other)
        set_down(volume, source, other);

    for (size_t i = 0; i < count; i++)
        links_arrive(volume, below[i]);
}

static int find_links(struct volume *volume, struct inode *inode, struct buffer *links)
{
    return S_ISDIR(inode->mode) ? listing_find_links(volume, inode, links) : 0;
}

static int check_target(const struct dentry *source, const struct dentry *target, unsigned flags)
{
    if (target->inode && flags == RENAME_NOREPLACE)
        return -EEXIST;
    if (!target->inode && flags == RENAME_EXCHANGE)
        return -ENOENT;
    if (is_within(target->parent, source->inode))
        return -EINVAL;
    if (target->inode && is_within(source->parent, target->inode))
        return flags == RENAME_EXCHANGE ? -EINVAL : -ENOTEMPTY;
    return 0;
}

int volume_rename(struct volume *volume, struct inode *from, const char *from_name,
                  struct inode *to, const char *to_name, unsigned flags)
{
    ENTER(volume);
    if (flags && flags != RENAME_NOREPLACE && flags != RENAME_EXCHANGE)
        return -EINVAL;
    TRY(room_make(volume, CHANGE_ALTERS, 0));
    struct dentry *source;
    struct dentry *target;
    TRY(dentry_lookup(volume, from, text_bytes(from_name), &source));
    TRY(dentry_claim(volume, to, text_bytes(to_name), &target));
    TRY(check_target(source, target, flags));
    if (source->inode == target->inode)
        return 0;

    CLEANUP(buffer_free) struct buffer links = {0};
    if (flags == RENAME_EXCHANGE)
        TRY(find_links(volume, target->inode, &links));
    else if (target->inode)
        TRY(name_prepare_removal(volume, target, S_ISDIR(source->inode->mode)));
    TRY(find_links(volume, source->inode, &links));
    move(volume, source, target, flags == RENAME_EXCHANGE, &links);
    return 0;
}
