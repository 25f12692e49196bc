/* The options that choose which files a copy takes, and whose they become. */
#ifndef FS_CLI_OPTIONS_SELECTION_OPTIONS_H
#define FS_CLI_OPTIONS_SELECTION_OPTIONS_H

#include "fs/cli/cli.h"
#include "fs/transfer/tree/selection.h"

#define EXCLUDE_OPTION                                                                             \
    {                                                                                              \
        "exclude", "PATTERN", "leave out what matches; may be repeated"                            \
    }
#define OWNER_OPTION                                                                               \
    {                                                                                              \
        "owner", "UID:GID", "store this one owner for every file"                                  \
    }
#define KEEP_OPTION                                                                                \
    {                                                                                              \
        "keep", "LIST", "any of times,owners,modes,xattrs"                                         \
    }

/* Applies --exclude and --owner, if given, to a selection that starts out zero. */
int selection_options_read(struct cli *cli, struct selection *selection);

/* Sets the KEEP_ bits of fs/format/plain.h that each --keep names. */
int cli_keep(struct cli *cli, unsigned *keep);

/* After the copy: a mistyped pattern must not pass for one that kept something back. */
void selection_options_warn_unused(const struct cli *cli, const struct selection *selection);

#endif
