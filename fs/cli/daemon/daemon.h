/*
 * Going into the background. The fork comes first, before any secret or thread exists, since locks
 * on memory and threads do not survive one. The child keeps the terminal, to ask for a passphrase
 * and to report failure, and the parent waits, until the child detaches or exits.
 */
#ifndef FS_CLI_DAEMON_DAEMON_H
#define FS_CLI_DAEMON_DAEMON_H

#include "fs/cli/cli.h"

#include <stdatomic.h>

/* All zero is a process in the foreground, for which the calls after daemon_fork only log. */
struct daemon {
    bool forked;
    int parent; /* a pipe */
    atomic_bool detached;
};

/* In the child, returns 0 with daemon->forked set. In the parent, returns the exit status. */
int daemon_fork(struct cli *cli, struct daemon *daemon);

/* For when no more input is needed: closes what the caller left open, and stops dying with it. */
void daemon_isolate(const struct daemon *daemon);

/* Leaves the terminal, and lets the parent exit with success. */
void daemon_detach(struct daemon *daemon);

/* To standard error or, once detached, to syslog. */
void daemon_log(const struct cli *cli, struct daemon *daemon, const char *what, const char *cause);

#endif
