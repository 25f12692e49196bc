#include "fs/image/image.h"

#include "crypto/secret.h"
#include "fs/device/superblock_read.h"
#include "fs/format/superblock.h"
#include "fs/image/host.h"

#include <errno.h>
#include <inttypes.h>
#include <string.h>
#include <sys/stat.h>

enum { COPIES = 2, MIB_PAGES = 256, GIB_PAGES = 262144 };

static uint8_t *copy_at(const struct image *image, unsigned copy)
{
    return image->copies + (size_t)copy * PAGE_BYTES;
}

static uint64_t device_pages(const struct image *image)
{
    return image->medium.device->bytes / PAGE_BYTES;
}

static struct image *image_new(void)
{
    struct image *image = malloc(sizeof *image);
    uint8_t *copies = pages_alloc(COPIES);
    if (!image || !copies) {
        free(image);
        free(copies);
        return NULL;
    }
    *image = (struct image){.fd = -1, .copies = memset(copies, 0, COPIES * PAGE_BYTES)};
    return image;
}

void image_close(struct image *image)
{
    if (!image)
        return;
    if (image->unfinished)
        unlink(image->unfinished);
    keys_free(image->medium.keys);
    secret_free(image->master);
    if (image->medium.device)
        image->medium.device->close(image->medium.device);
    close_at(&image->fd);
    free(image->unfinished);
    free(image->copies);
    free(image);
}

/* Reading the headers */

/* A page that cannot be read is left zero, like any other damaged copy. */
static int copy_read(struct image *image, unsigned copy, uint64_t page)
{
    struct device *device = image->medium.device;
    struct extent extent = {.page = page, .pages = 1, .data = copy_at(image, copy)};
    int result = page < device_pages(image) ? device->read(device, &extent, 1) : 0;
    if (result < 0 || page >= device_pages(image))
        memset(extent.data, 0, PAGE_BYTES);
    return result;
}

/* If the page before `pages` is the last copy of an image that long, makes it image->header. */
static bool last_copy_ends_at(struct image *image, uint64_t pages)
{
    struct header last;
    if (copy_read(image, 1, pages - 1) < 0 || header_decode(copy_at(image, 1), &last, NULL) < 0 ||
        last.geometry.pages != pages)
        return false;
    image->header = last;
    return true;
}

static uint64_t next_round_size(uint64_t pages)
{
    if (pages < GIB_PAGES)
        return pages + MIB_PAGES;
    return pages + (pages < UINT64_C(64) * GIB_PAGES ? GIB_PAGES / 4 : GIB_PAGES);
}

/* Without the first copy, nothing says where an image ends on a longer block device, or in a raw
 * copy of one. Try the sizes that people choose. */
static bool find_last_copy(struct image *image)
{
    if (last_copy_ends_at(image, device_pages(image)))
        return true;
    for (uint64_t pages = MIB_PAGES; pages < device_pages(image); pages = next_round_size(pages)) {
        if (last_copy_ends_at(image, pages))
            return true;
    }
    return false;
}

/* Reads the copy that the first one leads to. If there is none, and yet the file ends in a header
 * of its own length, then the first is from before a resize. */
static int follow_first_copy(struct image *image)
{
    uint64_t pages = image->header.geometry.pages;
    if (copy_read(image, 1, pages - 1) == -ENOMEM)
        return -ENOMEM;
    bool in_doubt = pages != device_pages(image) && !image->medium.device->fixed_size &&
                    !header_checksum_holds(copy_at(image, 1));
    if (in_doubt && !last_copy_ends_at(image, device_pages(image)))
        memset(copy_at(image, 1), 0, PAGE_BYTES);
    return 0;
}

static int read_headers(struct image *image, struct cause *cause)
{
    if (device_pages(image) == 0)
        return cause_set(cause, -EMEDIUMTYPE,
                         "not an rbstfs image, or a truncated one: it has %" PRIu64 " bytes",
                         image->medium.device->bytes);
    int unreadable = copy_read(image, 0, 0);
    int first = header_decode(copy_at(image, 0), &image->header, NULL);
    if (first == 0)
        return follow_first_copy(image);
    /* A first copy that is whole, though beyond us, is not damage to be passed over. */
    if (!header_checksum_holds(copy_at(image, 0)) && find_last_copy(image))
        return 0;
    TRY(unreadable);

    struct header last;
    copy_read(image, 1, device_pages(image) - 1);
    bool last_says_more = first == -EMEDIUMTYPE && header_decode(copy_at(image, 1), &last, NULL);
    return header_decode(copy_at(image, last_says_more), &image->header, cause);
}

