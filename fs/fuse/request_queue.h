/*
 * Which requests are taken up now, and which are set aside until others have finished.
 *
 * A request that waits keeps a thread and its buffers, so only so many are taken up at once.
 * Reading and changing have separate lanes, so that writers who wait cannot keep readers out.
 * Requests that are nearly always answered from memory, such as that of stat, need no lane.
 * The caller does the locking.
 */
#ifndef FS_FUSE_REQUEST_QUEUE_H
#define FS_FUSE_REQUEST_QUEUE_H

#include "fs/util/list.h"

#include <stdint.h>

/* A read or write of this much is bulk. */
enum { BULK_BYTES = 64 << 10 };

enum lane_kind { LANE_READING, LANE_CHANGING, LANE_KINDS, LANE_NONE = LANE_KINDS };

/* A request as the kernel sent it. */
struct job {
    struct list link;
    void *message;
    size_t size;
    uint32_t opcode;
    enum lane_kind lane;
    size_t bulk; /* the bytes that it moves, or 0 if they are few */
};

struct lane {
    unsigned jobs;     /* taken up, and not finished */
    size_t bulk;       /* of those */
    struct list aside; /* struct job, oldest first */
};

struct request_queue {
    struct lane lanes[LANE_KINDS];
    size_t aside_bytes;
    size_t memory;
    unsigned lane_jobs_max;
};

/* Borrows `message`. */
struct job job_of(void *message, size_t size);

/* The jobs that are taken up or set aside are to hold about `memory` bytes at most. One that is
 * taken up may need `job_bytes` beside its bulk. */
void request_queue_init(struct request_queue *queue, size_t memory, size_t job_bytes);

/* Returns true if the job is to be handled now, and false after setting a copy aside. */
bool request_queue_admit(struct request_queue *queue, const struct job *job);
/* Ends a job that was taken up. Returns one to handle in its place, and then to free; or NULL. */
struct job *request_queue_finish(struct request_queue *queue, const struct job *job);

/* Whether further requests should be left with the kernel. */
bool request_queue_is_full(const struct request_queue *queue);

#endif
