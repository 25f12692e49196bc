#include "tests/crash/workload.h"

#include "fs/util/cleanup.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>

enum { CHUNK_BYTES = 16384 };

/* A name in a directory, and the file that has it, if any. Holds both. */
struct target {
    struct volume *volume;
    struct inode *directory;
    struct inode *inode;
    char name[16];
};

static void target_free(struct target *target)
{
    if (target->inode)
        volume_forget(target->volume, target->inode, 1);
    if (target->directory && target->directory != volume_root(target->volume))
        volume_forget(target->volume, target->directory, 1);
}

static bool has_type(const struct target *target, mode_t type)
{
    struct stat status = {0};
    if (target->inode)
        volume_stat(target->volume, target->inode, &status);
    return (status.st_mode & S_IFMT) == type;
}

/* Picks a random name, and half the time goes on into it if it is a directory. */
static int pick(struct workload *workload, struct rng *rng, struct target *target)
{
    *target = (struct target){workload->volume, volume_root(workload->volume)};
    for (int depth = 0;; depth++) {
        (void)snprintf(target->name, sizeof target->name, "n%u",
                       (unsigned)rng_below(rng, workload->names >> (depth > 0)));
        struct inode *found;
        int result = volume_lookup(target->volume, target->directory, target->name, &found);
        if (result < 0)
            return result == -ENOENT ? 0 : result;
        target->inode = found;
        if (!has_type(target, S_IFDIR) || rng_below(rng, 4) == 0)
            return 0;
        target->inode = NULL;
        target_free(target);
        target->directory = found;
    }
}

static int create(struct rng *rng, struct target *target)
{
    static const mode_t modes[8] = {S_IFDIR | 0755, S_IFLNK | 0777};
    mode_t mode = modes[rng_below(rng, 8)];
    struct new_file file = {.mode = mode ? mode : S_IFREG | 0644};
    if (S_ISLNK(mode))
        file.target = "a target that is too long to be stored inline";
    struct inode *made;
    TRY(volume_create(target->volume, target->directory, target->name, &file, &made));
    target->inode = made;
    return 0;
}

static int64_t write_some(struct workload *workload, struct rng *rng, struct inode *inode)
{
    size_t size = 1 + rng_below(rng, rng_below(rng, 4) ? workload->write_max : 40);
    uint64_t offset = rng_below(rng, 2) ? 0 : rng_below(rng, UINT64_C(2) * workload->write_max);
    if (workload->fills)
        size = min_u64(size, CHUNK_BYTES - offset % CHUNK_BYTES);
    /* Some data repeats, so that counts go above 1. */
    struct rng content = {rng_below(rng, 4) ? rng_next(rng) : 0};
    rng_fill(&content, workload->data, size);
    return volume_write(workload->volume, inode, workload->data, size, offset, false);
}

static int64_t change_file(struct workload *workload, struct rng *rng, struct target *target,
                           struct target *other)
{
    struct volume *volume = workload->volume;
    uint64_t size = rng_below(rng, UINT64_C(2) * workload->write_max);
    switch (rng_below(rng, 12)) {
    case 0:
        return volume_setattr(volume, target->inode, SET_SIZE,
                              &(struct stat){.st_size = (off_t)size});
    case 1:
        workload->punched = true;
        return volume_fallocate(volume, target->inode, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE,
                                size / 4, size + 1);
    case 2:
        rng_fill(rng, workload->data, 100);
        return volume_setxattr(volume, target->inode, "user.x", workload->data, size % 100, 0);
    case 3:
        if (has_type(other, S_IFREG))
            return volume_copy(volume, target->inode, 0, other->inode, 0,
                               min_u64(size, CHUNK_BYTES));
        return volume_link(volume, target->inode, other->directory, other->name);
    case 4:
        if (!workload->keeps_open)
            return volume_read(volume, target->inode, workload->data, workload->write_max, 0);
        workload_finish(workload);
        TRY(volume_file_open(volume, target->inode));
        volume_hold(volume, target->inode);
        workload->open_file = target->inode;
        return volume_unlink(volume, target->directory, target->name);
    default:
        return write_some(workload, rng, target->inode);
    }
}

static int64_t change(struct workload *workload, struct rng *rng)
{
    CLEANUP(target_free) struct target target = {0};
    CLEANUP(target_free) struct target other = {0};
    TRY(pick(workload, rng, &target));
    TRY(pick(workload, rng, &other));
    uint64_t choice = rng_below(rng, 16);
    if (!target.inode)
        return create(rng, &target);
    if (choice == 0 && workload->open_file)
        return write_some(workload, rng, workload->open_file);
    if (choice == 1) {
        workload_finish(workload);
        return 0;
    }
    if (choice < 4)
        return volume_rename(target.volume, target.directory, target.name, other.directory,
                             other.name, other.inode && choice == 2 ? RENAME_EXCHANGE : 0);
    if (has_type(&target, S_IFDIR))
        return volume_rmdir(target.volume, target.directory, target.name);
    if (choice < 5 || !has_type(&target, S_IFREG))
        return volume_unlink(target.volume, target.directory, target.name);
    return change_file(workload, rng, &target, &other);
}

struct step_outcome workload_step(struct workload *workload)
{
    struct rng rng = {rng_next(&workload->rng)};
    workload->punched = false;
    if (rng_below(&rng, workload->sync_every))
        return (struct step_outcome){STEP_CHANGE, change(workload, &rng)};
    if (rng_below(&rng, 4))
        return (struct step_outcome){STEP_SYNC, volume_sync(workload->volume)};
    return (struct step_outcome){STEP_REST, volume_rest(workload->volume)};
}

void workload_finish(struct workload *workload)
{
    if (!workload->open_file)
        return;
    volume_file_release(workload->volume, workload->open_file);
    volume_forget(workload->volume, TAKE(workload->open_file), 1);
}
