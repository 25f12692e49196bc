#include "fs/transfer/archive/attributes.h"

#include "fs/transfer/tree/xattrs.h"
#include "fs/util/cleanup.h"

#include <archive.h>
#include <ctype.h>
#include <errno.h>
#include <grp.h>
#include <limits.h>
#include <linux/posix_acl.h>
#include <linux/posix_acl_xattr.h>
#include <pwd.h>
#include <string.h>

#define NO_ID UINT32_MAX

enum { ACL_HEAD_BYTES = 4, ACL_RULE_BYTES = 8 };

struct acl_rule {
    uint16_t tag;
    uint16_t permissions;
    uint32_t id;
};

static const struct {
    uint16_t kernel;
    int archive;
} TAGS[] = {
    {ACL_USER_OBJ, ARCHIVE_ENTRY_ACL_USER_OBJ},   {ACL_USER, ARCHIVE_ENTRY_ACL_USER},
    {ACL_GROUP_OBJ, ARCHIVE_ENTRY_ACL_GROUP_OBJ}, {ACL_GROUP, ARCHIVE_ENTRY_ACL_GROUP},
    {ACL_MASK, ARCHIVE_ENTRY_ACL_MASK},           {ACL_OTHER, ARCHIVE_ENTRY_ACL_OTHER},
};
enum { TAG_COUNT = sizeof TAGS / sizeof *TAGS };

static bool names_someone(uint16_t tag)
{
    return tag == ACL_USER || tag == ACL_GROUP;
}

static int type_of(const char *acl_name)
{
    return strcmp(acl_name, ACL_ACCESS) == 0 ? ARCHIVE_ENTRY_ACL_TYPE_ACCESS
                                             : ARCHIVE_ENTRY_ACL_TYPE_DEFAULT;
}

/* Appends the struct acl_rule of an attribute's value. */
static int parse_acl(struct rbst_bytes value, struct buffer *rules)
{
    struct reader reader = {value.data, value.size};
    if (value.size % ACL_RULE_BYTES != ACL_HEAD_BYTES ||
        read_uint(&reader, ACL_HEAD_BYTES) != POSIX_ACL_XATTR_VERSION)
        return -EINVAL;
    while (reader.left) {
        struct acl_rule rule;
        rule.tag = (uint16_t)read_uint(&reader, 2);
        rule.permissions = (uint16_t)read_uint(&reader, 2);
        rule.id = (uint32_t)read_uint(&reader, 4);
        if (!names_someone(rule.tag))
            rule.id = NO_ID;
        write_bytes(rules, &rule, sizeof rule);
    }
    return write_end(rules);
}

/* From an entry */

/* GNU tar gives only the name of a user or group that has one. */
static int look_up_id(struct acl_rule *rule, const char *name, struct cause *cause)
{
    const struct passwd *user = name && rule->tag == ACL_USER ? getpwnam(name) : NULL;
    const struct group *group = name && rule->tag == ACL_GROUP ? getgrnam(name) : NULL;
    if (!user && !group)
        return cause_set(cause, -EINVAL, "its ACL names '%s', who has no number on this machine",
                         name ? name : "someone");
    rule->id = user ? user->pw_uid : group->gr_gid;
    return 0;
}

static int read_acl_text(struct archive_entry *entry, int wanted, struct buffer *rules,
                         struct cause *cause)
{
    if (archive_entry_acl_reset(entry, wanted) == 0)
        return 0;
    int type;
    int permissions;
    int tag;
    int id;
    const char *name;
    while (archive_entry_acl_next(entry, wanted, &type, &permissions, &tag, &id, &name) ==
           ARCHIVE_OK) {
        struct acl_rule rule = {.permissions = (uint16_t)permissions, .id = NO_ID};
        for (size_t i = 0; i < TAG_COUNT; i++)
            rule.tag |= TAGS[i].archive == tag ? TAGS[i].kernel : 0;
        if (names_someone(rule.tag) && id == INT_MAX) /* libarchive's word for any larger number */
            return cause_set(cause, -EINVAL, "its ACL has a number too large to read as text");
        if (names_someone(rule.tag) && id < 0)
            TRY(look_up_id(&rule, name, cause));
        else if (names_someone(rule.tag))
            rule.id = (uint32_t)id;
        write_bytes(rules, &rule, sizeof rule);
    }
    return write_end(rules);
}

