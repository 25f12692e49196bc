#include "fs/library/location.h"

#include "fs/format/path.h"
#include "fs/util/vector.h"

#include <string.h>

void hold_release(struct hold *hold)
{
    if (hold->inode)
        volume_forget(hold->volume, TAKE(hold->inode), 1);
}

int hold_name(struct volume *volume, struct inode *directory, const char *name, struct hold *hold)
{
    struct inode *inode;
    TRY(volume_lookup(volume, directory, name, &inode));
    *hold = (struct hold){volume, inode};
    return 0;
}

mode_t hold_type(const struct hold *hold)
{
    struct stat stat;
    volume_stat(hold->volume, hold->inode, &stat);
    return stat.st_mode & S_IFMT;
}

struct path_walk {
    struct hold directory;     /* the current one */
    VECTOR(struct hold) above; /* those on the way to it */
    struct hold found;         /* the last name that was looked up */
    char target[TARGET_BYTES_MAX + 1];
};

static void walk_free(struct path_walk *walk)
{
    hold_release(&walk->found);
    hold_release(&walk->directory);
    while (walk->above.count)
        hold_release(&walk->above.items[--walk->above.count]);
    vector_free(&walk->above);
}

static int walk_look_up(void *context, const char *name, struct path_target *found)
{
    struct path_walk *walk = context;
    struct volume *volume = walk->directory.volume;
    hold_release(&walk->found);
    TRY(hold_name(volume, walk->directory.inode, name, &walk->found));
    *found = (struct path_target){hold_type(&walk->found), walk->target};
    if (!S_ISLNK(found->mode))
        return 0;
    ssize_t length = volume_read(volume, walk->found.inode, walk->target, TARGET_BYTES_MAX, 0);
    if (length < 0)
        return (int)length;
    walk->target[length] = '\0';
    return 0;
}

static int walk_descend(void *context, const char *name)
{
    (void)name;
    struct path_walk *walk = context;
    TRY(vector_push(&walk->above, walk->directory));
    walk->directory.inode = TAKE(walk->found.inode);
    return 0;
}

static int walk_ascend(void *context)
{
    struct path_walk *walk = context;
    hold_release(&walk->directory);
    walk->directory = walk->above.items[--walk->above.count];
    return 0;
}

int hold_path(struct volume *volume, const char *path, struct hold *hold)
{
    static const struct path_calls calls = {walk_look_up, walk_descend, walk_ascend};
    CLEANUP(walk_free) struct path_walk walk = {.directory = {volume, volume_root(volume)}};
    volume_hold(volume, walk.directory.inode);
    char name[NAME_BYTES_MAX + 1];
    TRY(path_resolve(&calls, &walk, path, false, name));
    struct hold *result = name[0] ? &walk.found : &walk.directory;
    *hold = (struct hold){volume, TAKE(result->inode)};
    return 0;
}

int location_find(struct volume *volume, const char *path, struct location *location)
{
    size_t end = strlen(path);
    while (end && path[end - 1] == '/')
        end--;
    size_t start = end;
    while (start && path[start - 1] != '/')
        start--;
    if (end - start > NAME_BYTES_MAX)
        return -ENAMETOOLONG;
    location->only_directory = path[end] == '/';
    if (end - start <= 2 && strspn(path + start, ".") == end - start) {
        location->type = S_IFDIR;
        return hold_path(volume, path, &location->directory);
    }

    memcpy(location->name, path + start, end - start);
    AUTO_FREE char *parent = strndup(path, start);
    if (!parent)
        return -ENOMEM;
    TRY(hold_path(volume, parent, &location->directory));
    AUTO_HOLD struct hold present = {0};
    int error = hold_name(volume, location->directory.inode, location->name, &present);
    if (error < 0)
        return error == -ENOENT ? 0 : error;
    location->type = hold_type(&present);
    return location->only_directory && !S_ISDIR(location->type) ? -ENOTDIR : 0;
}

void location_release(struct location *location)
{
    hold_release(&location->directory);
}

int location_check_file(const struct location *location)
{
    return S_ISDIR(location->type) ? -EISDIR : location->only_directory ? -ENOTDIR : 0;
}
