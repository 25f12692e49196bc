#include "fs/fuse/request_queue.h"

#include "fs/util/bytes.h"
#include "fs/util/hash.h"

#include <linux/fuse.h>
#include <stdlib.h>
#include <string.h>

enum { LANE_JOBS_MIN = 2, LANE_JOBS_MAX = 32 };

static enum lane_kind lane_of(uint32_t opcode)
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
        return LANE_NONE;
    case FUSE_LOOKUP:
    case FUSE_OPEN:
    case FUSE_OPENDIR:
    case FUSE_READ:
    case FUSE_READLINK:
    case FUSE_READDIR:
    case FUSE_READDIRPLUS:
    case FUSE_GETXATTR:
    case FUSE_LISTXATTR:
        return LANE_READING;
    default:
        return LANE_CHANGING;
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
        .lane = lane_of(header->opcode),
        .bulk = moved >= BULK_BYTES ? moved : 0,
    };
}

void request_queue_init(struct request_queue *queue, size_t memory, size_t job_bytes)
{
    *queue = (struct request_queue){.memory = memory};
    queue->lane_jobs_max =
        (unsigned)min_u64(max_u64(memory / 2 / job_bytes, LANE_JOBS_MIN), LANE_JOBS_MAX);
    for (int kind = 0; kind < LANE_KINDS; kind++)
        list_init(&queue->lanes[kind].aside);
}

/* Each lane may hold a quarter of the memory, which leaves half for what is set aside. An idle
 * lane takes anything, so a job is only ever set aside behind one that will finish. */
static bool has_room(const struct request_queue *queue, const struct job *job)
{
    const struct lane *lane = &queue->lanes[job->lane];
    return lane->jobs < queue->lane_jobs_max && (!job->bulk || lane->bulk < queue->memory / 4);
}

static bool set_aside(struct request_queue *queue, const struct job *job)
{
    struct job *copy = malloc(sizeof *copy + job->size);
    if (!copy)
        return false;
    *copy = *job;
    copy->message = memcpy(copy + 1, job->message, job->size);
    list_append(&queue->lanes[job->lane].aside, &copy->link);
    queue->aside_bytes += job->size;
    return true;
}

static void take_up(struct lane *lane, const struct job *job)
{
    lane->jobs++;
    lane->bulk += job->bulk;
}

bool request_queue_admit(struct request_queue *queue, const struct job *job)
{
    if (job->lane == LANE_NONE)
        return true;
    if (!has_room(queue, job) && set_aside(queue, job))
        return false;
    take_up(&queue->lanes[job->lane], job);
    return true;
}

struct job *request_queue_finish(struct request_queue *queue, const struct job *job)
{
    if (job->lane == LANE_NONE)
        return NULL;
    struct lane *lane = &queue->lanes[job->lane];
    lane->jobs--;
    lane->bulk -= job->bulk;
    for (struct list *at = lane->aside.next; at != &lane->aside; at = at->next) {
        struct job *next = CONTAINER_OF(at, struct job, link);
        if (has_room(queue, next)) {
            list_remove(at);
            queue->aside_bytes -= next->size;
            take_up(lane, next);
            return next;
        }
    }
    return NULL;
}

bool request_queue_is_full(const struct request_queue *queue)
{
    return queue->aside_bytes > queue->memory / 2;
}
