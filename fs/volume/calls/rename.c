/* Renaming. It costs the two paths and, since link keys are made from paths, the links below. */
#include "fs/volume/calls/listing.h"
#include "fs/volume/calls/names.h"
#include "fs/volume/rekey/rekey.h"
#include "fs/volume/state.h"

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
        links_note_move(volume);
    inode_changed(volume, inode);
}

/* Cannot fail. `links` holds each hard link below what moves. */
static void move(struct volume *volume, struct dentry *source, struct dentry *target, bool exchange,
                 const dentry_vector *links)
{
    for (size_t i = 0; i < links->count; i++)
        links_depart(volume, links->items[i]);

    struct inode *other = exchange ? lift(volume, target) : NULL;
    if (target->inode)
        name_remove(volume, target);
    set_down(volume, target, lift(volume, source));
    if (other)
        set_down(volume, source, other);

    for (size_t i = 0; i < links->count; i++)
        links_arrive(volume, links->items[i]);
}

static int find_links(struct volume *volume, struct inode *inode, dentry_vector *links)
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

struct renaming {
    struct inode *from;
    const char *from_name;
    struct inode *to;
    const char *to_name;
    unsigned flags;
    const struct new_file *whiteout; /* takes the old name, unless it is NULL */
};

/* The keys that the link tree can gain: a moved name's, and those of the directories above it. */
static uint64_t count_link_keys(const struct dentry *source, const struct dentry *target,
                                const dentry_vector *links)
{
    bool any =
        links->count || source->inode->links > 1 || (target->inode && target->inode->links > 1);
    return any ? links_keys_for_name(source) + links_keys_for_name(target) : 0;
}

/* Loads the links below what moves. */
static int find_all_links(struct volume *volume, const struct rename_sides *sides,
                          dentry_vector *links)
{
    if (sides->exchange)
        TRY(find_links(volume, sides->target->inode, links));
    return find_links(volume, sides->source->inode, links);
}

static int rename_name(struct volume *volume, const struct renaming *renaming,
                       struct rekeying *rekeying)
{
    bool exchange = renaming->flags == RENAME_EXCHANGE;
    TRY(admission_begin(volume));
    struct dentry *source;
    struct dentry *target;
    TRY(dentry_lookup(volume, renaming->from, text_bytes(renaming->from_name), &source));
    TRY(dentry_claim(volume, renaming->to, text_bytes(renaming->to_name), &target));
    TRY(check_target(source, target, renaming->flags));
    if (source->inode == target->inode)
        return 0;
    if (target->inode && !exchange)
        TRY(name_prepare_removal(volume, target, S_ISDIR(source->inode->mode)));

    const struct rename_sides sides = {source, target, exchange};
    bool rekeys = rekeying_is_needed(volume, &sides);
    AUTO_VECTOR dentry_vector links = {0};
    TRY(rekeys ? rekeying_check(rekeying, &sides) : find_all_links(volume, &sides, &links));
    struct inode *whiteout = NULL;
    if (renaming->whiteout)
        TRY(name_prepare_file(volume, renaming->from, source, renaming->whiteout, &whiteout));
    name_mark(volume, source);
    name_mark(volume, target);
    TRY(admission_request(volume,
                          &(struct change){
                              CHANGE_ALTERS,
                              .set_aside = rekeys ? tree_edit_replaced_pages(&rekeying->edit) : 0,
                              .arriving = target->inode ? NULL : target,
                              .departing = exchange || whiteout ? NULL : source,
                              .link_keys = count_link_keys(source, target, &links),
                          }));
    if (rekeys)
        rekeying_install(rekeying, &sides);
    move(volume, source, target, exchange, &links);
    if (whiteout)
        name_give(volume, source, whiteout);
    return 0;
}

static int run_rename(struct call *call, const struct renaming *renaming)
{
    CLEANUP(rekeying_end) struct rekeying rekeying = {call};
    for (;;) {
        int result = (int)RETRY(call, rename_name(call->volume, renaming, &rekeying));
        if (result != -EAGAIN)
            return result;
        TRY(rekeying_make(&rekeying));
    }
}

int volume_rename(struct volume *volume, struct inode *from, const char *from_name,
                  struct inode *to, const char *to_name, unsigned flags)
{
    ENTER(volume);
    if (flags && flags != RENAME_NOREPLACE && flags != RENAME_EXCHANGE)
        return -EINVAL;
    const struct renaming renaming = {from, from_name, to, to_name, flags};
    return run_rename(&call, &renaming);
}

int volume_whiteout(struct volume *volume, struct inode *from, const char *from_name,
                    struct inode *to, const char *to_name, unsigned flags, uid_t uid, gid_t gid)
{
    ENTER(volume);
    if (flags & ~(unsigned)(RENAME_NOREPLACE | RENAME_WHITEOUT))
        return -EINVAL;
    const struct new_file whiteout = {S_IFCHR, .uid = uid, .gid = gid};
    const struct renaming renaming = {from,     from_name, to, to_name, flags & RENAME_NOREPLACE,
                                      &whiteout};
    return run_rename(&call, &renaming);
}