uint64_t image_excess_bytes(const struct image *image)
{
    const struct device *device = image->medium.device;
    return device->fixed_size ? 0 : device->bytes - image->header.geometry.pages * PAGE_BYTES;
}

static int check_length(const struct image *image, enum image_access access, struct cause *cause)
{
    const struct device *device = image->medium.device;
    uint64_t bytes = image->header.geometry.pages * PAGE_BYTES;
    if (device->bytes < bytes)
        return cause_set(
            cause, -EINVAL,
            "the image is truncated: it has %" PRIu64 " of its %" PRIu64
            " bytes; failing a whole copy, extend it with 'truncate' and run 'rbstfs repair'",
            device->bytes, bytes);
    if (access == IMAGE_WRITE && image_excess_bytes(image))
        return cause_set(cause, -EBADMSG,
                         "the file goes on past the end of the image; 'truncate -s %" PRIu64
                         "' cuts that off",
                         bytes);
    return 0;
}

static int load(struct image *image, enum image_access access, struct cause *cause)
{
    TRY(read_headers(image, cause));
    image->medium.geometry = image->header.geometry;
    return check_length(image, access, cause);
}

int image_open(const char *path, enum image_access access, struct image **image,
               struct cause *cause)
{
    AUTO_IMAGE struct image *opened = image_new();
    if (!opened)
        return -ENOMEM;
    TRY(host_open(opened, path, access, cause));
    TRY(load(opened, access, cause));
    *image = TAKE(opened);
    return 0;
}

int image_open_device(struct device *device, struct image **image, struct cause *cause)
{
    AUTO_IMAGE struct image *opened = image_new();
    if (!opened) {
        device->close(device);
        return -ENOMEM;
    }
    opened->medium.device = device;
    TRY(load(opened, IMAGE_WRITE, cause));
    *image = TAKE(opened);
    return 0;
}

/* Keys */

static int adopt(struct image *image, const struct header *header, const uint8_t *master)
{
    if (!image->master && !(image->master = secret_alloc(CRYPTO_KEY_SIZE)))
        return -ENOMEM;
    memcpy(image->master, master, CRYPTO_KEY_SIZE);
    image->header = *header;
    image->medium.geometry = header->geometry;
    return image->medium.keys ? 0 : keys_derive(master, &image->medium.keys);
}

/* Whether a stored copy is a sound header of this image, yet not image->header. */
static bool copy_is_rival(const struct image *image, unsigned copy, struct header *rival)
{
    uint8_t page[PAGE_BYTES];
    header_encode(&image->header, page);
    return memcmp(page, copy_at(image, copy), HEADER_BYTES) != 0 &&
           header_decode(copy_at(image, copy), rival, NULL) == 0 &&
           rival->geometry.pages == image->header.geometry.pages;
}

/* The salt lasts as long as the master key does. */
static bool copy_is_foreign(const struct image *image, unsigned copy, const struct header *header)
{
    struct header stored;
    return header_decode(copy_at(image, copy), &stored, NULL) == 0 &&
           memcmp(stored.salt, header->salt, sizeof stored.salt) != 0;
}

/* Of two images' headers, the one that belongs here has the key to a superblock. To trust the other
 * would be to overwrite the only copy of that key. */
static int check_belongs(const struct image *image, const struct header *header,
                         const uint8_t *master, struct cause *cause)
{
    if (!copy_is_foreign(image, 0, header) && !copy_is_foreign(image, 1, header))
        return 0;
    CLEANUP(keys_free_at) struct keys *keys = NULL;
    TRY(keys_derive(master, &keys));
    struct medium medium = {
        .device = image->medium.device, .keys = keys, .geometry = header->geometry};
    for (unsigned copy = 0; copy < SUPERBLOCK_COPIES; copy++) {
        struct superblock superblock;
        if (superblock_read(&medium, copy, &superblock) == 0)
            return 0;
    }
    return cause_set(cause, -EKEYREJECTED,
                     "one copy of the header is another image's, and the secret opens only that");
}

static int unlock_with(struct image *image, const struct header *header,
                       const struct secret *secret, struct cause *cause)
{
    CLEANUP(secret_free_at) uint8_t *master = secret_alloc(CRYPTO_KEY_SIZE);
    if (!master)
        return -ENOMEM;
    TRY(header_unlock(header, secret, master, cause));
    TRY(check_belongs(image, header, master, cause));
    return adopt(image, header, master);
}

