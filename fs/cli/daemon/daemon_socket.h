/*
 * Sockets by which a mount's daemon can be found.
 *
 * Each is an abstract Unix socket of messages, named after a service and the device number of the
 * mount. Anyone can reach or imitate one, so each end checks who the other is.
 */
#ifndef FS_CLI_DAEMON_DAEMON_SOCKET_H
#define FS_CLI_DAEMON_DAEMON_SOCKET_H

#include "fs/cli/daemon/mount_table.h"

/* These return a descriptor that does not block, or a negative errno. */

int daemon_socket_listen(const char *service, dev_t device);
/* Takes the next caller that is this user or root, and hangs up on any other before it. */
int daemon_socket_accept(int listener);
/* -ENOTCONN if the daemon is dead, is of an older release, or is in another network namespace. */
int daemon_socket_connect(const char *service, const struct mount_entry *mount);

#endif
