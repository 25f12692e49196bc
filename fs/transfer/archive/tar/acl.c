#include "fs/transfer/archive/tar/acl.h"

#include "fs/transfer/archive/tar/pax.h"
#include "fs/util/cleanup.h"
#include "fs/util/vector.h"

#include <grp.h>
#include <limits.h>
#include <linux/posix_acl.h>
#include <linux/posix_acl_xattr.h>
#include <pwd.h>
#include <stdio.h>
#include <string.h>

#define NO_ID UINT32_MAX

enum { HEAD_BYTES = 4, RULE_BYTES = 8, ALL = 7, RULE_TEXT_SIZE = 32 };

struct acl_rule {
    uint16_t tag;
    uint16_t permissions;
    uint32_t id;
};

typedef VECTOR(struct acl_rule) acl_rules;

static const struct tag_name {
    const char *name;
    uint16_t alone;
    uint16_t with_id;
} TAG_NAMES[] = {
    {"user", ACL_USER_OBJ, ACL_USER},
    {"group", ACL_GROUP_OBJ, ACL_GROUP},
    {"mask", ACL_MASK},
    {"other", ACL_OTHER},
    {0},
};

static bool names_someone(uint16_t tag)
{
    return tag == ACL_USER || tag == ACL_GROUP;
}

/* What all the rules with any of these tags allow. */
static mode_t common_permissions(const acl_rules *rules, unsigned tags)
{
    mode_t permissions = ALL;
    for (size_t i = 0; i < rules->count; i++)
        permissions &= rules->items[i].tag & tags ? rules->items[i].permissions : ALL;
    return permissions;
}

static unsigned tags_of(const acl_rules *rules)
{
    unsigned tags = 0;
    for (size_t i = 0; i < rules->count; i++)
        tags |= rules->items[i].tag;
    return tags;
}

/* Adds whichever of the three rules that a mode stands for are missing. */
static int complete_from_mode(acl_rules *rules, mode_t mode)
{
    static const uint16_t tags[] = {ACL_OTHER, ACL_GROUP_OBJ, ACL_USER_OBJ};
    for (size_t i = 0; i < 3; i++, mode >>= 3) {
        if (!(tags_of(rules) & tags[i]))
            TRY(vector_push(rules, (struct acl_rule){tags[i], mode & ALL, NO_ID}));
    }
    return 0;
}

/* As an attribute's value */

static int decode_value(struct rbst_bytes value, acl_rules *rules)
{
    struct reader reader = {value.data, value.size};
    if (value.size % RULE_BYTES != HEAD_BYTES ||
        read_uint(&reader, HEAD_BYTES) != POSIX_ACL_XATTR_VERSION)
        return -EINVAL;
    while (reader.left) {
        struct acl_rule rule;
        rule.tag = (uint16_t)read_uint(&reader, 2);
        rule.permissions = (uint16_t)read_uint(&reader, 2);
        rule.id = (uint32_t)read_uint(&reader, 4);
        if (!names_someone(rule.tag))
            rule.id = NO_ID;
        TRY(vector_push(rules, rule));
    }
    return 0;
}

static int compare_rules(const void *first, const void *second)
{
    const struct acl_rule *a = first;
    const struct acl_rule *b = second;
    return a->tag != b->tag ? a->tag - b->tag : (a->id > b->id) - (a->id < b->id);
}

/* Sorts the rules, and checks them as the kernel does. */
static int encode_value(acl_rules *rules, struct buffer *value)
{
    enum { NEEDED = ACL_USER_OBJ | ACL_GROUP_OBJ | ACL_OTHER };
    vector_sort(rules, compare_rules);
    write_uint(value, POSIX_ACL_XATTR_VERSION, HEAD_BYTES);
    for (size_t i = 0; i < rules->count; i++) {
        const struct acl_rule *rule = &rules->items[i];
        if (__builtin_popcount(rule->tag) != 1 || rule->tag > ACL_OTHER ||
            rule->permissions > ALL || (names_someone(rule->tag) && rule->id == NO_ID) ||
            (i && compare_rules(rule - 1, rule) == 0))
            return -EINVAL;
        write_uint(value, rule->tag, 2);
        write_uint(value, rule->permissions, 2);
        write_uint(value, rule->id, 4);
    }
    unsigned tags = tags_of(rules);
    bool lacks_mask = tags & (ACL_USER | ACL_GROUP) && !(tags & ACL_MASK);
    if ((tags & NEEDED) != NEEDED || lacks_mask || value->size > XATTR_VALUE_MAX)
        return -EINVAL;
    return write_end(value);
}

/* From text */

