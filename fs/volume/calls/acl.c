/*
 * POSIX ACLs, in the form that Linux gives their attributes. The kernel enforces them; the volume
 * keeps each in step with the mode, and passes default ACLs on.
 */
#include "fs/volume/calls/attributes.h"
#include "fs/volume/state.h"

#include <errno.h>
#include <string.h>

enum { ACL_VERSION = 2, HEAD_SIZE = 4, ENTRY_SIZE = 8, PERMISSIONS_AT = 2 };
enum { TAG_OWNER = 0x01, TAG_GROUP = 0x04, TAG_MASK = 0x10, TAG_OTHER = 0x20 };
enum { CLASSES = 3 };

/* The permission bytes that stand for the mode's three classes, the lowest bits first. */
struct acl_classes {
    uint8_t *permissions[CLASSES];
    bool extended; /* the ACL says more than a mode can */
};

static int find_classes(const struct buffer *acl, struct acl_classes *classes)
{
    TRY(write_end(acl));
    if (acl->size % ENTRY_SIZE != HEAD_SIZE || load_uint(acl->data, HEAD_SIZE) != ACL_VERSION)
        return -EINVAL;
    *classes = (struct acl_classes){.extended = acl->size > HEAD_SIZE + CLASSES * ENTRY_SIZE};
    uint8_t **found = classes->permissions;
    for (uint8_t *entry = acl->data + HEAD_SIZE; entry < acl->data + acl->size;
         entry += ENTRY_SIZE) {
        uint64_t tag = load_uint(entry, 2);
        if (tag == TAG_OTHER)
            found[0] = entry + PERMISSIONS_AT;
        else if (tag == TAG_MASK || (tag == TAG_GROUP && !found[1]))
            found[1] = entry + PERMISSIONS_AT;
        else if (tag == TAG_OWNER)
            found[2] = entry + PERMISSIONS_AT;
    }
    return found[0] && found[1] && found[2] ? 0 : -EINVAL;
}

/* Keeps only the permissions in `allowed`, adds `granted`, and returns those that result. */
static mode_t adjust(const struct acl_classes *classes, mode_t allowed, mode_t granted)
{
    mode_t mode = 0;
    for (int i = 0; i < CLASSES; i++) {
        uint8_t *bits = classes->permissions[i];
        *bits = ((*bits & allowed >> 3 * i) | granted >> 3 * i) & 7;
        mode |= (mode_t)*bits << 3 * i;
    }
    return mode;
}

/* Makes this the access ACL, with only the permissions in `allowed`, and sets the mode to match. */
static int set_access(struct volume *volume, struct inode *inode, struct buffer *acl,
                      mode_t allowed)
{
    struct acl_classes classes;
    TRY(find_classes(acl, &classes));
    mode_t permissions = adjust(&classes, allowed, 0);
    struct rbst_bytes bytes = {acl->data, acl->size};
    TRY(xattr_set(volume, inode, ACL_ACCESS, classes.extended ? &bytes : NULL));
    inode->mode = (uint16_t)((inode->mode & ~ACCESSPERMS) | permissions);
    return 0;
}

int acl_inherit(struct volume *volume, struct inode *inode, const struct inode *directory,
                mode_t umask)
{
    CLEANUP(buffer_free) struct buffer acl = {0};
    int result =
        volume->options.no_acls ? -ENODATA : xattr_get(volume, directory, ACL_DEFAULT, &acl);
    if (result == -ENODATA) {
        inode->mode &= ~(umask & ACCESSPERMS);
        return 0;
    }
    TRY(result);
    if (S_ISDIR(inode->mode))
        TRY(xattr_set(volume, inode, ACL_DEFAULT, &(struct rbst_bytes){acl.data, acl.size}));
    return set_access(volume, inode, &acl, inode->mode);
}

int acl_set(struct volume *volume, struct inode *inode, const char *name, struct rbst_bytes acl)
{
    bool access = strcmp(name, ACL_ACCESS) == 0;
    if (S_ISLNK(inode->mode))
        return -EOPNOTSUPP;
    if (acl.size <= HEAD_SIZE)
        return xattr_set(volume, inode, name, NULL);
    CLEANUP(buffer_free) struct buffer copy = {0};
    write_bytes(&copy, acl.data, acl.size);
    if (access)
        return set_access(volume, inode, &copy, ACCESSPERMS);
    struct acl_classes classes;
    TRY(find_classes(&copy, &classes));
    return S_ISDIR(inode->mode) ? xattr_set(volume, inode, name, &acl) : -EACCES;
}

int acl_for_mode(struct volume *volume, struct inode *inode, mode_t mode, struct content *list)
{
    CLEANUP(buffer_free) struct buffer acl = {0};
    int result = xattr_get(volume, inode, ACL_ACCESS, &acl);
    if (result < 0)
        return result == -ENODATA ? 0 : result;
    struct acl_classes classes;
    TRY(find_classes(&acl, &classes));
    adjust(&classes, 0, mode);
    struct rbst_bytes bytes = {acl.data, acl.size};
    TRY(xattr_set_aside(volume, inode, ACL_ACCESS, classes.extended ? &bytes : NULL, list));
    return 1;
}
