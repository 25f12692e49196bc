#include "fs/fuse/mappings.h"

#include "fs/fuse/workers.h"
#include "fs/util/vector.h"

#include <errno.h>

/* A stat looks into this many holes. What a mapping has put in later ones is counted once it is
 * written back; the file has blocks in any case, and so is not taken for one without data. */
enum { STAT_HOLES_MAX = 16 };

struct mappable {
    struct hash_link link;
    const struct inode *inode;
    unsigned opens;
};

static uint64_t address_hash(const struct inode *inode)
{
    uintptr_t address = (uintptr_t)inode;
    return hash_bytes(0, (const uint8_t *)&address, sizeof address);
}

static uint64_t mappable_hash(const struct hash_link *link)
{
    return address_hash(CONTAINER_OF(link, struct mappable, link)->inode);
}

static void mappable_free(struct hash_link *link)
{
    free(CONTAINER_OF(link, struct mappable, link));
}

static struct mappable *find(const struct server *server, const struct inode *inode)
{
    struct hash_link *at = hash_chain(&server->mappable, address_hash(inode));
    while (at && CONTAINER_OF(at, struct mappable, link)->inode != inode)
        at = at->next;
    return at ? CONTAINER_OF(at, struct mappable, link) : NULL;
}

int mappings_init(struct server *server)
{
    return hash_init(&server->mappable, mappable_hash);
}

void mappings_free(struct server *server)
{
    hash_free(&server->mappable, mappable_free);
}

static bool shows_holes(const struct stat *stat)
{
    off_t held = (off_t)stat->st_blocks * 512;
    return S_ISREG(stat->st_mode) && stat->st_size - held >= (held ? stat->st_blksize : 1);
}

static int count_open(struct server *server, const struct inode *inode)
{
    GUARD(&server->lock);
    struct mappable *file = find(server, inode);
    if (!file) {
        file = calloc(1, sizeof *file);
        if (!file)
            return -ENOMEM;
        file->inode = inode;
        hash_insert(&server->mappable, &file->link);
    }
    file->opens++;
    return 0;
}

int mappings_open(struct server *server, struct inode *inode)
{
    TRY(count_open(server, inode));
    struct stat stat;
    volume_stat(server->volume, inode, &stat);
    /* A negative offset drops only the attributes, which waits for nothing. */
    if (shows_holes(&stat))
        fuse_lowlevel_notify_inval_inode(server->session, (uintptr_t)inode, -1, 0);
    return 0;
}

void mappings_close(struct server *server, struct inode *inode)
{
    GUARD(&server->lock);
    struct mappable *file = find(server, inode);
    if (--file->opens == 0) {
        hash_remove(&server->mappable, &file->link);
        free(file);
    }
}

static bool is_mappable(struct server *server, const struct inode *inode)
{
    GUARD(&server->lock);
    return find(server, inode) != NULL;
}

bool mappings_may_fill(struct server *server, const struct inode *inode, const struct stat *stat)
{
    return shows_holes(stat) && is_mappable(server, inode);
}

/* Recalls the pages of the hole that `offset` is in, from there on. Returns where it ended, or
 * -ENXIO if that was with the file. */
static int64_t recall_hole(struct server *server, struct inode *inode, int64_t offset)
{
    int64_t end = volume_seek(server->volume, inode, (uint64_t)offset, SEEK_DATA);
    if (end == -ENXIO || end > offset)
        TRY(workers_recall_pages(server->workers, (uintptr_t)inode, offset,
                                 end < 0 ? 0 : end - offset));
    return end;
}

int mappings_stat(struct server *server, struct inode *inode, struct stat *stat)
{
    volume_stat(server->volume, inode, stat);
    if (!mappings_may_fill(server, inode, stat))
        return 0;
    if (volume_is_paused(server->volume)) {
        stat->st_blocks += !stat->st_blocks;
        return 0;
    }
    int64_t offset = 0;
    for (int holes = 0; holes < STAT_HOLES_MAX && offset >= 0; holes++) {
        offset = volume_seek(server->volume, inode, (uint64_t)offset, SEEK_HOLE);
        if (offset >= 0)
            offset = recall_hole(server, inode, offset);
    }
    volume_stat(server->volume, inode, stat);
    /* A chunk of zeros was data above, and has become a hole if a commit has come since. */
    if (!stat->st_blocks) {
        TRY(workers_recall_pages(server->workers, (uintptr_t)inode, 0, 0));
        volume_stat(server->volume, inode, stat);
    }
    /* A damaged file still has attributes. */
    return offset >= 0 || offset == -ENXIO || offset == -ERR_DAMAGED ? 0 : (int)offset;
}

int64_t mappings_seek(struct server *server, struct inode *inode, uint64_t offset, int whence)
{
    if (!is_mappable(server, inode))
        return volume_seek(server->volume, inode, offset, whence);
    /* The answer stands once the hole that it rests on has been recalled, and is still one. For
     * SEEK_DATA that hole may have grown meanwhile, as a commit makes holes of chunks of zeros. */
    for (int64_t recalled = -1;;) {
        int64_t found = volume_seek(server->volume, inode, offset, whence);
        if (found < 0 && (found != -ENXIO || whence == SEEK_HOLE))
            return found;
        int64_t reach = found < 0 ? INT64_MAX : found;
        if (reach <= recalled || (whence == SEEK_DATA && reach == (int64_t)offset))
            return found;
        int64_t result =
            whence == SEEK_HOLE
                ? recall_hole(server, inode, found)
                : workers_recall_pages(server->workers, (uintptr_t)inode, (off_t)offset,
                                       found < 0 ? 0 : found - (off_t)offset);
        if (result < 0 && result != -ENXIO)
            return result;
        recalled = reach;
    }
}

void mappings_recall_all(struct server *server)
{
    AUTO_VECTOR VECTOR(fuse_ino_t) ids = {0};
    pthread_mutex_lock(&server->lock);
    for (struct hash_link *at = NULL; (at = hash_next(&server->mappable, at));)
        (void)vector_push(&ids, (uintptr_t)CONTAINER_OF(at, struct mappable, link)->inode);
    pthread_mutex_unlock(&server->lock);
    for (size_t i = 0; i < ids.count; i++)
        workers_recall_pages(server->workers, ids.items[i], 0, 0);
}
