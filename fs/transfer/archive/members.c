#include "fs/transfer/archive/members.h"

#include "fs/format/record.h"

#include <errno.h>
#include <string.h>

/* The least that a directory's entry takes beside its name. */
enum { ENTRY_BYTES_MIN = 4 };

static uint64_t hash_name(const struct member *directory, const char *name)
{
    return hash_bytes((uintptr_t)directory, (const uint8_t *)name, strlen(name) + 1);
}

static uint64_t hash_member(const struct hash_link *link)
{
    const struct member *member = CONTAINER_OF(link, struct member, link);
    return hash_name(member->parent, member->name);
}

static void release_file(struct member_file *file)
{
    if (!file || --file->names)
        return;
    spooled_stream_free(&file->data);
    free(file);
}

static void free_member(struct hash_link *link)
{
    struct member *member = CONTAINER_OF(link, struct member, link);
    release_file(member->file);
    free(member->awaited);
    free(member);
}

static struct member *add_member(struct members *members, struct member *parent, const char *name)
{
    size_t size = strlen(name) + 1;
    struct member *member = calloc(1, sizeof *member + size);
    if (!member)
        return NULL;
    memcpy(member->name, name, size);
    member->parent = parent;
    if (parent) {
        member->next_sibling = parent->first_child;
        parent->first_child = member;
    }
    hash_insert(&members->table, &member->link);
    members->name_bytes += size + ENTRY_BYTES_MIN;
    return member;
}

int members_init(struct members *members)
{
    TRY(hash_init(&members->table, hash_member));
    members->top = add_member(members, NULL, "");
    return members->top ? 0 : -ENOMEM;
}

void members_free(struct members *members)
{
    hash_free(&members->table, free_member);
}

struct member *members_find(const struct members *members, const struct member *directory,
                            const char *name)
{
    struct hash_link *link = hash_chain(&members->table, hash_name(directory, name));
    for (; link; link = link->next) {
        struct member *member = CONTAINER_OF(link, struct member, link);
        if (member->parent == directory && strcmp(member->name, name) == 0)
            return member;
    }
    return NULL;
}

static bool member_is_directory(const struct member *member)
{
    return member->file ? S_ISDIR(member->file->mode) : !member->awaited;
}

static const char *kind_of(const struct member_file *file)
{
    return file && S_ISLNK(file->mode) ? "symlink" : "file";
}

/* Unless it is to `make` them, it yields NULL for a path of which a name is missing. */
static int follow_path(struct members *members, const char *path, bool make, struct member **member,
                       struct cause *cause)
{
    struct member *at = members->top;
    for (size_t size; *(path += strspn(path, "/")); path += size) {
        char name[NAME_BYTES_MAX + 1];
        size = strcspn(path, "/");
        if (size > NAME_BYTES_MAX)
            return cause_set(cause, -EINVAL, "a name in it is longer than 255 bytes");
        *(char *)mempcpy(name, path, size) = '\0';
        if (strcmp(name, "..") == 0)
            return cause_set(cause, -EINVAL, "a path with '..' is not allowed");
        if (!at || strcmp(name, ".") == 0)
            continue;
        if (!member_is_directory(at))
            return cause_set(cause, -EINVAL, "its path leads through the %s '%s'",
                             kind_of(at->file), at->name);
        struct member *next = members_find(members, at, name);
        at = next || !make ? next : add_member(members, at, name);
        if (make && !at)
            return -ENOMEM;
    }
    *member = at;
    return 0;
}

int members_obtain(struct members *members, const char *path, struct member **member,
                   struct cause *cause)
{
    return follow_path(members, path, true, member, cause);
}

/* Anything may replace a file, but only a directory a directory. `file` is NULL for a hard link
 * that awaits its file. */
static int check_replacement(const struct member *member, const struct member_file *file,
                             struct cause *cause)
{
    bool is_directory = file && S_ISDIR(file->mode);
    if (!is_directory && member->first_child)
        return cause_set(cause, -EINVAL, "the path of '%s' leads through this %s",
                         member->first_child->name, kind_of(file));
    bool is_new = member->parent && !member->file && !member->awaited;
    if (!is_new && !is_directory && member_is_directory(member))
        return cause_set(cause, -EINVAL, "it is there both as a directory and as something else");
    return 0;
}

int member_set_file(struct member *member, struct member_file *file, struct cause *cause)
{
    int error = check_replacement(member, file, cause);
    file->names++;
    release_file(error ? file : member->file);
    TRY(error);
    member->file = file;
    free(TAKE(member->awaited));
    return 0;
}

int members_link(struct members *members, struct member *member, const char *path,
                 struct cause *cause)
{
    struct member *other = NULL;
    TRY(follow_path(members, path, false, &other, cause));
    if (other && other->file && !S_ISDIR(other->file->mode))
        return member_set_file(member, other->file, cause);
    TRY(check_replacement(member, NULL, cause));
    release_file(TAKE(member->file));
    free(member->awaited);
    member->awaited = strdup(path);
    return member->awaited ? 0 : -ENOMEM;
}

/* A link may await another link, so this follows the chain to its file, and then joins all of it.
 */
static int join_chain(struct members *members, struct member *member, struct cause *cause)
{
    struct member *last = member;
    for (size_t steps = 0; last && last->awaited && steps < members->table.count; steps++)
        TRY(follow_path(members, last->awaited, false, &last, cause));
    if (!last || last->awaited || member_is_directory(last))
        return cause_set(cause, -EINVAL,
                         "it is a hard link to '%s', which is no file of the archive",
                         member->awaited);
    for (struct member *next; member != last; member = next) {
        TRY(follow_path(members, member->awaited, false, &next, cause));
        TRY(member_set_file(member, last->file, cause));
    }
    return 0;
}

/* Appends a member's path, with its NUL and no leading slash. */
static int member_path(const struct member *member, struct buffer *path)
{
    size_t size = !member->parent;
    for (const struct member *at = member; at->parent; at = at->parent)
        size += strlen(at->name) + 1;
    char *start = buffer_extend(path, size);
    if (!start)
        return -ENOMEM;
    char *end = start + size;
    for (const struct member *at = member; at->parent; at = at->parent) {
        *--end = '/';
        end -= strlen(at->name);
        memcpy(end, at->name, strlen(at->name));
    }
    start[size - 1] = '\0';
    return 0;
}

int members_finish(struct members *members, struct cause *cause)
{
    for (struct hash_link *link = NULL; (link = hash_next(&members->table, link));) {
        struct member *member = CONTAINER_OF(link, struct member, link);
        struct cause reason = {0};
        int error = member->awaited ? join_chain(members, member, &reason) : 0;
        if (!error || member->is_excluded)
            continue;
        CLEANUP(buffer_free) struct buffer path = {0};
        TRY(member_path(member, &path));
        return cause_set(cause, error, "%.200s: %s", (const char *)path.data, reason.text);
    }
    return 0;
}