static int compare_rules(const void *first, const void *second)
{
    const struct acl_rule *a = first;
    const struct acl_rule *b = second;
    return a->tag != b->tag ? a->tag - b->tag : (a->id > b->id) - (a->id < b->id);
}

/* Sorts the rules, checks them as the kernel does, and writes them as an attribute's value. Returns
 * the permissions that they give a mode. */
static int encode_acl(struct acl_rule *rules, size_t count, struct buffer *value)
{
    enum { NEEDED = ACL_USER_OBJ | ACL_GROUP_OBJ | ACL_OTHER };
    qsort(rules, count, sizeof *rules, compare_rules);
    write_uint(value, POSIX_ACL_XATTR_VERSION, ACL_HEAD_BYTES);
    unsigned tags = 0;
    int mode = 0;
    for (const struct acl_rule *rule = rules; rule < rules + count; rule++) {
        if (__builtin_popcount(rule->tag) != 1 || rule->tag > ACL_OTHER || rule->permissions > 7 ||
            (names_someone(rule->tag) && rule->id == NO_ID) ||
            (rule > rules && compare_rules(rule - 1, rule) == 0))
            return -EINVAL;
        tags |= rule->tag;
        int shift = rule->tag == ACL_USER_OBJ ? 6 : rule->tag == ACL_OTHER ? 0 : 3;
        if (!names_someone(rule->tag)) /* a mask comes after the group, and takes its place */
            mode = (mode & ~(7 << shift)) | rule->permissions << shift;
        write_uint(value, rule->tag, 2);
        write_uint(value, rule->permissions, 2);
        write_uint(value, rule->id, 4);
    }
    TRY(write_end(value));
    bool lacks_mask = tags & (ACL_USER | ACL_GROUP) && !(tags & ACL_MASK);
    return (tags & NEEDED) != NEEDED || lacks_mask ? -EINVAL : mode;
}

static bool find_value(const struct buffer *xattrs, const char *name, struct rbst_bytes *value)
{
    struct xattr xattr;
    for (struct reader list = xattr_reader(xattrs); xattr_take(&list, &xattr);) {
        if (strcmp(xattr.name, name) == 0) {
            *value = xattr.value;
            return true;
        }
    }
    return false;
}

static void append(struct buffer *xattrs, const char *name, struct rbst_bytes value)
{
    xattr_write(&(struct rbst_entry){{(const uint8_t *)name, strlen(name)}, value}, xattrs);
}

/* An archive may have an ACL as text, as an attribute or as both. The attribute is exact. */
static int take_acl(struct archive_entry *entry, const struct buffer *given, const char *name,
                    struct buffer *xattrs, mode_t *mode, struct cause *cause)
{
    CLEANUP(buffer_free) struct buffer rules = {0};
    CLEANUP(buffer_free) struct buffer value = {0};
    struct rbst_bytes exact;
    int result = 0;
    if (find_value(given, name, &exact))
        result = parse_acl(exact, &rules);
    else
        TRY(read_acl_text(entry, type_of(name), &rules, cause));
    size_t count = rules.size / sizeof(struct acl_rule);
    if (result == 0 && count)
        result = encode_acl((void *)rules.data, count, &value);
    bool is_access = type_of(name) == ARCHIVE_ENTRY_ACL_TYPE_ACCESS;
    if (result == -EINVAL || (count && (is_access ? S_ISLNK(*mode) : !S_ISDIR(*mode))))
        return cause_set(cause, -EINVAL, "its ACL is not valid");
    if (result < 0 || !count)
        return result;
    if (is_access)
        *mode = (*mode & ~ACCESSPERMS) | result;
    if (!is_access || count > 3) /* three rules say no more than the mode */
        append(xattrs, name, (struct rbst_bytes){value.data, value.size});
    return write_end(xattrs);
}

/* Turns each %XX into its byte. `out` has room for `name`. */
static void unescape(const char *name, char *out)
{
    for (; *name; name++) {
        bool escaped = name[0] == '%' && isxdigit((uint8_t)name[1]) && isxdigit((uint8_t)name[2]);
        *out++ = escaped ? (char)strtol((char[]){name[1], name[2], '\0'}, NULL, 16) : *name;
        name += escaped ? 2 : 0;
    }
    *out = '\0';
}

/* A tar spells odd bytes of an attribute's name as %XX. libarchive writes each attribute under two
 * keywords, and on reading unescapes only one of them; GNU tar writes just the other. So a name is
 * already plain only if an escaped twin stands beside it. */
