/* Running rbstfs on another machine, through a remote shell such as ssh. */
#ifndef FS_CLI_REPLICA_REMOTE_H
#define FS_CLI_REPLICA_REMOTE_H

#include "fs/cli/cli.h"

#include <pthread.h>
#include <sys/types.h>

/* A path, here or on another machine. */
struct location {
    char host[512]; /* as the remote shell takes it, with any user; empty for this machine */
    const char *path;
};

/* Takes [USER@]HOST:PATH, where an IPv6 address is in brackets, or ssh://[USER@]HOST[:PORT]/PATH.
 * Text with a slash before its first colon, or with no colon, is a path here. The result points
 * into `text`. */
int location_parse(const char *text, struct location *location, struct cause *cause);

/* A path as it is to be given to a remote shell, which starts in the home directory. */
const char *path_from_home(const char *path);

struct remote {
    const struct cli *cli; /* NULL until it is started */
    const char *host;
    pid_t child; /* 0 if there is none */
    int stream;  /* joined to the program's standard input and output */
    int errors;
    pthread_t relay;
};

/* Runs `program` on the host. It and `shell` are shell text, while each of `words`, up to a NULL,
 * arrives as it is, but for a leading ~USER/, which is expanded. What they print as errors is shown
 * as text, up to a limit. */
int remote_start(struct remote *remote, const struct cli *cli, const char *shell, const char *host,
                 const char *program, const char *const *words);
/* Hangs up, and waits for the shell to exit; one that lingers is killed, with all that it started.
 * To be called whatever the result of remote_start. Returns the shell's exit status, or -1 if it
 * has none. */
int remote_end(struct remote *remote);

#endif
