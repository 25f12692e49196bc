/*
 * Which requests are taken up now, and which are set aside until others have finished.
 *
 * A request that waits keeps a thread and its buffers, so only so many are taken up at once.
 * Reading and changing have separate shares, so that writers who wait cannot keep readers out.
 * Requests that are nearly always answered from memory, such as that of stat, need no share.
 * The caller does the locking.
 */
#ifndef FS_FUSE_BACKLOG_H
#define FS_FUSE_BACKLOG_H

#include "fs/util/list.h"

#include <stdint.h>

/* A read or write of this much is bulk. */
enum { BULK_BYTES = 64 << 10 };

enum share_kind { SHARE_READING, SHARE_CHANGING, SHARE_KINDS, SHARE_NONE = SHARE_KINDS };

/* A request as the kernel sent it. */
struct job {
    struct list link;
    void *message;
    size_t size;
    uint32_t opcode;
    enum share_kind share;
    size_t bulk; /* the bytes that it moves, or 0 if they are few */
};

struct share {
    unsigned jobs;     /* taken up, and not finished */
    size_t bulk;       /* of those */
    struct list aside; /* struct job, oldest first */
};

struct backlog {
    struct share shares[SHARE_KINDS];
    size_t aside_bytes;
    size_t memory;
};

/* Borrows `message`. */
struct job job_of(void *message, size_t size);

/* The jobs that are taken up or set aside are to hold about `memory` bytes at most. */
void backlog_init(struct backlog *backlog, size_t memory);

/* Returns true if the job is to be handled now, and false after setting a copy aside. */
bool backlog_admit(struct backlog *backlog, const struct job *job);
/* Ends a job that was taken up. Returns one to handle in its place, and then to free; or NULL. */
struct job *backlog_finish(struct backlog *backlog, const struct job *job);

/* Whether further requests should be left with the kernel. */
bool backlog_is_full(const struct backlog *backlog);

#endif
