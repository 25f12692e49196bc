/* A device on a file descriptor: direct I/O and io_uring, or what the host allows instead. */
#include "fs/device/device.h"

#include "fs/util/cleanup.h"

#include <errno.h>
#include <fcntl.h>
#include <liburing.h>
#include <pthread.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/uio.h>

enum {
    CHANNELS = 4,
    RING_DEPTH = 256,
    RING_EXTENTS_MIN = 3, /* fewer are quicker one after another */
    REQUEST_VECTORS = 32,
    CACHE_UNIT_BYTES = 2 << 20, /* the most that the page cache keeps or drops as one */
};

enum ring_state { RING_UNTRIED, RING_READY, RING_REFUSED };

/* Extents that are adjacent on the device, as one transfer. */
struct request {
    off_t offset;
    size_t bytes;
    int count;
    struct iovec vectors[REQUEST_VECTORS];
};

struct channel {
    pthread_mutex_t lock; /* a thread that finds it taken tries the next, or does without */
    int fd;
    enum ring_state ring_state;
    struct io_uring ring;
    struct request requests[RING_DEPTH];
};

struct file_device {
    struct device device;
    int fd;
    uint64_t start; /* the byte of the file that is the first of page 0 */
    struct channel channels[CHANNELS];
};

/* The part of a call that has not been started. */
struct work {
    bool write;
    uint64_t start;
    const struct extent *next;
    const struct extent *end;
};

uint8_t *pages_alloc(size_t pages)
{
    if (pages > SIZE_MAX / PAGE_BYTES)
        return NULL;
    bool huge = pages % HUGE_PAGES == 0;
    uint8_t *memory = aligned_alloc((huge ? HUGE_PAGES : 1) * PAGE_BYTES, pages * PAGE_BYTES);
    if (memory && huge)
        madvise(memory, pages * PAGE_BYTES, MADV_HUGEPAGE);
    return memory;
}

int device_zero(struct device *device, uint64_t start, uint64_t end,
                const struct progress *progress)
{
    if (start >= end)
        return 0;
    AUTO_FREE uint8_t *zeros = pages_alloc(HUGE_PAGES);
    if (!zeros)
        return -ENOMEM;
    memset(zeros, 0, (size_t)HUGE_PAGES * PAGE_BYTES);
    for (uint64_t page = start; page < end; page += HUGE_PAGES) {
        struct extent extent = {page, (uint32_t)min_u64(HUGE_PAGES, end - page), zeros};
        TRY(device->write(device, &extent, 1));
        progress_show(progress, "wiping", page + extent.pages - start, end - start);
    }
    return 0;
}

/* The layers above give meanings of their own to many numbers, and a host may return any: ext4 and
 * XFS give EBADMSG and EUCLEAN for their own damage, and a disk ENODATA for a bad sector. So this
 * lists the ones that are safe to pass on. */
int device_error(int number)
{
    static const int kept[] = {
        ENOSPC,     EDQUOT,    EFBIG,     EROFS,        EACCES,    EPERM,       EBADF,
        EINVAL,     ENOMEM,    ENODEV,    ESTALE,       ETIMEDOUT, ENOTCONN,    ECONNABORTED,
        ECONNRESET, ESHUTDOWN, EHOSTDOWN, EHOSTUNREACH, ENETDOWN,  ENETUNREACH, ENOMEDIUM,
    };
    for (size_t i = 0; i < sizeof kept / sizeof *kept; i++)
        if (number == kept[i])
            return -number;
    return -EIO;
}

static void request_take(struct request *request, struct work *work)
{
    request->offset = (off_t)(work->start + work->next->page * PAGE_BYTES);
    request->bytes = 0;
    request->count = 0;
    do {
        size_t bytes = (size_t)work->next->pages * PAGE_BYTES;
        request->vectors[request->count++] = (struct iovec){work->next->data, bytes};
        request->bytes += bytes;
        work->next++;
    } while (work->next < work->end && request->count < REQUEST_VECTORS &&
             work->start + work->next->page * PAGE_BYTES ==
                 (uint64_t)request->offset + request->bytes);
}

