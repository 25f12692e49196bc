#include "fs/cli/daemon/status_socket.h"

#include "fs/cli/daemon/daemon_socket.h"
#include "fs/util/cleanup.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <stdint.h>
#include <stdio.h>
#include <string.h>
#include <sys/socket.h>

#define SERVICE "rbstfs"

/* Each message is one of these, and the last is followed by a cause. */
enum { STOPPED = 's', COMMITTED = 'c', FAILED = 'f' };

enum { STOP_PATIENCE_MILLISECONDS = 5000 };

void status_socket_listen(struct status_socket *status, dev_t device)
{
    status->listener = daemon_socket_listen(SERVICE, device);
    status->listening = status->listener >= 0;
}

static bool say(int watcher, char what, const char *cause)
{
    char message[sizeof(struct cause)];
    snprintf(message, sizeof message, "%c%s", what, cause);
    return send(watcher, message, strlen(message), MSG_NOSIGNAL | MSG_DONTWAIT) > 0;
}

static void stop_listening(struct status_socket *status)
{
    if (status->listening)
        close(status->listener);
    status->listening = false;
}

/* Watchers have waited in the listener's queue until now. */
void status_socket_report_stop(struct status_socket *status)
{
    if (!status->listening)
        return;
    shutdown(status->listener, SHUT_RD);
    for (int watcher; (watcher = daemon_socket_accept(status->listener)) >= 0;) {
        if (!say(watcher, STOPPED, "") || vector_push(&status->watchers, watcher) < 0)
            close(watcher);
    }
    stop_listening(status);
}

struct cause status_describe(int error, const struct cause *cause)
{
    struct cause words;
    if (error == -ERR_UNERASED)
        cause_set(&words, error, "it needs 'rbstfs repair': %s", error_text(error));
    else
        cause_set(&words, error, "the last commit failed: %s", cause_text(cause, error));
    return words;
}

void status_socket_report_commit(const struct status_socket *status, const char *failure)
{
    for (size_t i = 0; i < status->watchers.count; i++)
        say(status->watchers.items[i], failure ? FAILED : COMMITTED, failure ? failure : "");
}

void status_socket_free(struct status_socket *status)
{
    for (size_t i = 0; i < status->watchers.count; i++)
        close(status->watchers.items[i]);
    vector_free(&status->watchers);
    stop_listening(status);
}

int status_socket_watch(const struct mount_entry *mount)
{
    return daemon_socket_connect(SERVICE, mount);
}

bool status_socket_is_dying(int connection)
{
    struct ucred peer;
    if (getsockopt(connection, SOL_SOCKET, SO_PEERCRED, &peer, &(socklen_t){sizeof peer}) < 0)
        return false;
    char path[32];
    snprintf(path, sizeof path, "/proc/%d/status", peer.pid);
    AUTO_CLOSE int file = open(path, O_RDONLY | O_CLOEXEC);
    char text[4096] = "";
    if (read(file, text, sizeof text - 1) < 0)
        return false;
    const char *pending = strstr(text, "\nShdPnd:");
    uint64_t signals = pending ? strtoull(strchr(pending, ':') + 1, NULL, 16) : 0;
    return strstr(text, "\nState:\tZ") || signals >> (SIGKILL - 1) & 1;
}

int status_socket_await(int connection, struct cause *cause)
{
    int result = -ENOTCONN;
    for (int patience = STOP_PATIENCE_MILLISECONDS;; patience = -1) {
        if (TEMP_FAILURE_RETRY(poll(&(struct pollfd){connection, POLLIN}, 1, patience)) == 0)
            return -EBUSY;
        char message[sizeof cause->text] = "";
        if (recv(connection, message, sizeof message - 1, 0) <= 0)
            return result;
        if (*message != STOPPED)
            result = *message == COMMITTED ? 0 : cause_set(cause, -EIO, "%s", message + 1);
    }
}
