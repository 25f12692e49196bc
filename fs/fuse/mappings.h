/*
 * Stores to a shared mapping lie in the kernel's pages until it writes them back. A range that the
 * volume takes for a hole may therefore hold data, which a program that skips holes would lose.
 *
 * The kernel does not say what is mapped, but only a file that is open for both reading and writing
 * can be. So before the holes of such a file are reported, by lseek or by its count of blocks, the
 * kernel is made to write back its pages in them; and it may not cache that count. During a
 * pause that would hold up a stat, so the file is then said to have data.
 */
#ifndef FS_FUSE_MAPPINGS_H
#define FS_FUSE_MAPPINGS_H

#include "fs/fuse/request.h"

int mappings_init(struct server *server);
void mappings_free(struct server *server);

/* Count the opens through which a file could be mapped. */
int mappings_open(struct server *server, struct inode *inode);
void mappings_close(struct server *server, struct inode *inode);

/* Whether these attributes show a hole that a mapping may have filled. Makes no call into the
 * volume. */
bool mappings_may_fill(struct server *server, const struct inode *inode, const struct stat *stat);

/* As volume_stat and volume_seek, but with the stores to mappings counted. */
int mappings_stat(struct server *server, struct inode *inode, struct stat *stat);
int64_t mappings_seek(struct server *server, struct inode *inode, uint64_t offset, int whence);

/* Has every store written back, for a mount that is to end under its users. */
void mappings_recall_all(struct server *server);

#endif
