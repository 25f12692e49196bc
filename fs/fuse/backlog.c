#include "fs/fuse/backlog.h"

#include "fs/util/hash.h"

#include <linux/fuse.h>
#include <stdlib.h>
#include <string.h>

enum { SHARE_JOBS_MAX = 32 };

static enum share_kind share_of(uint32_t opcode)
{
    switch (opcode) {
    /* These three may wait for other requests, which they must not keep out. */
    case FUSE_GETATTR:
    case FUSE_LSEEK:
    case FUSE_FSYNCDIR:

    case FUSE_STATFS:
    case FUSE_FORGET:
    case FUSE_BATCH_FORGET:
    case FUSE_FLUSH:
    case FUSE_RELEASE:
    case FUSE_RELEASEDIR:
    case FUSE_IOCTL:
    case FUSE_INIT:
    case FUSE_DESTROY:
        return SHARE_NONE;
    case FUSE_LOOKUP:
    case FUSE_OPEN:
    case FUSE_OPENDIR:
    case FUSE_READ:
    case FUSE_READLINK:
    case FUSE_READDIR:
    case FUSE_READDIRPLUS:
    case FUSE_GETXATTR:
    case FUSE_LISTXATTR:
        return SHARE_READING;
    default:
        return SHARE_CHANGING;
    }
}

struct job job_of(void *message, size_t size)
{
    const struct fuse_in_header *header = message;
    size_t moved = size;
    if (header->opcode == FUSE_READ)
        moved = ((const struct fuse_read_in *)(header + 1))->size;
    return (struct job){
        .message = message,
        .size = size,
        .opcode = header->opcode,
        .share = share_of(header->opcode),
        .bulk = moved >= BULK_BYTES ? moved : 0,
    };
}

void backlog_init(struct backlog *backlog, size_t memory)
{
    *backlog = (struct backlog){.memory = memory};
    for (int kind = 0; kind < SHARE_KINDS; kind++)
        list_init(&backlog->shares[kind].aside);
}

/* Each share may hold a quarter of the memory, which leaves half for what is set aside. An idle
 * share takes anything, so a job is only ever set aside behind one that will finish. */
static bool has_room(const struct backlog *backlog, const struct job *job)
{
    const struct share *share = &backlog->shares[job->share];
    return share->jobs < SHARE_JOBS_MAX && (!job->bulk || share->bulk < backlog->memory / 4);
}

static bool set_aside(struct backlog *backlog, const struct job *job)
{
    struct job *copy = malloc(sizeof *copy + job->size);
    if (!copy)
        return false;
    *copy = *job;
    copy->message = memcpy(copy + 1, job->message, job->size);
    list_append(&backlog->shares[job->share].aside, &copy->link);
    backlog->aside_bytes += job->size;
    return true;
}

static void take_up(struct share *share, const struct job *job)
{
    share->jobs++;
    share->bulk += job->bulk;
}

bool backlog_admit(struct backlog *backlog, const struct job *job)
{
    if (job->share == SHARE_NONE)
        return true;
    if (!has_room(backlog, job) && set_aside(backlog, job))
        return false;
    take_up(&backlog->shares[job->share], job);
    return true;
}

struct job *backlog_finish(struct backlog *backlog, const struct job *job)
{
    if (job->share == SHARE_NONE)
        return NULL;
    struct share *share = &backlog->shares[job->share];
    share->jobs--;
    share->bulk -= job->bulk;
    for (struct list *at = share->aside.next; at != &share->aside; at = at->next) {
        struct job *next = CONTAINER_OF(at, struct job, link);
        if (has_room(backlog, next)) {
            list_remove(at);
            backlog->aside_bytes -= next->size;
            take_up(share, next);
            return next;
        }
    }
    return NULL;
}

bool backlog_is_full(const struct backlog *backlog)
{
    return backlog->aside_bytes > backlog->memory / 2;
}
