#include "fs/transfer/replace/scratch.h"

#include "fs/transfer/replace/wipe.h"
#include "fs/transfer/tree/host.h"
#include "fs/util/cleanup.h"
#include "fs/util/hash.h"

#include <fcntl.h>
#include <stdatomic.h>
#include <stdio.h>

int scratch_open(const char *directory)
{
    int fd = open(directory, O_TMPFILE | O_EXCL | O_RDWR | O_CLOEXEC, 0600);
    if (fd >= 0)
        return fd;
    AUTO_FREE char *path = NULL; /* not every filesystem has O_TMPFILE */
    if (asprintf(&path, "%s/.rbstfs-scratch-XXXXXX", directory) < 0)
        return -ENOMEM;
    fd = mkostemp(path, O_CLOEXEC);
    TRY(host_result(fd));
    unlink(path);
    return fd;
}

int scratch_read(int fd, uint8_t *data, size_t size, uint64_t offset)
{
    for (size_t done = 0; done < size;) {
        ssize_t got = pread(fd, data + done, size - done, offset + done);
        if (got <= 0)
            return got < 0 ? device_error(errno) : -EIO;
        done += got;
    }
    return 0;
}

int scratch_write(int fd, const uint8_t *data, size_t size, uint64_t offset)
{
    for (size_t done = 0; done < size;) {
        ssize_t written = pwrite(fd, data + done, size - done, offset + done);
        if (written < 0)
            return device_error(errno);
        done += written;
    }
    return 0;
}

enum { PIECE_PAGES = 64 };

/* Pages are encrypted with AES-CTR. The IV is a page's position and the number of times that it has
 * been written, so no keystream is used twice even if the disk keeps old versions. */
struct scratch_device {
    struct device device;
    int fd;
    struct keys *keys;
    atomic_uint_least32_t *writes;
    uint8_t piece[PIECE_PAGES * PAGE_BYTES]; /* for the one thread that writes */
};

static void apply_keystream(const struct scratch_device *scratch, uint64_t page, const uint8_t *in,
                            uint8_t *out)
{
    uint8_t stream[PAGE_BYTES];
    crypto_filler(scratch->keys, scratch->writes[page], page * PAGE_BYTES, stream, PAGE_BYTES);
    for (size_t i = 0; i < PAGE_BYTES; i++)
        out[i] = in[i] ^ stream[i];
}

static int read_extents(struct device *device, const struct extent *extents, size_t count)
{
    struct scratch_device *scratch = CONTAINER_OF(device, struct scratch_device, device);
    for (const struct extent *extent = extents; extent < extents + count; extent++) {
        uint8_t *data = extent->data;
        TRY(scratch_read(scratch->fd, data, (size_t)extent->pages * PAGE_BYTES,
                         extent->page * PAGE_BYTES));
        for (uint32_t i = 0; i < extent->pages; i++, data += PAGE_BYTES)
            apply_keystream(scratch, extent->page + i, data, data);
    }
    return 0;
}

static int write_extents(struct device *device, const struct extent *extents, size_t count)
{
    struct scratch_device *scratch = CONTAINER_OF(device, struct scratch_device, device);
    for (const struct extent *extent = extents; extent < extents + count; extent++) {
        for (size_t done = 0; done < extent->pages; done += PIECE_PAGES) {
            uint64_t first = extent->page + done;
            size_t pages = min_u64(PIECE_PAGES, extent->pages - done);
            for (size_t i = 0; i < pages; i++) {
                scratch->writes[first + i]++;
                apply_keystream(scratch, first + i, extent->data + (done + i) * PAGE_BYTES,
                                scratch->piece + i * PAGE_BYTES);
            }
            TRY(scratch_write(scratch->fd, scratch->piece, pages * PAGE_BYTES, first * PAGE_BYTES));
        }
    }
    return 0;
}

static int flush_nothing(struct device *device)
{
    (void)device;
    return 0;
}

static void close_device(struct device *device)
{
    struct scratch_device *scratch = CONTAINER_OF(device, struct scratch_device, device);
    close_at(&scratch->fd);
    keys_free(scratch->keys);
    free(scratch->writes);
    free(scratch);
}

DEFINE_CLEANUP(struct device, close_device)

int scratch_device(const char *directory, uint64_t pages, struct device **device)
{
    struct scratch_device *scratch = calloc(1, sizeof *scratch);
    if (!scratch)
        return -ENOMEM;
    scratch->device = (struct device){.read = read_extents,
                                      .write = write_extents,
                                      .flush = flush_nothing,
                                      .close = close_device,
                                      .bytes = pages * PAGE_BYTES};
    CLEANUP(close_device_at) struct device *made = &scratch->device;
    TRY(scratch->fd = scratch_open(directory));
    TRY(-posix_fallocate(scratch->fd, 0, (off_t)made->bytes));
    TRY(keys_throwaway(&scratch->keys));
    scratch->writes = pages <= SIZE_MAX / 4 ? calloc(pages, sizeof *scratch->writes) : NULL;
    if (!scratch->writes)
        return -ENOMEM;
    *device = TAKE(made);
    return 0;
}
