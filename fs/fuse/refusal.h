/*
 * Taking the bytes of a refused write out of the kernel's cache.
 *
 * The kernel puts a write into its pages before it asks, and may leave it there whatever the
 * answer. So those pages are invalidated, and before the answer, or the writer could read them
 * back. But the kernel may keep a page locked until it has the answer, and does not say which. The
 * invalidation therefore has a thread of its own, and the answer goes once that has ended or is
 * seen to wait.
 */
#ifndef FS_FUSE_REFUSAL_H
#define FS_FUSE_REFUSAL_H

#include "fs/fuse/request.h"

/* For a range of a WRITE that was not accepted. Returns when the request should be answered. Until
 * the pages have gone, the range is counted in server->stale_ranges. */
void refusal_invalidate(struct server *server, fuse_ino_t id, off_t offset, off_t size);

#endif