static bool has_escaped_twin(const struct buffer *names, const char *name, char *scratch)
{
    const char *all = (const char *)names->data;
    for (const char *other = all; other < all + names->size; other += strlen(other) + 1) {
        unescape(other, scratch);
        if (strcmp(scratch, name) == 0 && strcmp(other, name) != 0)
            return true;
    }
    return false;
}

/* Lists each portable attribute once, ACLs among them. */
static int gather(struct archive_entry *entry, struct buffer *given, struct cause *cause)
{
    CLEANUP(buffer_free) struct buffer names = {0};
    const char *name;
    const void *data;
    size_t size;
    archive_entry_xattr_reset(entry);
    while (archive_entry_xattr_next(entry, &name, &data, &size) == ARCHIVE_OK)
        write_bytes(&names, name, strlen(name) + 1);
    if (!names.size)
        return write_end(&names);
    AUTO_FREE char *plain = names.failed ? NULL : malloc(names.size);
    if (!plain)
        return -ENOMEM;

    archive_entry_xattr_reset(entry);
    while (archive_entry_xattr_next(entry, &name, &data, &size) == ARCHIVE_OK) {
        if (strchr(name, '%') && !has_escaped_twin(&names, name, plain)) {
            unescape(name, plain);
            name = plain;
        }
        if (!xattr_is_portable(name) || find_value(given, name, &(struct rbst_bytes){0}))
            continue;
        if (strlen(name) > NAME_BYTES_MAX || size > XATTR_VALUE_MAX)
            return cause_set(cause, -EINVAL, "its attribute %.100s is too long", name);
        append(given, name, (struct rbst_bytes){data, size});
        TRY(write_end(given));
        if (given->size > XATTR_BYTES_MAX)
            return cause_set(cause, -EINVAL, "its extended attributes exceed 128 KiB in all");
    }
    return 0;
}

int attributes_from_entry(struct archive_entry *entry, struct buffer *xattrs, mode_t *mode,
                          struct cause *cause)
{
    CLEANUP(buffer_free) struct buffer given = {0};
    TRY(gather(entry, &given, cause));
    struct xattr xattr;
    for (struct reader list = xattr_reader(&given); xattr_take(&list, &xattr);) {
        if (!xattr_is_acl(xattr.name))
            append(xattrs, xattr.name, xattr.value);
    }
    TRY(take_acl(entry, &given, ACL_ACCESS, xattrs, mode, cause));
    TRY(take_acl(entry, &given, ACL_DEFAULT, xattrs, mode, cause));
    if (xattrs->size > XATTR_BYTES_MAX)
        return cause_set(cause, -EINVAL, "its extended attributes exceed 128 KiB in all");
    return write_end(xattrs);
}

/* To an entry */

/* Returns 0, with nothing added, for an ACL that libarchive's text cannot spell; or else 1. */
static int add_acl_text(struct archive_entry *entry, const struct xattr *xattr)
{
    CLEANUP(buffer_free) struct buffer list = {0};
    int error = parse_acl(xattr->value, &list);
    if (error < 0 || !list.size)
        return error == -ENOMEM ? error : 0;
    const struct acl_rule *rules = (const void *)list.data;
    const struct acl_rule *end = rules + list.size / sizeof *rules;
    for (const struct acl_rule *rule = rules; rule < end; rule++) {
        if (names_someone(rule->tag) && rule->id >= INT_MAX)
            return 0;
    }
    for (const struct acl_rule *rule = rules; rule < end; rule++) {
        int id = names_someone(rule->tag) ? (int)rule->id : -1;
        for (size_t i = 0; i < TAG_COUNT; i++) {
            if (TAGS[i].kernel == rule->tag &&
                archive_entry_acl_add_entry(entry, type_of(xattr->name), rule->permissions,
                                            TAGS[i].archive, id, NULL) != ARCHIVE_OK)
                return -EINVAL;
        }
    }
    return 1;
}

int attributes_to_entry(const struct buffer *xattrs, struct archive_entry *entry)
{
    struct xattr xattr;
    for (struct reader list = xattr_reader(xattrs); xattr_take(&list, &xattr);) {
        int added = xattr_is_acl(xattr.name) ? add_acl_text(entry, &xattr) : 0;
        TRY(added);
        if (!added)
            archive_entry_xattr_add_entry(entry, xattr.name, xattr.value.data, xattr.value.size);
    }
    return 0;
}