int image_unlock(struct image *image, const struct secret *secret, struct cause *cause)
{
    struct cause first = {""};
    int result = unlock_with(image, &image->header, secret, &first);
    struct header rival;
    if (result == 0 ||
        (copy_is_rival(image, 1, &rival) && unlock_with(image, &rival, secret, NULL) == 0))
        return 0;
    return cause_set(cause, result, "%s", first.text);
}

/* Writing the headers */

static int copy_write(struct image *image, unsigned copy, uint64_t page)
{
    struct device *device = image->medium.device;
    struct extent extent = {.page = page, .pages = 1, .data = copy_at(image, copy)};
    TRY(device->write(device, &extent, 1));
    return device->flush(device);
}

bool image_copy_is_current(const struct image *image, unsigned copy)
{
    uint8_t page[PAGE_BYTES];
    header_encode(&image->header, page);
    return memcmp(page, copy_at(image, copy), PAGE_BYTES) == 0;
}

int image_write_header(struct image *image)
{
    /* One copy at a time, and a damaged one first, so that a sound one is always left. */
    struct header sound;
    unsigned start = header_decode(copy_at(image, 0), &sound, NULL) == 0;
    for (unsigned i = 0; i < COPIES; i++) {
        unsigned copy = start ^ i;
        if (image_copy_is_current(image, copy))
            continue;
        header_encode(&image->header, copy_at(image, copy));
        int result = copy_write(image, copy, copy ? image->header.geometry.pages - 1 : 0);
        if (result < 0) {
            memset(copy_at(image, copy), 0, PAGE_BYTES);
            return result;
        }
    }
    if (image->unfinished)
        TRY(host_sync_name(image->unfinished));
    free(TAKE(image->unfinished));
    return 0;
}

int image_settle_header(struct image *image)
{
    struct header rival;
    bool split = copy_is_rival(image, 0, &rival) || copy_is_rival(image, 1, &rival);
    return split ? image_write_header(image) : 0;
}

/* Creating */

/* Partition tables and filesystems put their signatures near one end or the other. */
static int check_blank(const struct image *image, struct cause *cause)
{
    struct device *device = image->medium.device;
    uint32_t pages = (uint32_t)min_u64(MIB_PAGES, device_pages(image));
    AUTO_FREE uint8_t *data = pages_alloc(2 * MIB_PAGES);
    if (!data)
        return -ENOMEM;
    const struct extent ends[] = {
        {.page = 0, .pages = pages, .data = data},
        {.page = device_pages(image) - pages, .pages = pages, .data = data + pages * PAGE_BYTES},
    };
    TRY(device->read(device, &ends[0], 1));
    TRY(device->read(device, &ends[1], 1));
    if (bytes_trim(data, 2 * pages * PAGE_BYTES))
        return cause_set(cause, -EEXIST, "the device holds data; --force overwrites it");
    return 0;
}

/* An old image's headers go first: they must not describe half-replaced pages, nor leave its key
 * in space that the new image does not cover. */
static int erase_old_headers(struct image *image)
{
    bool found = read_headers(image, NULL) == 0;
    memset(image->copies, 0, COPIES * PAGE_BYTES);
    if (found && image->header.geometry.pages <= device_pages(image))
        TRY(copy_write(image, 1, image->header.geometry.pages - 1));
    return device_pages(image) ? copy_write(image, 0, 0) : 0;
}

int image_check_absent(const char *path, struct cause *cause)
{
    struct stat status;
    if (lstat(path, &status) < 0 || (stat(path, &status) == 0 && S_ISBLK(status.st_mode)))
        return 0;
    if (S_ISDIR(status.st_mode))
        return cause_set(cause, -EISDIR, "it is a directory");
    return cause_set(cause, -EEXIST, "it already exists; --force overwrites it");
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
    return guarded ? check_blank(image, cause) : 0;
}

int image_create(const char *path, const struct header *header,
                 const uint8_t master[CRYPTO_KEY_SIZE], bool overwrite, struct image **image,
                 struct cause *cause)
{
    uint64_t bytes = header->geometry.pages * PAGE_BYTES;
    AUTO_IMAGE struct image *made = image_new();
    if (!made)
        return -ENOMEM;
    TRY(open_target(made, path, overwrite, cause));
    TRY(host_check_room(made, bytes, cause));
    TRY(erase_old_headers(made));
    TRY(host_resize(made, bytes));
    TRY(adopt(made, header, master));
    *image = TAKE(made);
    return 0;
}
