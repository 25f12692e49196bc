#include "fs/image/image.h"

#include "crypto/secret.h"
#include "fs/image/host.h"
#include "fs/image/lease.h"

#include <errno.h>
#include <inttypes.h>
#include <string.h>
#include <sys/stat.h>

enum { MIB_PAGES = 256 };

struct image *image_new(void)
{
    struct image *image = malloc(sizeof *image);
    uint8_t *copies = pages_alloc(HEADER_COPIES);
    if (!image || !copies) {
        free(image);
        free(copies);
        return NULL;
    }
    *image = (struct image){.fd = -1, .copies = memset(copies, 0, HEADER_COPIES * PAGE_BYTES)};
    return image;
}

void image_close(struct image *image)
{
    if (!image)
        return;
    if (image->unfinished)
        unlink(image->unfinished);
    if (image->medium.device)
        image->medium.device->close(image->medium.device);
    keys_free(image->medium.keys);
    secret_free(image->master);
    device_stack_close(&image->stack);
    close_at(&image->fd);
    free(image->unfinished);
    free(image->copies);
    free(image);
}

uint64_t image_excess_bytes(const struct image *image)
{
    const struct device *device = image->medium.device;
    return device->fixed_size ? 0 : device->bytes - image->header.geometry.pages * PAGE_BYTES;
}

int image_check_end(const struct image *image, struct cause *cause)
{
    if (!image_excess_bytes(image))
        return 0;
    return cause_set(cause, -ERR_DAMAGED,
                     "the file goes on past the end of the image; 'truncate -s %" PRIu64
                     "' cuts that off",
                     image->header.geometry.pages * PAGE_BYTES);
}

static int check_length(const struct image *image, enum image_access access, struct cause *cause)
{
    const struct device *device = image->medium.device;
    uint64_t bytes = image->header.geometry.pages * PAGE_BYTES;
    if (device->bytes < bytes)
        return cause_set(cause, -ERR_TRUNCATED,
                         "the image is truncated: it has %" PRIu64 " of its %" PRIu64 " bytes",
                         device->bytes, bytes);
    return access == IMAGE_WRITE ? image_check_end(image, cause) : 0;
}

static int load(struct image *image, enum image_access access, struct cause *cause)
{
    TRY(copies_read(image, cause));
    image->medium.geometry = image->header.geometry;
    if (access == IMAGE_WRITE && image->header.geometry.final)
        return cause_set(
            cause, -EROFS,
            "it is a final image, which never changes; 'rbstfs clone' makes a writable "
            "volume of it, and 'rbstfs repair --no-key' mends it");
    return check_length(image, access, cause);
}

int image_open_bare(const char *path, uint64_t start, enum image_access access,
                    struct image **image, struct cause *cause)
{
    AUTO_IMAGE struct image *opened = image_new();
    if (!opened)
        return -ENOMEM;
    /* No file is longer, and the locks of device_stack.c lie beyond. */
    opened->start = min_u64(start, UINT64_C(1) << 59);
    TRY(host_open(opened, path, access, cause));
    if (start && opened->medium.device->bytes == 0) {
        cause_set(cause, -EINVAL, "the offset is not within the file");
        return -EINVAL;
    }
    *image = TAKE(opened);
    return 0;
}

static int open_path(const char *path, uint64_t start, enum image_access access,
                     struct image **image, struct cause *cause)
{
    AUTO_IMAGE struct image *opened = NULL;
    TRY(image_open_bare(path, start, access, &opened, cause));
    TRY(load(opened, access, cause));
    if (access == IMAGE_WRITE)
        TRY(lease_attach(&opened->medium, &opened->stack, LEASE_TERMS));
    *image = TAKE(opened);
    return 0;
}

int image_open(const char *path, enum image_access access, struct image **image,
               struct cause *cause)
{
    return open_path(path, 0, access, image, cause);
}

int image_open_at(const char *path, uint64_t start, struct image **image, struct cause *cause)
{
    return open_path(path, start, IMAGE_READ, image, cause);
}

int image_open_device(struct device *device, struct image **image, struct cause *cause)
{
    AUTO_IMAGE struct image *opened = image_new();
    if (!opened) {
        device->close(device);
        return -ENOMEM;
    }
    opened->medium.device = device;
    TRY(load(opened, IMAGE_READ, cause));
    *image = TAKE(opened);
    return 0;
}

/* Creating */

/* -EEXIST unless the first and the last MiB from this page on are zero. Partition tables and
 * filesystems put their signatures near one end or the other. */
static int check_blank_from(struct device *device, uint64_t start, struct cause *cause)
{
    uint64_t end = device->bytes / PAGE_BYTES;
    uint32_t pages = (uint32_t)min_u64(MIB_PAGES, end - start);
    AUTO_FREE uint8_t *data = pages_alloc(2 * MIB_PAGES);
    if (!data)
        return -ENOMEM;
    const struct extent ends[] = {
        {.page = start, .pages = pages, .data = data},
        {.page = end - pages, .pages = pages, .data = data + pages * PAGE_BYTES},
    };
    TRY(device->read(device, &ends[0], 1));
    TRY(device->read(device, &ends[1], 1));
    if (bytes_trim(data, 2 * pages * PAGE_BYTES))
        return cause_set(cause, -EEXIST, "the device holds data");
    return 0;
}

int image_check_blank(const struct image *image, struct cause *cause)
{
    return check_blank_from(image->medium.device, 0, cause);
}

bool image_precedes_data(const struct image *image)
{
    struct device *device = image->medium.device;
    uint64_t end = image->header.geometry.pages;
    return end < device->bytes / PAGE_BYTES && check_blank_from(device, end, NULL) == -EEXIST;
}

int image_check_absent(const char *path, struct cause *cause)
{
    struct stat status;
    if (lstat(path, &status) < 0 || (stat(path, &status) == 0 && S_ISBLK(status.st_mode)))
        return 0;
    if (S_ISDIR(status.st_mode))
        return cause_set(cause, -EISDIR, "it is a directory");
    return cause_set(cause, -EEXIST, "it already exists");
}

static int open_target(struct image *image, const char *path, bool overwrite, struct cause *cause)
{
    int made = host_make(image, path);
    if (made < 0 && made != -EEXIST)
        return made;
    bool guarded = made == -EEXIST && !overwrite;
    if (guarded)
        TRY(image_check_absent(path, cause));
    TRY(host_open(image, path, IMAGE_WRITE, cause));
    return guarded ? image_check_blank(image, cause) : 0;
}

int image_create(const char *path, const struct header *header,
                 const uint8_t master[CRYPTO_KEY_SIZE], bool overwrite,
                 const struct progress *progress, struct image **image, struct cause *cause)
{
    uint64_t bytes = header->geometry.pages * PAGE_BYTES;
    AUTO_IMAGE struct image *made = image_new();
    if (!made)
        return -ENOMEM;
    TRY(open_target(made, path, overwrite, cause));
    TRY(host_check_room(made, bytes, cause));
    TRY(copies_erase(made, header->geometry.pages, progress));
    TRY(host_resize(made, bytes));
    TRY(copies_adopt(made, header, master));
    *image = TAKE(made);
    return 0;
}
