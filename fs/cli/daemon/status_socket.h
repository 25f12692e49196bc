/*
 * How a process that unmounts learns what became of the daemon.
 *
 * The image cannot carry that news: it may have been renamed, covered or deleted. Nor can the
 * mount, which is gone by then. So each daemon listens on an abstract Unix socket, named after the
 * device number of its mount. It reads nothing from there. It says when it has stopped serving,
 * then how its last commit went, and hangs up once it has let go of the image.
 */
#ifndef FS_CLI_DAEMON_STATUS_SOCKET_H
#define FS_CLI_DAEMON_STATUS_SOCKET_H

#include "fs/cli/daemon/mount_table.h"
#include "fs/util/report.h"
#include "fs/util/vector.h"

/* For the daemon. All zero is one that does not listen. */
struct status_socket {
    bool listening;
    int listener;
    VECTOR(int) watchers;
};

/* Where sockets are forbidden this does nothing, and the daemon cannot be watched. */
void status_socket_listen(struct status_socket *status, dev_t device);
/* Says that it has stopped serving, to those of its own user and of root. */
void status_socket_report_stop(struct status_socket *status);
/* Says why the last commit failed, or for NULL that it succeeded. */
void status_socket_report_commit(const struct status_socket *status, const char *failure);
void status_socket_free(struct status_socket *status);

/* Returns a connection to the daemon of a mount, or a negative errno if there is none to be had:
 * the daemon is dead, is of an older release, or is in another network namespace. */
int status_socket_watch(const struct mount_entry *mount);
/* Whether that daemon has been killed, and yet has not gone. */
bool status_socket_is_dying(int connection);
/* Waits until that daemon has let go of its image. -EBUSY if it goes on serving, -ENOTCONN if it
 * died, and -EIO with the cause if its last commit failed. */
int status_socket_await(int connection, struct cause *cause);

/* Words for an error from bringing a volume to rest. `cause` may be NULL. */
struct cause status_describe(int error, const struct cause *cause);

#endif
