/* The lists after -o, as a user or an fstab line gives them. */
#ifndef FS_CLI_MOUNT_OPTIONS_H
#define FS_CLI_MOUNT_OPTIONS_H

#include "fs/cli/cli.h"

struct mount_options {
    bool read_only;
    bool no_xattrs;
    bool nonempty; /* the mount point is known to hold something */
    uint64_t cache_bytes;
    unsigned idle_seconds;
    struct buffer kernel; /* a C string: the list for the kernel */
};

/* Those that are also long options, such as passfile=FILE, are added to `cli` as such. Free
 * options->kernel even on failure. */
int mount_options_parse(struct cli *cli, struct mount_options *options);

#endif