/* An odd byte of a name, such as a space, may be spelt as \040. */
static void unescape(char *name)
{
    char *out = name;
    for (; *name; name++) {
        bool is_octal = name[0] == '\\' && strspn(name + 1, "01234567") >= 3;
        *out++ = is_octal ? (char)strtol((char[]){name[1], name[2], name[3], 0}, NULL, 8) : *name;
        name += is_octal ? 3 : name[0] == '\\' && name[1] == '\\';
    }
    *out = '\0';
}

/* GNU tar gives only the name of a user or group that has one. */
static int find_id(struct acl_rule *rule, char *name, struct cause *cause)
{
    const char *rest = name;
    int64_t number = pax_take_digits(&rest);
    if (number >= 0 && !*rest) {
        rule->id = (uint32_t)min_u64(number, NO_ID);
        return 0;
    }
    unescape(name);
    const struct passwd *user = rule->tag == ACL_USER ? getpwnam(name) : NULL;
    const struct group *group = rule->tag == ACL_GROUP ? getgrnam(name) : NULL;
    if (!user && !group)
        return cause_set(cause, -ENOENT, "its ACL names '%s', who has no number on this machine",
                         name);
    rule->id = user ? user->pw_uid : group->gr_gid;
    return 0;
}

static char *take_field(char **text)
{
    char *field = strsep(text, ":");
    if (!field)
        return NULL;
    field += strspn(field, " \t");
    for (size_t size = strlen(field); size && strchr(" \t", field[size - 1]);)
        field[--size] = '\0';
    return field;
}

/* "TAG:NAME:PERMISSIONS", which ":NUMBER" may follow. A mask or "other" may lack its second colon.
 * A tag may be just its first letter. */
static int parse_rule(char *text, acl_rules *rules, struct cause *cause)
{
    const char *tag = take_field(&text);
    char *name = take_field(&text);
    const char *permissions = take_field(&text);
    char *number = take_field(&text);
    if (!*tag && !name)
        return 0;
    const struct tag_name *known = TAG_NAMES;
    while (known->name && strcmp(tag, known->name) != 0 && (*tag != *known->name || tag[1]))
        known++;
    if (!permissions && !known->with_id)
        permissions = TAKE(name);
    if (!known->name || !permissions || permissions[strspn(permissions, "rwx-")])
        return -EINVAL;

    struct acl_rule rule = {name && *name ? known->with_id : known->alone, 0, NO_ID};
    for (int bit = 0; bit < 3; bit++)
        rule.permissions |= strchr(permissions, "xwr"[bit]) ? 1 << bit : 0;
    if (names_someone(rule.tag))
        TRY(find_id(&rule, number && *number ? number : name, cause));
    return vector_push(rules, rule);
}

/* Rules end at commas, and comments with their lines. */
static int parse_text(const char *text, acl_rules *rules, struct cause *cause)
{
    AUTO_FREE char *copy = strdup(text);
    if (!copy)
        return -ENOMEM;
    for (char *lines = copy, *line; (line = strsep(&lines, "\n"));) {
        *strchrnul(line, '#') = '\0';
        for (char *rule; (rule = strsep(&line, ","));)
            TRY(parse_rule(rule, rules, cause));
    }
    return 0;
}

static int import_one(const char *name, const char *text, struct buffer *xattrs, mode_t *mode,
                      struct cause *cause)
{
    bool is_access = strcmp(name, ACL_ACCESS) == 0;
    AUTO_VECTOR acl_rules rules = {0};
    struct rbst_bytes exact;
    if (xattrs_find(xattrs, name, &exact)) {
        TRY(decode_value(exact, &rules));
    } else if (text) {
        TRY(parse_text(text, &rules, cause));
        if (is_access && rules.count)
            TRY(complete_from_mode(&rules, *mode));
    }
    TRY(xattrs_put(xattrs, name, NULL));
    if (!rules.count)
        return 0;

    CLEANUP(buffer_free) struct buffer value = {0};
    TRY(encode_value(&rules, &value));
    if (is_access && !S_ISLNK(*mode)) {
        unsigned group = tags_of(&rules) & ACL_MASK ? ACL_MASK : ACL_GROUP_OBJ;
        *mode = (*mode & ~ACCESSPERMS) | common_permissions(&rules, ACL_USER_OBJ) << 6 |
                common_permissions(&rules, group) << 3 | common_permissions(&rules, ACL_OTHER);
    }
    if (is_access && rules.count == 3) /* they say no more than the mode */
        return 0;
    if (is_access ? S_ISLNK(*mode) : !S_ISDIR(*mode))
        return -EINVAL;
    return xattrs_put(xattrs, name, &(struct rbst_bytes){value.data, value.size});
}