static void request_advance(struct request *request, size_t bytes)
{
    request->offset += (off_t)bytes;
    request->bytes -= bytes;
    for (int i = 0; i < request->count; i++) {
        struct iovec *vector = &request->vectors[i];
        size_t step = min_u64(bytes, vector->iov_len);
        vector->iov_base = (uint8_t *)vector->iov_base + step;
        vector->iov_len -= step;
        bytes -= step;
    }
}

static void set_direct(int fd, bool direct)
{
    int flags = fcntl(fd, F_GETFL);
    if (flags >= 0)
        (void)fcntl(fd, F_SETFL, direct ? flags | O_DIRECT : flags & ~O_DIRECT);
}

static int request_finish(int fd, bool write, struct request *request)
{
    bool buffered = false;
    while (request->bytes) {
        ssize_t done =
            (write ? pwritev : preadv)(fd, request->vectors, request->count, request->offset);
        if (done > 0) {
            request_advance(request, (size_t)done);
        } else if (done == 0) {
            return -EIO;
        } else if (errno == EINVAL && !buffered) {
            /* Some hosts accept the flag, and then refuse the transfers. */
            set_direct(fd, false);
            buffered = true;
        } else if (errno != EINTR) {
            return device_error(errno);
        }
    }
    return 0;
}

static int transfer_in_turn(int fd, struct work *work)
{
    while (work->next < work->end) {
        struct request request;
        request_take(&request, work);
        TRY(request_finish(fd, work->write, &request));
    }
    return 0;
}

static void ring_queue(struct channel *channel, struct work *work, struct request *request)
{
    request_take(request, work);
    struct io_uring_sqe *entry = io_uring_get_sqe(&channel->ring);
    (work->write ? io_uring_prep_writev : io_uring_prep_readv)(entry, channel->fd, request->vectors,
                                                               request->count, request->offset);
    io_uring_sqe_set_data(entry, request);
}

/* Gives the ring up, once the kernel has let go of the buffers of the `busy` requests. */
static void ring_abandon(struct channel *channel, unsigned busy)
{
    for (busy -= io_uring_sq_ready(&channel->ring); busy;) {
        struct io_uring_cqe *done;
        int result = io_uring_wait_cqe(&channel->ring, &done);
        if (result == -EINTR)
            continue;
        if (result < 0)
            break;
        io_uring_cqe_seen(&channel->ring, done);
        busy--;
    }
    io_uring_queue_exit(&channel->ring);
    channel->ring_state = RING_REFUSED;
}

/* Keeps the ring full. Whatever it leaves undone is tried again without it, which names the error.
 */
static int transfer_by_ring(struct channel *channel, struct work work)
{
    struct work whole = work;
    struct request *idle[RING_DEPTH];
    for (unsigned i = 0; i < RING_DEPTH; i++)
        idle[i] = &channel->requests[i];
    unsigned busy = 0;
    int error = 0;
    while (busy || (!error && work.next < work.end)) {
        while (!error && work.next < work.end && busy < RING_DEPTH)
            ring_queue(channel, &work, idle[busy++]);
        int result =
            io_uring_submit_and_wait(&channel->ring, work.next < work.end ? (busy + 1) / 2 : busy);
        if (result < 0 && result != -EINTR) {
            ring_abandon(channel, busy);
            return transfer_in_turn(channel->fd, &whole);
        }
        for (struct io_uring_cqe *done; busy && io_uring_peek_cqe(&channel->ring, &done) == 0;) {
            struct request *request = io_uring_cqe_get_data(done);
            if (done->res > 0)
                request_advance(request, (size_t)done->res);
            io_uring_cqe_seen(&channel->ring, done);
            if (!error)
                error = request_finish(channel->fd, work.write, request);
            idle[--busy] = request;
        }
    }
    return error;
}

/* The thread that submits also waits, so the kernel need not interrupt it as each request ends.
 * Linux before 5.19 cannot be told so. */
