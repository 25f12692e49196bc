/* The lists after -o, as a user or an fstab line gives them. */
#ifndef FS_CLI_OPTIONS_MOUNT_OPTIONS_H
#define FS_CLI_OPTIONS_MOUNT_OPTIONS_H

#include "fs/cli/cli.h"
#include "fs/fuse/server.h"

struct mount_options {
    bool read_only;
    bool no_atime;
    bool nonempty; /* the mount point is known to hold something */
    uint64_t cache_bytes;
    struct server_options server; /* the part that is the user's choice */
    struct buffer kernel;         /* a C string: the list for the kernel */
};

/* Those that are also long options, such as passfile=FILE, are added to `cli` as such. Free
 * options->kernel even on failure. */
int mount_options_parse(struct cli *cli, struct mount_options *options);
/* As if the options that were parsed had ended in "ro". */
void mount_options_set_read_only(struct mount_options *options);

#endif
