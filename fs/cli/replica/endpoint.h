/* A side of a replication as this process reaches it: a thread for a path here, and a remote shell
 * for any other. */
#ifndef FS_CLI_REPLICA_ENDPOINT_H
#define FS_CLI_REPLICA_ENDPOINT_H

#include "fs/cli/replica/remote.h"
#include "fs/cli/replica/replica_side.h"
#include "fs/replica/peer.h"

/* The caller sets the role, and leaves the rest zero. */
struct endpoint {
    enum side_role role;
    const char *name; /* as the user gave it */
    struct location location;
    struct peer peer;
    struct cli cli; /* a copy for other threads, with its own cause and no progress */
    struct remote remote;
    bool has_thread;
    pthread_t thread;
    int sockets[2]; /* this thread's, and the side's */
};

/* Takes SRC or DST as the user gave it. */
int endpoint_parse(struct cli *cli, struct endpoint *end, const char *name);

/* Refuses a source that is the target, or that writing the target would harm or wait for. */
int endpoints_check_apart(struct cli *cli, const struct endpoint *source,
                          const struct endpoint *target);

/* Starts the side, and waits for its first answer. */
int endpoint_meet(struct cli *cli, struct endpoint *end);

/* Makes the side the subject of the error line, with its own cause and any advice. Returns `error`.
 */
int endpoint_blame(struct cli *cli, const struct endpoint *end, int error);

/* Hangs up, and waits for the side to end. May be called again. */
void endpoint_close(struct endpoint *end);

static inline bool endpoint_is_remote(const struct endpoint *end)
{
    return end->location.host[0];
}

#endif
