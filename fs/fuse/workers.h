/*
 * The pool of threads that take requests from the kernel and handle them, as leader and followers.
 *
 * At most one worker is the receiver: it reads the device, and handles each request itself. While
 * no request waits, it does all the work and no other thread is woken. When its call into the
 * volume is about to wait, it resigns, and the next request to come wakes a worker on standby,
 * which takes over. After the wait, the first is the receiver again if nobody else is; otherwise it
 * finishes its request beside the other and then stands by.
 *
 * So handlers run at the same time as each other, and lock what they share.
 */
#ifndef FS_FUSE_WORKERS_H
#define FS_FUSE_WORKERS_H

#include "fs/fuse/request.h"

/* Begins to serve, and sets server->workers. */
int workers_start(struct server *server);
/* A descriptor that turns readable when the kernel has ended the connection, or has failed. */
int workers_ended(const struct workers *workers);
/* Finishes the requests that were read, and frees the pool. Returns any failure to read one. */
int workers_stop(struct server *server);

/* When a request that counts as use of the mount was last answered, by clock_now. */
uint64_t workers_last_use(const struct workers *workers);

/* The rest is for handlers. */

/* The request that the calling thread is handling, as the kernel sent it. */
const void *workers_message(struct workers *workers);

/* The calling thread's room for a reply, or NULL if no reply may be that large. */
void *workers_reply_space(struct workers *workers, size_t size);

/* These go round a wait for other requests, which need not end in the thread that began it. The
 * first fails unless a thread remains to serve them; workers_stop waits for the second. */
int workers_begin_dependence(struct workers *workers);
void workers_end_dependence(struct workers *workers);

/* Drops the pages that the kernel has cached of a range, after it has written back those that were
 * changed; a size of 0 is all that follows. Other threads serve those writes, so only a request
 * that needs no lane of the queue may do this. */
int workers_recall_pages(struct workers *workers, fuse_ino_t id, off_t offset, off_t size);

/* Waits until the requests that the kernel has queued are handled or, on a mount that is never
 * quiet, until `patience` others have been. Again only for a request that needs no lane. */
void workers_await_quiet(struct workers *workers, uint64_t patience);

#endif
