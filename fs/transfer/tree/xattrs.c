#include "fs/transfer/tree/xattrs.h"

#include "fs/util/cleanup.h"

#include <errno.h>
#include <string.h>

bool xattr_take(struct reader *list, struct xattr *xattr)
{
    struct rbst_entry entry;
    if (!xattrs_next(list, &entry))
        return false;
    memcpy(xattr->name, entry.key.data, entry.key.size);
    xattr->name[entry.key.size] = '\0';
    xattr->value = entry.value;
    return true;
}

bool xattrs_find(const struct buffer *list, const char *name, struct rbst_bytes *value)
{
    struct xattr xattr;
    for (struct reader reader = xattr_reader(list); xattr_take(&reader, &xattr);) {
        if (strcmp(xattr.name, name) == 0) {
            *value = xattr.value;
            return true;
        }
    }
    return false;
}

int xattrs_put(struct buffer *list, const char *name, const struct rbst_bytes *value)
{
    struct xattr xattr;
    struct reader reader = xattr_reader(list);
    for (size_t left = reader.left; xattr_take(&reader, &xattr); left = reader.left) {
        if (strcmp(xattr.name, name) == 0) {
            memmove(list->data + list->size - left, reader.data, reader.left);
            list->size -= left - reader.left;
            break;
        }
    }
    if (value)
        xattr_write(&(struct rbst_entry){{(const uint8_t *)name, strlen(name)}, *value}, list);
    return write_end(list);
}

bool xattr_is_acl(const char *name)
{
    return strcmp(name, ACL_ACCESS) == 0 || strcmp(name, ACL_DEFAULT) == 0;
}

bool xattr_is_portable(const char *name)
{
    if (strcmp(name, "security.selinux") == 0)
        return access("/sys/fs/selinux/enforce", F_OK) < 0;
    if (strncmp(name, "security.", strlen("security.")) == 0)
        return strcmp(name, "security.evm") != 0;
    return strncmp(name, "user.", strlen("user.")) == 0 ||
           strncmp(name, "trusted.", strlen("trusted.")) == 0 || xattr_is_acl(name);
}

int xattrs_load(struct volume *volume, struct inode *inode, struct buffer *list)
{
    ssize_t size = volume_listxattr(volume, inode, NULL, 0);
    if (size <= 0)
        return (int)size;
    AUTO_FREE char *names = malloc(size);
    AUTO_FREE uint8_t *value = malloc(XATTR_VALUE_MAX);
    if (!names || !value)
        return -ENOMEM;
    TRY(volume_listxattr(volume, inode, names, size));
    for (const char *name = names; name < names + size; name += strlen(name) + 1) {
        ssize_t length = volume_getxattr(volume, inode, name, value, XATTR_VALUE_MAX);
        TRY(length);
        xattr_write(&(struct rbst_entry){{(const uint8_t *)name, strlen(name)}, {value, length}},
                    list);
    }
    return write_end(list);
}

static bool contains(const struct buffer *list, const struct xattr *wanted)
{
    struct xattr xattr;
    for (struct reader reader = xattr_reader(list); xattr_take(&reader, &xattr);) {
        if (strcmp(xattr.name, wanted->name) == 0)
            return rbst_compare(xattr.value, wanted->value) == 0;
    }
    return false;
}

/* Removals come first, so that the list never passes its limit on the way. */
int xattrs_store(struct volume *volume, struct inode *inode, const struct buffer *list)
{
    CLEANUP(buffer_free) struct buffer old = {0};
    TRY(xattrs_load(volume, inode, &old));
    struct xattr xattr;
    for (struct reader reader = xattr_reader(&old); xattr_take(&reader, &xattr);) {
        if (!contains(list, &xattr))
            TRY(volume_removexattr(volume, inode, xattr.name));
    }
    for (struct reader reader = xattr_reader(list); xattr_take(&reader, &xattr);) {
        if (!contains(&old, &xattr))
            TRY(volume_setxattr(volume, inode, xattr.name, xattr.value.data, xattr.value.size, 0));
    }
    return 0;
}
