/*
 * The messages that carry an inode's attributes, in the kernel's own encoding.
 *
 * libfuse would pass them through its struct stat. On i386 that has times of 32 bits, and ours,
 * like the kernel's messages, has 64. So none of its functions that take one may be used.
 */
#ifndef FS_FUSE_MESSAGE_H
#define FS_FUSE_MESSAGE_H

#include "fs/fuse/request.h"

#pragma GCC poison fuse_reply_attr fuse_reply_entry fuse_reply_create
#pragma GCC poison fuse_add_direntry fuse_add_direntry_plus

/* These return what fuse_reply_buf does. `file` is the open that goes with a new name, or NULL. */
int message_reply_attributes(fuse_req_t request, const struct fuse_entry_param *entry);
int message_reply_entry(fuse_req_t request, const struct fuse_entry_param *entry,
                        const struct fuse_file_info *file);

/* The bytes that a name takes in the reply to READDIR, or with `plus` to READDIRPLUS. */
size_t message_listed_size(const char *name, bool plus);
/* Writes that many. `offset` is where a listing would go on after this name. */
void message_listed_write(char *to, const char *name, bool plus,
                          const struct fuse_entry_param *entry, off_t offset);

/* The values in a SETATTR request, given its whole message. */
struct stat message_values_to_set(const void *message);
/* Whether a request is marked as one that takes the setuid and setgid bits. Only WRITE and SETATTR
 * have room for a mark; any other counts as marked unless it is root's. */
bool message_takes_privileges(const void *message);

#endif
