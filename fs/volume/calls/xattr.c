/* Extended attributes: one sorted list for each inode, rewritten whole. */
#include "fs/volume/calls/attributes.h"

#include "fs/volume/calls/names.h"
#include "fs/volume/state.h"

#include <errno.h>
#include <sys/xattr.h>

static int read_list(struct volume *volume, const struct inode *inode, struct buffer *list)
{
    size_t size = inode->extras ? inode->extras->xattrs.size : 0;
    list->size = 0;
    if (!size)
        return 0;
    if (!buffer_extend(list, size))
        return -ENOMEM;
    TRY(content_read(volume, &inode->extras->xattrs, list->data, size, 0, false));
    return xattrs_check((struct rbst_bytes){list->data, size});
}

static int write_list(struct volume *volume, const struct buffer *list, struct content *out)
{
    TRY(write_end(list));
    if (list->size > XATTR_BYTES_MAX)
        return -ENOSPC;
    if (content_write(volume, out, list->data, list->size, 0) == (ssize_t)list->size)
        return 0;
    content_discard(volume, out);
    return -ENOMEM;
}

int xattr_get(struct volume *volume, const struct inode *inode, const char *name,
              struct buffer *value)
{
    CLEANUP(buffer_free) struct buffer list = {0};
    TRY(read_list(volume, inode, &list));
    struct reader reader = {list.data, list.size};
    for (struct rbst_entry xattr; xattrs_next(&reader, &xattr);) {
        if (rbst_compare(xattr.key, text_bytes(name)) == 0) {
            write_bytes(value, xattr.value.data, xattr.value.size);
            return write_end(value);
        }
    }
    return -ENODATA;
}

int xattr_set_aside(struct volume *volume, struct inode *inode, const char *name,
                    const struct rbst_bytes *value, struct content *list)
{
    if (inode->erased)
        return -ESTALE;
    CLEANUP(buffer_free) struct buffer old = {0};
    TRY(read_list(volume, inode, &old));

    CLEANUP(buffer_free) struct buffer new = {0};
    struct reader reader = {old.data, old.size};
    struct rbst_entry xattr;
    bool more = xattrs_next(&reader, &xattr);
    for (; more && rbst_compare(xattr.key, text_bytes(name)) < 0;
         more = xattrs_next(&reader, &xattr))
        xattr_write(&xattr, &new);
    if (value)
        xattr_write(&(struct rbst_entry){text_bytes(name), *value}, &new);
    for (; more; more = xattrs_next(&reader, &xattr)) {
        if (rbst_compare(xattr.key, text_bytes(name)) != 0)
            xattr_write(&xattr, &new);
    }
    return write_list(volume, &new, list);
}

int xattr_set(struct volume *volume, struct inode *inode, const char *name,
              const struct rbst_bytes *value)
{
    if (!inode->extras && !value)
        return 0;
    TRY(inode_need_extras(inode));
    struct content list = {0};
    TRY(xattr_set_aside(volume, inode, name, value, &list));
    content_replace(volume, &inode->extras->xattrs, &list);
    return 0;
}

uint64_t xattr_list_pages(const struct volume *volume, const struct inode *inode, size_t more)
{
    uint64_t size = (inode->extras ? inode->extras->xattrs.size : 0) + more;
    return size > volume->geometry.inline_max ? pages_for_range(&volume->geometry, 0, size, size)
                                              : 0;
}

static bool may_hide_capability(const struct volume *volume, const struct inode *inode)
{
    return volume->options.no_acls && !S_ISDIR(inode->mode) && inode->extras;
}

uint64_t capability_pages(const struct volume *volume, const struct inode *inode)
{
    return may_hide_capability(volume, inode) ? xattr_list_pages(volume, inode, 0) : 0;
}

