#include "fs/transfer/pack/link_groups.h"

#include <errno.h>

/* A linked file of the volume, and the source's file at the first name that the walk met. */
struct link_group {
    struct hash_link link;
    ino_t number;
    dev_t source_device;
    ino_t source_number;
    nlink_t unmatched; /* its names that are not known to be that file's */
};

struct matching {
    struct link_groups *link_groups;
    struct file_tree *source;
    struct file_tree *target; /* follows the walk */
};

static uint64_t hash_number(ino_t number)
{
    return hash_bytes(0, (const uint8_t *)&number, sizeof number);
}

static uint64_t hash_group(const struct hash_link *link)
{
    return hash_number(CONTAINER_OF(link, const struct link_group, link)->number);
}

static void free_group(struct hash_link *link)
{
    free(CONTAINER_OF(link, struct link_group, link));
}

int link_groups_init(struct link_groups *link_groups)
{
    return hash_init(&link_groups->files, hash_group);
}

void link_groups_free(struct link_groups *link_groups)
{
    hash_free(&link_groups->files, free_group);
}

static struct link_group *find_group(const struct link_groups *link_groups, const struct stat *old)
{
    for (struct hash_link *at = hash_chain(&link_groups->files, hash_number(old->st_ino)); at;
         at = at->next) {
        struct link_group *group = CONTAINER_OF(at, struct link_group, link);
        if (group->number == old->st_ino)
            return group;
    }
    return NULL;
}

static bool has_source(const struct link_group *group, const struct stat *wanted)
{
    return group->source_device == wanted->st_dev && group->source_number == wanted->st_ino;
}

static int matching_file(void *context, const char *name)
{
    const struct matching *matching = context;
    const struct stat *wanted = &matching->source->file.stat;
    const struct stat *old = &matching->target->file.stat;
    if (wanted->st_nlink < 2)
        return 0;
    TRY(file_tree_open(matching->target, name));
    if (S_ISDIR(old->st_mode) || old->st_nlink < 2)
        return 0;
    struct link_group *group = find_group(matching->link_groups, old);
    if (!group) {
        group = malloc(sizeof *group);
        if (!group)
            return -ENOMEM;
        *group =
            (struct link_group){{0}, old->st_ino, wanted->st_dev, wanted->st_ino, old->st_nlink};
        hash_insert(&matching->link_groups->files, &group->link);
    }
    group->unmatched -= has_source(group, wanted);
    return 0;
}

static int matching_enter(void *context, const char *name)
{
    struct file_tree *target = ((const struct matching *)context)->target;
    if (!name)
        return 0;
    TRY(file_tree_open(target, name));
    return S_ISDIR(target->file.stat.st_mode) ? target->calls->descend(target, name) : TREE_SKIP;
}

static int matching_leave(void *context, const char *name)
{
    struct file_tree *target = ((const struct matching *)context)->target;
    return name ? target->calls->ascend(target) : 0;
}

/* Mostly the volume lacks the name. The copy that follows meets anything else, and reports it. */
static int matching_trouble(void *context, int error)
{
    (void)context;
    return error == -ENOMEM ? error : 0;
}

int link_groups_match(struct link_groups *link_groups, struct file_tree *source,
                      struct volume *volume, struct cause *cause)
{
    static const struct tree_visitor visitor = {.enter = matching_enter,
                                                .file = matching_file,
                                                .leave = matching_leave,
                                                .trouble = matching_trouble};
    CLEANUP(file_tree_free_at) struct file_tree *target = NULL;
    TRY(file_tree_from_volume(volume, volume_root(volume), "", &target));
    return file_tree_walk(source, &visitor, &(struct matching){link_groups, source, target}, cause);
}

bool link_groups_claim(struct link_groups *link_groups, const struct stat *old,
                       const struct stat *wanted)
{
    struct link_group *group = find_group(link_groups, old);
    if (!group || group->unmatched || !has_source(group, wanted))
        return false;
    hash_remove(&link_groups->files, &group->link);
    free(group);
    return true;
}
