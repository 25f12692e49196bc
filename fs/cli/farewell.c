#include "fs/cli/farewell.h"

#include "fs/util/thread.h"

#include <errno.h>
#include <inttypes.h>
#include <poll.h>
#include <stddef.h>
#include <stdio.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/sysmacros.h>
#include <sys/un.h>

/* Each message is one of these, and the last is followed by a cause. */
enum { STOPPED = 's', COMMITTED = 'c', FAILED = 'f' };

enum { STOP_PATIENCE_MILLISECONDS = 5000, NAME_BYTES = 48 };

/* A name is this prefix and the time of the mount. The time keeps another user from taking the name
 * first, and tells a daemon from an earlier one that had the same device number. */
static void name_prefix(dev_t device, char prefix[NAME_BYTES])
{
    snprintf(prefix, NAME_BYTES, "rbstfs/%u:%u/", major(device), minor(device));
}

static socklen_t address_of(dev_t device, uint64_t time, struct sockaddr_un *address)
{
    char prefix[NAME_BYTES];
    name_prefix(device, prefix);
    *address = (struct sockaddr_un){.sun_family = AF_UNIX};
    int length =
        snprintf(address->sun_path + 1, sizeof address->sun_path - 1, "%s%" PRIu64, prefix, time);
    return (socklen_t)(offsetof(struct sockaddr_un, sun_path) + 1 + (size_t)length);
}

static int new_socket(void)
{
    return socket(AF_UNIX, SOCK_SEQPACKET | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
}

static bool peer_is_root_or(int connection, uid_t user)
{
    struct ucred peer;
    socklen_t size = sizeof peer;
    return getsockopt(connection, SOL_SOCKET, SO_PEERCRED, &peer, &size) == 0 &&
           (peer.uid == 0 || peer.uid == user);
}

void farewell_listen(struct farewell *farewell, dev_t device)
{
    struct sockaddr_un address;
    socklen_t size = address_of(device, clock_now(), &address);
    int listener = new_socket();
    farewell->listening = listener >= 0 && bind(listener, (struct sockaddr *)&address, size) == 0 &&
                          listen(listener, SOMAXCONN) == 0;
    farewell->listener = listener;
    if (!farewell->listening)
        close_at(&listener);
}

static bool say(int watcher, char what, const char *cause)
{
    char message[sizeof(struct cause)];
    snprintf(message, sizeof message, "%c%s", what, cause);
    return send(watcher, message, strlen(message), MSG_NOSIGNAL | MSG_DONTWAIT) > 0;
}

static void stop_listening(struct farewell *farewell)
{
    if (farewell->listening)
        close(farewell->listener);
    farewell->listening = false;
}

/* Watchers have waited in the listener's queue until now. */
void farewell_begin(struct farewell *farewell)
{
    if (!farewell->listening)
        return;
    shutdown(farewell->listener, SHUT_RD);
    for (int watcher; (watcher = accept4(farewell->listener, NULL, NULL, SOCK_CLOEXEC)) >= 0;) {
        bool kept = peer_is_root_or(watcher, getuid()) && say(watcher, STOPPED, "");
        if (kept)
            write_bytes(&farewell->watchers, &watcher, sizeof watcher);
        if (!kept || farewell->watchers.failed)
            close(watcher);
    }
    stop_listening(farewell);
}

void farewell_report(const struct farewell *farewell, const char *failure)
{
    const int *watchers = (const int *)farewell->watchers.data;
    for (size_t i = 0; i < farewell->watchers.size / sizeof *watchers; i++)
        say(watchers[i], failure ? FAILED : COMMITTED, failure ? failure : "");
}

void farewell_free(struct farewell *farewell)
{
    const int *watchers = (const int *)farewell->watchers.data;
    for (size_t i = 0; i < farewell->watchers.size / sizeof *watchers; i++)
        close(watchers[i]);
    buffer_free(&farewell->watchers);
    stop_listening(farewell);
}

static int connect_to(const struct mount_entry *mount, uint64_t time)
{
    struct sockaddr_un address;
    socklen_t size = address_of(mount->device, time, &address);
    int connection = new_socket();
    if (connection >= 0 && connect(connection, (struct sockaddr *)&address, size) == 0 &&
        peer_is_root_or(connection, mount->owner))
        return connection;
    close_at(&connection);
    return -ENOTCONN;
}

int farewell_watch(const struct mount_entry *mount)
{
    FILE *sockets = fopen("/proc/net/unix", "re");
    if (!sockets)
        return -errno;
    char prefix[NAME_BYTES];
    name_prefix(mount->device, prefix);
    int connection = -ENOTCONN;
    uint64_t latest = 0;
    for (char line[256]; fgets(line, sizeof line, sockets);) {
        const char *name = strstr(line, prefix);
        uint64_t time = name ? strtoull(name + strlen(prefix), NULL, 10) : 0;
        int found = time > latest ? connect_to(mount, time) : -ENOTCONN;
        if (found >= 0) {
            close_at(&connection);
            connection = found;
            latest = time;
        }
    }
    fclose(sockets);
    return connection;
}

int farewell_await(int connection, struct cause *cause)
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
