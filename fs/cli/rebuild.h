/* The options and messages of the verbs that write an image anew. The work is fs/transfer's. */
#ifndef FS_CLI_REBUILD_H
#define FS_CLI_REBUILD_H

#include "fs/cli/cli.h"
#include "fs/transfer/replace/replacement.h"
#include "fs/transfer/tree/selection.h"

#define NEW_KEY_OPTION                                                                             \
    {                                                                                              \
        "new-key", NULL, "use a new random master key and salt"                                    \
    }

/* Refuses options that do not go together, before the user types anything. */
int rebuild_check_options(struct cli *cli);

/* For a verb of SRC DST and --force: refuses a DST that must not be overwritten. A file that is to
 * be replaced is opened and locked. `action` is what happens to SRC, such as "cloned". */
int cli_claim_destination(struct cli *cli, const char *action, int *fd);
/* replacement_prepare, with the command's progress and warnings. */
int cli_prepare_replacement(struct cli *cli, const char *path, struct replacement *replacement);

struct rebuild {
    const char *from_path;
    const struct image *from;
    const char *path; /* a block device is written in place, and a file as a replacement */
    int replaced;     /* the regular file at `path`, open for writing and locked; or -1 */
    bool overwrite;   /* a block device that is not blank */
    struct selection *selection; /* NULL for every file as it is */
};

/* Writes the contents of `from` at `path`, under the header that the options make of its own. If
 * that would replace `from` by itself, it only wipes what an interrupted run left. */
int rebuild_run(struct cli *cli, const struct rebuild *rebuild);

#endif
