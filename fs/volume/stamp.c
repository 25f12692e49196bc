/* The times of changed inodes that have left memory. They are stored nowhere else, and take a
 * quarter of the room that the inode and its name did. */
#include "fs/volume/inode.h"

#include <errno.h>

struct stamp {
    struct hash_link link;
    uint64_t number;
    int64_t seconds[TIMES];
    uint32_t nanoseconds[TIMES];
};

static uint64_t number_hash(uint64_t number)
{
    return number >> 2; /* one of the low bits is always set */
}

static uint64_t stamp_hash(const struct hash_link *link)
{
    return number_hash(CONTAINER_OF(link, struct stamp, link)->number);
}

static void stamp_free(struct hash_link *link)
{
    free(CONTAINER_OF(link, struct stamp, link));
}

int stamps_init(struct volume *volume)
{
    return hash_init(&volume->stamps, stamp_hash);
}

void stamps_free(struct volume *volume)
{
    hash_free(&volume->stamps, stamp_free);
}

int stamp_save(struct volume *volume, const struct inode *inode)
{
    if (volume->options.transient_times)
        return 0;
    struct stamp *stamp = malloc(sizeof *stamp);
    if (!stamp)
        return -ENOMEM;
    stamp->number = inode->number;
    for (int which = 0; which < TIMES; which++) {
        stamp->seconds[which] = inode->seconds[which];
        stamp->nanoseconds[which] = inode->nanoseconds[which];
    }
    hash_insert(&volume->stamps, &stamp->link);
    return 0;
}

void stamp_restore(struct volume *volume, struct inode *inode)
{
    struct hash_link *at = hash_chain(&volume->stamps, number_hash(inode->number));
    while (at && CONTAINER_OF(at, struct stamp, link)->number != inode->number)
        at = at->next;
    if (!at)
        return;
    const struct stamp *stamp = CONTAINER_OF(at, struct stamp, link);
    for (int which = 0; which < TIMES; which++) {
        inode->seconds[which] = stamp->seconds[which];
        inode->nanoseconds[which] = stamp->nanoseconds[which];
    }
    inode->changed = true;
    hash_remove(&volume->stamps, at);
    stamp_free(at);
}