int capability_drop(struct volume *volume, struct inode *inode)
{
    static const char name[] = "security.capability";
    CLEANUP(buffer_free) struct buffer value = {0};
    int result =
        may_hide_capability(volume, inode) ? xattr_get(volume, inode, name, &value) : -ENODATA;
    if (result < 0)
        return result == -ENODATA ? 0 : result;
    return xattr_set(volume, inode, name, NULL);
}

static ssize_t copy_out(const struct buffer *bytes, void *out, size_t size)
{
    TRY(write_end(bytes));
    if (size && size < bytes->size)
        return -ERANGE;
    if (size && bytes->size)
        memcpy(out, bytes->data, bytes->size);
    return (ssize_t)bytes->size;
}

ssize_t volume_getxattr(struct volume *volume, struct inode *inode, const char *name, void *value,
                        size_t size)
{
    ENTER(volume);
    CLEANUP(buffer_free) struct buffer found = {0};
    TRY(RETRY(&call, xattr_get(volume, inode, name, &found)));
    return copy_out(&found, value, size);
}

ssize_t volume_listxattr(struct volume *volume, struct inode *inode, char *list, size_t size)
{
    ENTER(volume);
    CLEANUP(buffer_free) struct buffer stored = {0};
    CLEANUP(buffer_free) struct buffer names = {0};
    TRY(RETRY(&call, read_list(volume, inode, &stored)));
    struct reader reader = {stored.data, stored.size};
    for (struct rbst_entry xattr; xattrs_next(&reader, &xattr);) {
        write_bytes(&names, xattr.key.data, xattr.key.size);
        write_uint(&names, 0, 1);
    }
    return copy_out(&names, list, size);
}

static bool is_acl(const char *name)
{
    return strcmp(name, ACL_ACCESS) == 0 || strcmp(name, ACL_DEFAULT) == 0;
}

static int check_flags(struct volume *volume, const struct inode *inode, const char *name,
                       int flags)
{
    if (!flags)
        return 0;
    CLEANUP(buffer_free) struct buffer old = {0};
    int result = xattr_get(volume, inode, name, &old);
    if (result == -ENODATA && !(flags & XATTR_REPLACE))
        return 0;
    return result == 0 && flags & XATTR_CREATE ? -EEXIST : result;
}

static int set(struct volume *volume, struct inode *inode, const char *name,
               struct rbst_bytes value, int flags)
{
    TRY(admission_begin(volume));
    uint64_t pages = xattr_list_pages(volume, inode, value.size + 2 * NAME_BYTES_MAX);
    TRY(admission_request_inode(volume, inode, CHANGE_GROWS, pages));
    TRY(check_flags(volume, inode, name, flags & ~XATTR_DROP_SETGID));
    TRY(is_acl(name) ? acl_set(volume, inode, name, value)
                     : xattr_set(volume, inode, name, &value));
    if (flags & XATTR_DROP_SETGID)
        inode->mode &= ~S_ISGID;
    inode_changed(volume, inode);
    return 0;
}

int volume_setxattr(struct volume *volume, struct inode *inode, const char *name, const void *value,
                    size_t size, int flags)
{
    ENTER(volume);
    if (!*name || strlen(name) > NAME_BYTES_MAX)
        return -ERANGE;
    if (size > XATTR_VALUE_MAX)
        return -E2BIG;
    TRY((int)RETRY(&call, set(volume, inode, name, (struct rbst_bytes){value, size}, flags)));
    chunks_pace(&call, size);
    return 0;
}

static int unset(struct volume *volume, struct inode *inode, const char *name)
{
    TRY(admission_begin(volume));
    TRY(admission_request_inode(volume, inode, CHANGE_ALTERS, xattr_list_pages(volume, inode, 0)));
    TRY(check_flags(volume, inode, name, is_acl(name) ? 0 : XATTR_REPLACE));
    TRY(xattr_set(volume, inode, name, NULL));
    inode_changed(volume, inode);
    return 0;
}

int volume_removexattr(struct volume *volume, struct inode *inode, const char *name)
{
    ENTER(volume);
    return (int)RETRY(&call, unset(volume, inode, name));
}
