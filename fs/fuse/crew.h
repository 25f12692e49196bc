/*
 * The threads that take requests from the kernel and handle them.
 *
 * At most one of them has the turn: it reads the device, and handles each request itself. While no
 * request waits, it does all the work and no other thread is woken. When its call into the volume
 * is about to wait, it gives up the turn, and the next request to come wakes a thread on standby,
 * which takes it. After the wait, the first takes the turn back if it is still free; if not, it
 * finishes its request beside the other and then stands by.
 *
 * So handlers run at the same time as each other, and lock what they share.
 */
#ifndef FS_FUSE_CREW_H
#define FS_FUSE_CREW_H

#include "fs/fuse/request.h"

/* Begins to serve, and sets server->crew. */
int crew_start(struct server *server);
/* A descriptor that turns readable when the kernel has ended the connection, or has failed. */
int crew_ended(const struct crew *crew);
/* Finishes the requests that were read, and frees the crew. Returns any failure to read one. */
int crew_stop(struct server *server);

/* When a request that counts as use of the mount was last answered, by clock_now. */
uint64_t crew_last_use(const struct crew *crew);

/* The rest is for handlers. */

/* The request that the calling thread is handling, as the kernel sent it. */
const void *crew_message(struct crew *crew);

/* The calling thread's room for a reply, or NULL if no reply may be that large. */
void *crew_reply_space(struct crew *crew, size_t size);

/* These go round a wait for other requests, which need not end in the thread that began it. The
 * first fails unless a thread remains to serve them; crew_stop waits for the second. */
int crew_begin_dependence(struct crew *crew);
void crew_end_dependence(struct crew *crew);

/* Drops the pages that the kernel has cached of a range, after it has written back those that were
 * changed; a size of 0 is all that follows. Other threads serve those writes, so only a request
 * that needs no share of the backlog may do this. */
int crew_recall_pages(struct crew *crew, fuse_ino_t id, off_t offset, off_t size);

/* Waits until the requests that the kernel has queued are handled or, on a mount that is never
 * quiet, until `patience` others have been. Again only for a request that needs no share. */
void crew_await_quiet(struct crew *crew, uint64_t patience);

#endif
