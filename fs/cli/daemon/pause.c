#include "fs/cli/daemon/pause.h"

#include "fs/cli/daemon/daemon_socket.h"
#include "fs/image/host.h"
#include "fs/replica/page_check.h"
#include "fs/util/thread.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <stdio.h>
#include <string.h>
#include <sys/eventfd.h>
#include <sys/socket.h>

#define SERVICE "rbstfs-pause"

/* The daemon's first message. After it, a single byte from the client is sent back, and an
 * extent list is answered with the result of a check. */
struct grant {
    int error;
    int has_deleted_files;
    uint64_t start; /* of the image in its file */
};

struct check_result {
    int64_t error;
    struct damage damage;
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

static int check_pages(const struct medium *medium, uint8_t *request, size_t size,
                       struct damage *damage)
{
    AUTO_FREE struct extent_list *list = malloc(sizeof *list);
    if (!list)
        return -ENOMEM;
    TRY(extent_list_decode(list, request, size, false, 1, medium->geometry.pages - 1));
    AUTO_FREE uint8_t *contents = pages_alloc(list->pages);
    if (!contents)
        return -ENOMEM;
    extent_list_place(list, contents);
    TRY(medium->device->read(medium->device, list->extents, list->count));
    return page_check(medium, list, damage);
}

/* Returns whether the client is still there. */
static bool answer_client(const struct pause_service *service, int client)
{
    uint8_t request[LIST_BYTES_MAX];
    ssize_t size = recv(client, request, sizeof request, 0);
    if (size <= 1)
        return size == 1 && send(client, request, 1, MSG_NOSIGNAL) == 1;
    struct check_result result = {0};
    result.error = check_pages(&service->image->medium, request, (size_t)size, &result.damage);
    return send(client, &result, sizeof result, MSG_NOSIGNAL) > 0;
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
    while (await(service, client, PAUSE_SECONDS * 1000) && answer_client(service, client))
        continue;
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
                         error_text(grant.error ? grant.error : -EMFILE));
    pause->has_deleted_files = grant.has_deleted_files;
    int image;
    memcpy(&image, CMSG_DATA(rights), sizeof image);
    pause->modified = file_modified(image);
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

/* Returns the size of the answer. */
static int ask_daemon(const struct pause *pause, const void *request, size_t size,
                      struct check_result *answer, struct cause *cause)
{
    struct msghdr header = {.msg_iov = &(struct iovec){answer, sizeof *answer}, .msg_iovlen = 1};
    ssize_t got = send(pause->connection, request, size, MSG_NOSIGNAL) > 0
                      ? receive(pause->connection, &header)
                      : 0;
    if (got > 0)
        return (int)got;
    return cause_set(cause, -ECANCELED,
                     "the volume went on before the copy was complete: its mount ended, or it was "
                     "not read for %d s",
                     PAUSE_SECONDS);
}

int pause_confirm(const struct pause *pause, struct cause *cause)
{
    TRY(ask_daemon(pause, "", 1, &(struct check_result){0}, cause));
    return 0;
}

int pause_check_pages(const struct pause *pause, const struct extent_list *list,
                      struct damage *damage, struct cause *cause)
{
    uint8_t request[LIST_BYTES_MAX];
    struct check_result result = {0};
    int size = ask_daemon(pause, request, extent_list_encode(list, request), &result, cause);
    TRY(size);
    if (size != sizeof result)
        return 0;
    *damage = result.damage;
    return result.error ? (int)result.error : 1;
}

void pause_end(struct pause *pause)
{
    close_at(&pause->connection);
    close_at(&pause->root);
    pause->connection = pause->root = -1;
}