static bool ring_open(struct io_uring *ring)
{
    int result = io_uring_queue_init(RING_DEPTH, ring, IORING_SETUP_COOP_TASKRUN);
    return (result == -EINVAL ? io_uring_queue_init(RING_DEPTH, ring, 0) : result) == 0;
}

static int transfer_on(struct channel *channel, struct work work)
{
    if (channel->ring_state == RING_UNTRIED)
        channel->ring_state = ring_open(&channel->ring) ? RING_READY : RING_REFUSED;
    return channel->ring_state == RING_READY ? transfer_by_ring(channel, work)
                                             : transfer_in_turn(channel->fd, &work);
}

static int transfer(struct device *device, bool write, const struct extent *extents, size_t count)
{
    if (count == 0)
        return 0;
    struct file_device *file = (struct file_device *)device;
    struct work work = {write, file->start, extents, extents + count};
    for (size_t i = 0; count >= RING_EXTENTS_MIN && i < CHANNELS; i++) {
        if (pthread_mutex_trylock(&file->channels[i].lock) == 0) {
            int result = transfer_on(&file->channels[i], work);
            pthread_mutex_unlock(&file->channels[i].lock);
            return result;
        }
    }
    return transfer_in_turn(file->fd, &work);
}

static void drop_cache(const struct file_device *file, const struct extent *extent)
{
    uint64_t start = file->start + extent->page * PAGE_BYTES;
    uint64_t slack = start % CACHE_UNIT_BYTES;
    uint64_t units = divide_up(slack + (uint64_t)extent->pages * PAGE_BYTES, CACHE_UNIT_BYTES);
    posix_fadvise(file->fd, (off_t)(start - slack), (off_t)(units * CACHE_UNIT_BYTES),
                  POSIX_FADV_DONTNEED);
}

static int file_read(struct device *device, const struct extent *extents, size_t count)
{
    for (size_t i = 0; i < count; i++)
        if (extents[i].afresh)
            drop_cache((struct file_device *)device, &extents[i]);
    return transfer(device, false, extents, count);
}

static int file_write(struct device *device, const struct extent *extents, size_t count)
{
    return transfer(device, true, extents, count);
}

static int file_flush(struct device *device)
{
    return fdatasync(((struct file_device *)device)->fd) < 0 ? device_error(errno) : 0;
}

static void file_close(struct device *device)
{
    struct file_device *file = (struct file_device *)device;
    for (size_t i = 0; i < CHANNELS; i++) {
        if (file->channels[i].ring_state == RING_READY)
            io_uring_queue_exit(&file->channels[i].ring);
        pthread_mutex_destroy(&file->channels[i].lock);
    }
    close(file->fd);
    free(file);
}

int device_from_fd(int fd, struct device **device)
{
    AUTO_CLOSE int owned = fd;
    struct stat status;
    if (fstat(owned, &status) < 0)
        return -errno;
    off_t bytes = S_ISBLK(status.st_mode) ? lseek(fd, 0, SEEK_END) : status.st_size;
    if (bytes < 0)
        return -errno;
    struct file_device *file = calloc(1, sizeof *file);
    if (!file)
        return -ENOMEM;
    file->device = (struct device){file_read,  file_write,      file_flush,
                                   file_close, (uint64_t)bytes, S_ISBLK(status.st_mode)};
    file->fd = fd;
    owned = -1; /* NOLINT(clang-analyzer-deadcode.DeadStores): the cleanup reads it */
    for (size_t i = 0; i < CHANNELS; i++) {
        file->channels[i].fd = fd;
        pthread_mutex_init(&file->channels[i].lock, NULL);
    }
    set_direct(fd, true);
    *device = &file->device;
    return 0;
}

void device_skip(struct device *device, uint64_t bytes)
{
    struct file_device *file = (struct file_device *)device;
    file->start = min_u64(bytes, device->bytes);
    device->bytes -= file->start;
    device->fixed_size = true;
    if (bytes % PAGE_BYTES)
        set_direct(file->fd, false);
}
