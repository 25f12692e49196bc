/*
 * layer IMAGE DIR [LOG]: serves IMAGE as DIR/image until DIR is unmounted. To a daemon on top this
 * is a device that a test can watch and hold up, and a layer that hides locks.
 *
 * LOG gets an entry for each write as it arrives and for each flush before it is answered: a u64
 * offset and a u64 size, little-endian, and then the bytes. A flush has the size 0. Flushes do not
 * reach IMAGE.
 *
 * DIR/control is text. Writing "read N", "write N" or "flush N" delays each later call of that kind
 * by N milliseconds; a negative N holds them until N is changed. Reading gives, for each kind, its
 * name, the calls so far and the calls that are waiting now. Writing "bad N" makes page N a bad
 * sector, which fails every read until it is written.
 */
#define FUSE_USE_VERSION 31

#include "fs/format/ref.h"
#include "fs/util/bytes.h"
#include "fs/util/thread.h"

#include <errno.h>
#include <fcntl.h>
#include <fuse.h>
#include <stdio.h>
#include <string.h>
#include <sys/uio.h>

enum call { READ, WRITE, FLUSH, CALLS };
enum { CONTROL = 1, TEXT_BYTES = 256 };

static const char *const call_names[CALLS] = {"read", "write", "flush"};

struct layer {
    int image;
    int log; /* or -1 */
    pthread_mutex_t lock;
    pthread_cond_t changed;
    long bad_page; /* or -1 */
    long delay[CALLS];
    unsigned long calls[CALLS];
    unsigned waiting[CALLS];
};

static struct layer *this_layer(void)
{
    return fuse_get_context()->private_data;
}

static void wait_turn(struct layer *layer, enum call call)
{
    GUARD(&layer->lock);
    layer->calls[call]++;
    layer->waiting[call]++;
    uint64_t arrival = clock_now();
    while (layer->delay[call] < 0 || clock_now() < arrival + layer->delay[call] * MILLISECOND) {
        uint64_t until = layer->delay[call] < 0 ? clock_now() + SECOND
                                                : arrival + layer->delay[call] * MILLISECOND;
        condition_wait_until(&layer->changed, &layer->lock, until);
    }
    layer->waiting[call]--;
}

/* Whether a transfer fails for the bad sector. A write mends it instead. */
static bool meets_bad_page(struct layer *layer, enum call call, off_t offset, size_t size)
{
    GUARD(&layer->lock);
    bool met = layer->bad_page >= offset / (off_t)PAGE_BYTES &&
               layer->bad_page < (long)divide_up(offset + size, PAGE_BYTES);
    if (met && call == WRITE)
        layer->bad_page = -1;
    return met && call == READ;
}

static int record(struct layer *layer, off_t offset, const char *data, size_t size)
{
    if (layer->log < 0)
        return 0;
    uint8_t head[16];
    put_uint(put_uint(head, offset, 8), size, 8);
    const struct iovec entry[] = {{head, sizeof head}, {(char *)data, size}};
    GUARD(&layer->lock);
    return writev(layer->log, entry, 2) == (ssize_t)(sizeof head + size) ? 0 : -EIO;
}

static int read_control(struct layer *layer, char *out, size_t size)
{
    GUARD(&layer->lock);
    size_t used = 0;
    for (enum call call = 0; call < CALLS && size >= TEXT_BYTES; call++)
        used += snprintf(out + used, size - used, "%s %lu %u\n", call_names[call],
                         layer->calls[call], layer->waiting[call]);
    return (int)used;
}

static int write_control(struct layer *layer, const char *data, size_t size)
{
    char text[TEXT_BYTES];
    snprintf(text, sizeof text, "%.*s", (int)size, data);
    GUARD(&layer->lock);
    if (strncmp(text, "bad", strlen("bad")) == 0) {
        layer->bad_page = strtol(text + strlen("bad"), NULL, 10);
        return (int)size;
    }
    for (enum call call = 0; call < CALLS; call++) {
        size_t length = strlen(call_names[call]);
        if (strncmp(text, call_names[call], length) != 0)
            continue;
        layer->delay[call] = strtol(text + length, NULL, 10);
        pthread_cond_broadcast(&layer->changed);
        return (int)size;
    }
    return -EINVAL;
}

static int layer_getattr(const char *path, struct stat *status, struct fuse_file_info *file)
{
    (void)file;
    if (strcmp(path, "/image") == 0)
        return fstat(this_layer()->image, status) < 0 ? -errno : 0;
    if (strcmp(path, "/") != 0 && strcmp(path, "/control") != 0)
        return -ENOENT;
    mode_t mode = path[1] ? S_IFREG | 0600 : S_IFDIR | 0700;
    *status = (struct stat){.st_mode = mode, .st_nlink = 1, .st_uid = getuid()};
    return 0;
}

static int layer_open(const char *path, struct fuse_file_info *file)
{
    file->fh = strcmp(path, "/control") == 0 ? CONTROL : 0;
    file->direct_io = file->fh == CONTROL;
    return 0;
}

static int layer_read(const char *path, char *out, size_t size, off_t offset,
                      struct fuse_file_info *file)
{
    (void)path;
    struct layer *layer = this_layer();
    if (file->fh == CONTROL)
        return offset ? 0 : read_control(layer, out, size);
    wait_turn(layer, READ);
    if (meets_bad_page(layer, READ, offset, size))
        return -EIO;
    ssize_t done = pread(layer->image, out, size, offset);
    return done < 0 ? -errno : (int)done;
}

static int layer_write(const char *path, const char *data, size_t size, off_t offset,
                       struct fuse_file_info *file)
{
    (void)path;
    struct layer *layer = this_layer();
    if (file->fh == CONTROL)
        return write_control(layer, data, size);
    wait_turn(layer, WRITE);
    meets_bad_page(layer, WRITE, offset, size);
    TRY(record(layer, offset, data, size));
    ssize_t done = pwrite(layer->image, data, size, offset);
    return done < 0 ? -errno : (int)done;
}

static int layer_fsync(const char *path, int data_only, struct fuse_file_info *file)
{
    (void)path, (void)data_only, (void)file;
    wait_turn(this_layer(), FLUSH);
    return record(this_layer(), 0, NULL, 0);
}

int main(int argc, char **argv)
{
    if (argc != 3 && argc != 4) {
        (void)fputs("usage: layer IMAGE DIR [LOG]\n", stderr);
        return 2;
    }
    struct layer layer = {
        open(argv[1], O_RDWR),
        argc == 4 ? open(argv[3], O_WRONLY | O_CREAT | O_TRUNC, 0600) : -1,
        PTHREAD_MUTEX_INITIALIZER,
        PTHREAD_COND_INITIALIZER,
        -1,
    };
    if (layer.image < 0 || (argc == 4 && layer.log < 0)) {
        perror("layer");
        return 2;
    }
    const struct fuse_operations operations = {
        .getattr = layer_getattr,
        .open = layer_open,
        .read = layer_read,
        .write = layer_write,
        .fsync = layer_fsync,
    };
    char *words[] = {argv[0], "-f", argv[2], "-o", "max_threads=64,max_idle_threads=64", NULL};
    /* Older versions of libfuse know no such option, and no such limit. */
    return fuse_main(FUSE_MINOR_VERSION >= 12 ? 5 : 3, words, &operations, &layer);
}
