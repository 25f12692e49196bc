#include "fs/cli/daemon/pause.h"

#include "fs/cli/daemon/daemon_socket.h"
#include "fs/util/thread.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <stdio.h>
#include <string.h>
#include <sys/eventfd.h>
#include <sys/socket.h>

#define SERVICE "rbstfs-pause"

/* The daemon's first message. After it, each byte from the client is sent back. */
struct grant {
    int error;
    int has_deleted_files;
    uint64_t start; /* of the image in its file */
};

/* A grant with the descriptor of the image. */
struct envelope {
    struct msghdr header;
    struct iovec vector;
    _Alignas(struct cmsghdr) char control[CMSG_SPACE(sizeof(int))];
};

static void envelope_init(struct envelope *envelope, struct grant *grant)
{
    *envelope = (struct envelope){.vector = {grant, sizeof *grant}};
    envelope->header = (struct msghdr){.msg_iov = &envelope->vector,
                                       .msg_iovlen = 1,
                                       .msg_control = envelope->control,
                                       .msg_controllen = sizeof envelope->control};
}

/* The daemon */

/* Whether `fd` became readable, in time and before the service was stopped. */
static bool await(const struct pause_service *service, int fd, int milliseconds)
{
    struct pollfd events[] = {{fd, POLLIN}, {service->stop, POLLIN}};
    return TEMP_FAILURE_RETRY(poll(events, 2, milliseconds)) > 0 && !events[1].revents;
}

static void send_grant(int client, struct grant grant, int image)
{
    struct envelope envelope;
    envelope_init(&envelope, &grant);
    struct cmsghdr *rights = CMSG_FIRSTHDR(&envelope.header);
    rights->cmsg_len = CMSG_LEN(sizeof image);
    rights->cmsg_level = SOL_SOCKET;
    rights->cmsg_type = SCM_RIGHTS;
    memcpy(CMSG_DATA(rights), &image, sizeof image);
    if (grant.error)
        envelope.header.msg_controllen = 0;
    sendmsg(client, &envelope.header, MSG_NOSIGNAL);
}

static void serve_client(const struct pause_service *service, int client)
{
    /* The image is opened anew, so that the client can neither write to it nor keep its locks. */
    char path[32];
    snprintf(path, sizeof path, "/proc/self/fd/%d", service->image->fd);
    AUTO_CLOSE int image = open(path, O_RDONLY | O_CLOEXEC);
    int error = image < 0 ? -errno : volume_pause(service->volume);
    struct grant grant = {error, volume_has_open_orphans(service->volume), service->image->start};
    send_grant(client, grant, image);
    if (error)
        return;
    char sign;
    while (await(service, client, PAUSE_SECONDS * 1000) && recv(client, &sign, 1, 0) == 1)
        send(client, &sign, 1, MSG_NOSIGNAL);
    volume_resume(service->volume);
}

static void *serve(void *context)
{
    const struct pause_service *service = context;
    while (await(service, service->listener, -1)) {
        AUTO_CLOSE int client = daemon_socket_accept(service->listener);
        if (client >= 0)
            serve_client(service, client);
        else if (client != -EAGAIN)
            await(service, -1, 100); /* out of descriptors, with the caller still in the queue */
    }
    return NULL;
}

void pause_service_start(struct pause_service *service, dev_t device, struct volume *volume,
                         const struct image *image)
{
    *service = (struct pause_service){
        .volume = volume,
        .image = image,
        .listener = daemon_socket_listen(SERVICE, device),
        .stop = eventfd(0, EFD_CLOEXEC),
    };
    service->running = service->listener >= 0 && service->stop >= 0 &&
                       thread_start(&service->thread, "pauses", serve, service) == 0;
    if (!service->running) {
        close_at(&service->listener);
        close_at(&service->stop);
    }
}

void pause_service_stop(struct pause_service *service)
{
    if (!service->running)
        return;
    service->running = false;
    eventfd_write(service->stop, 1);
    pthread_join(service->thread, NULL);
    close(service->listener);
    close(service->stop);
}

/* The client */

static ssize_t receive(int connection, struct msghdr *header)
{
    TEMP_FAILURE_RETRY(poll(&(struct pollfd){connection, POLLIN}, 1, -1));
    return recvmsg(connection, header, MSG_CMSG_CLOEXEC);
}

static int receive_grant(struct pause *pause, struct device **device, struct cause *cause)
{
    struct grant grant = {0};
    struct envelope envelope;
    envelope_init(&envelope, &grant);
    if (receive(pause->connection, &envelope.header) != sizeof grant)
        return cause_set(cause, -EPERM,
                         "the daemon hung up: it is ending, or another user mounted the volume");
    const struct cmsghdr *rights = CMSG_FIRSTHDR(&envelope.header);
    if (grant.error || !rights)
        return cause_set(cause, -EIO, "the volume cannot be brought to rest: %s",
                         strerror(grant.error ? -grant.error : EMFILE));
    pause->has_deleted_files = grant.has_deleted_files;
    int image;
    memcpy(&image, CMSG_DATA(rights), sizeof image);
    TRY(device_from_fd(image, device));
    if (grant.start)
        device_skip(*device, grant.start);
    return 0;
}

int pause_begin(struct pause *pause, const struct mount_entry *mount, struct image **image,
                struct cause *cause)
{
    /* The kernel may hold stores to mappings that the daemon has not seen. Root may be kept out of
     * another user's mount, and then does without. */
    pause->root = open(mount->directory, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (pause->root >= 0)
        syncfs(pause->root);
    pause->connection = daemon_socket_connect(SERVICE, mount);
    if (pause->connection < 0)
        return cause_set(cause, pause->connection,
                         "its daemon cannot be reached; unmount it, and name the image instead");
    struct device *device = NULL;
    TRY(receive_grant(pause, &device, cause));
    return image_open_device(device, image, cause);
}

int pause_check(const struct pause *pause, struct cause *cause)
{
    char sign = 0;
    struct msghdr header = {.msg_iov = &(struct iovec){&sign, 1}, .msg_iovlen = 1};
    if (send(pause->connection, &sign, 1, MSG_NOSIGNAL) == 1 &&
        receive(pause->connection, &header) == 1)
        return 0;
    return cause_set(cause, -ECANCELED,
                     "the volume went on before the copy was complete: its mount ended, or it was "
                     "not read for %d s",
                     PAUSE_SECONDS);
}

void pause_end(struct pause *pause)
{
    close_at(&pause->connection);
    close_at(&pause->root);
    pause->connection = pause->root = -1;
}
