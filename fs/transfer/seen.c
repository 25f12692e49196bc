#include "fs/transfer/seen.h"

#include <errno.h>
#include <stdlib.h>

static uint64_t hash_number(ino_t number)
{
    return (number * UINT64_C(0x9e3779b97f4a7c15)) >> 24;
}

static uint64_t hash_seen(const struct hash_link *link)
{
    return hash_number(CONTAINER_OF(link, struct seen, link)->number);
}

static void free_seen(struct hash_link *link)
{
    free(CONTAINER_OF(link, struct seen, link));
}

int seen_init(struct hash_table *links)
{
    return hash_init(links, hash_seen);
}

void seen_free(struct hash_table *links)
{
    hash_free(links, free_seen);
}

struct seen *seen_find(const struct hash_table *links, const struct stat *file)
{
    struct hash_link *link = hash_chain(links, hash_number(file->st_ino));
    for (; link; link = link->next) {
        struct seen *linked = CONTAINER_OF(link, struct seen, link);
        if (linked->number == file->st_ino && linked->device == file->st_dev)
            return linked;
    }
    return NULL;
}

int seen_add(struct hash_table *links, const struct stat *file, struct inode *copy)
{
    struct seen *linked = malloc(sizeof *linked);
    if (!linked)
        return -ENOMEM;
    *linked = (struct seen){
        .device = file->st_dev, .number = file->st_ino, .unmet = file->st_nlink - 1, .copy = copy};
    hash_insert(links, &linked->link);
    return 0;
}

void seen_meet(struct hash_table *links, struct seen *linked)
{
    if (--linked->unmet)
        return;
    hash_remove(links, &linked->link);
    free(linked);
}
