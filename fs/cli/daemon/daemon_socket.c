#include "fs/cli/daemon/daemon_socket.h"

#include "fs/util/thread.h"

#include <errno.h>
#include <inttypes.h>
#include <stddef.h>
#include <stdio.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/sysmacros.h>
#include <sys/un.h>

/* A name is this prefix and the time of the mount. The time keeps another user from taking the name
 * first, and tells a daemon from an earlier one that had the same device number. */
struct prefix {
    char text[48];
};

static struct prefix prefix_of(const char *service, dev_t device)
{
    struct prefix prefix;
    snprintf(prefix.text, sizeof prefix.text, "%s/%u:%u/", service, major(device), minor(device));
    return prefix;
}

static socklen_t address_of(struct prefix prefix, uint64_t time, struct sockaddr_un *address)
{
    *address = (struct sockaddr_un){.sun_family = AF_UNIX};
    int length = snprintf(address->sun_path + 1, sizeof address->sun_path - 1, "%s%" PRIu64,
                          prefix.text, time);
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

int daemon_socket_listen(const char *service, dev_t device)
{
    struct sockaddr_un address;
    socklen_t size = address_of(prefix_of(service, device), clock_now(), &address);
    int listener = new_socket();
    if (listener >= 0 && bind(listener, (struct sockaddr *)&address, size) == 0 &&
        listen(listener, SOMAXCONN) == 0)
        return listener;
    int error = -errno;
    close_at(&listener);
    return error;
}

int daemon_socket_accept(int listener)
{
    for (;;) {
        int caller = accept4(listener, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC);
        if (caller < 0)
            return -errno;
        if (peer_is_root_or(caller, getuid()))
            return caller;
        close(caller);
    }
}

static int connect_to(struct prefix prefix, uint64_t time, uid_t owner)
{
    struct sockaddr_un address;
    socklen_t size = address_of(prefix, time, &address);
    int connection = new_socket();
    if (connection >= 0 && connect(connection, (struct sockaddr *)&address, size) == 0 &&
        peer_is_root_or(connection, owner))
        return connection;
    close_at(&connection);
    return -ENOTCONN;
}

int daemon_socket_connect(const char *service, const struct mount_entry *mount)
{
    FILE *sockets = fopen("/proc/net/unix", "re");
    if (!sockets)
        return -errno;
    struct prefix prefix = prefix_of(service, mount->device);
    int connection = -ENOTCONN;
    uint64_t latest = 0;
    for (char line[256]; fgets(line, sizeof line, sockets);) {
        const char *name = strstr(line, prefix.text);
        uint64_t time = name ? strtoull(name + strlen(prefix.text), NULL, 10) : 0;
        int found = time > latest ? connect_to(prefix, time, mount->owner) : -ENOTCONN;
        if (found >= 0) {
            close_at(&connection);
            connection = found;
            latest = time;
        }
    }
    fclose(sockets);
    return connection;
}