int acl_import(const char *access_text, const char *default_text, struct buffer *xattrs,
               mode_t *mode, struct cause *cause)
{
    int error = import_one(ACL_ACCESS, access_text, xattrs, mode, cause);
    if (!error)
        error = import_one(ACL_DEFAULT, default_text, xattrs, mode, cause);
    if (error == -EINVAL)
        return cause_set(cause, error, "its ACL is not valid");
    return error == -ENOENT ? -EINVAL : error;
}

/* To text */

static void print_rule(struct buffer *text, const char *separator, struct acl_rule rule)
{
    const struct tag_name *known = TAG_NAMES;
    while (known[1].name && rule.tag != known->alone && rule.tag != known->with_id)
        known++;
    char id[RULE_TEXT_SIZE] = "";
    if (names_someone(rule.tag))
        snprintf(id, sizeof id, "%u", rule.id);
    char line[2 * RULE_TEXT_SIZE];
    write_bytes(text, line,
                snprintf(line, sizeof line, "%s%s:%s:%c%c%c", separator, known->name, id,
                         rule.permissions & ACL_READ ? 'r' : '-',
                         rule.permissions & ACL_WRITE ? 'w' : '-',
                         rule.permissions & ACL_EXECUTE ? 'x' : '-'));
}

static int write_text(struct buffer *records, enum pax_key key, const acl_rules *rules)
{
    CLEANUP(buffer_free) struct buffer text = {0};
    for (size_t i = 0; i < rules->count; i++)
        print_rule(&text, i ? "," : "", rules->items[i]);

    /* bsdtar takes the group's bits of the mode from this text, with no regard to the mask, even if
     * it then restores no ACL. It alone ends a comment at a comma, so it alone sees this rule. */
    mode_t group = common_permissions(rules, ACL_GROUP_OBJ);
    mode_t masked = common_permissions(rules, ACL_GROUP_OBJ | ACL_MASK);
    if (key == PAX_ACL_ACCESS && masked != group)
        print_rule(&text, "\n#,", (struct acl_rule){ACL_GROUP_OBJ, masked});
    write_uint(&text, 0, 1);
    TRY(write_end(&text));
    pax_write_text(records, key, (const char *)text.data);
    return 0;
}

/* Without the ACL, a user whom it names would count as of the group or as another. */
static mode_t narrow_mode(const acl_rules *rules, mode_t mode)
{
    unsigned named = tags_of(rules) & (ACL_USER | ACL_GROUP);
    mode_t group = common_permissions(rules, ACL_GROUP_OBJ | ACL_USER | ACL_MASK);
    mode_t other = common_permissions(rules, ACL_OTHER | (named ? named | ACL_MASK : 0));
    return mode & (~(S_IRWXG | S_IRWXO) | group << 3 | other);
}

/* libarchive reads any number beyond INT_MAX as that, and would give rights to the wrong user. */
static bool suits_text(const acl_rules *rules)
{
    for (size_t i = 0; i < rules->count; i++) {
        if (names_someone(rules->items[i].tag) && rules->items[i].id >= INT_MAX)
            return false;
    }
    return rules->count > 0;
}

static int export_one(const struct xattr *xattr, mode_t *mode, struct buffer *records)
{
    bool is_access = strcmp(xattr->name, ACL_ACCESS) == 0;
    AUTO_VECTOR acl_rules rules = {0};
    if (decode_value(xattr->value, &rules) == -ENOMEM)
        return -ENOMEM;
    if (is_access)
        *mode = narrow_mode(&rules, *mode);
    if (suits_text(&rules))
        return write_text(records, is_access ? PAX_ACL_ACCESS : PAX_ACL_DEFAULT, &rules);
    pax_write_xattr(records, xattr);
    return 0;
}

int acl_export(const struct buffer *xattrs, mode_t *mode, struct buffer *records)
{
    struct xattr xattr;
    for (struct reader list = xattr_reader(xattrs); xattr_take(&list, &xattr);) {
        if (xattr_is_acl(xattr.name))
            TRY(export_one(&xattr, mode, records));
    }
    struct rbst_bytes value;
    if (!xattrs_find(xattrs, ACL_DEFAULT, &value) || xattrs_find(xattrs, ACL_ACCESS, &value))
        return 0;
    /* From version 3.7.5, libarchive takes a default ACL that comes alone for a mode of 0. */
    AUTO_VECTOR acl_rules rules = {0};
    TRY(complete_from_mode(&rules, *mode));
    vector_sort(&rules, compare_rules);
    return write_text(records, PAX_ACL_ACCESS, &rules);
}
