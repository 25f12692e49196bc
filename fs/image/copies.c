#include "fs/image/copies.h"

#include "crypto/secret.h"
#include "fs/device/rescue.h"
#include "fs/device/superblock_read.h"
#include "fs/format/superblock.h"
#include "fs/image/host.h"
#include "fs/secret/passphrase.h"

#include <errno.h>
#include <inttypes.h>
#include <string.h>

enum { MIB_PAGES = 256, GIB_PAGES = 262144 };

static uint8_t *copy_at(const struct image *image, unsigned copy)
{
    return image->copies + (size_t)copy * PAGE_BYTES;
}

static uint64_t device_pages(const struct image *image)
{
    return image->medium.device->bytes / PAGE_BYTES;
}

/* Reading the headers */

/* A page that cannot be read is left zero, like any other damaged copy. */
static int copy_read(struct image *image, unsigned copy, uint64_t page)
{
    return device_read_or_zero(image->medium.device, page, copy_at(image, copy));
}

bool copies_read_last(struct image *image, uint64_t pages)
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
 * copy of one. Try what is left of the first copy, which a power cut may have torn, and then the
 * sizes that people choose. The least comes first: an image that was copied over the start of a
 * longer one leaves that one's last header. */
static bool find_last_copy(struct image *image)
{
    uint64_t claimed = header_claimed_pages(copy_at(image, 0));
    if (copies_read_last(image, claimed))
        return true;
    for (uint64_t pages = MIB_PAGES; pages < device_pages(image); pages = next_round_size(pages)) {
        if (copies_read_last(image, pages))
            return true;
    }
    return copies_read_last(image, device_pages(image));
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
    if (in_doubt && !copies_read_last(image, device_pages(image)))
        memset(copy_at(image, 1), 0, PAGE_BYTES);
    return 0;
}

int copies_read(struct image *image, struct cause *cause)
{
    if (device_pages(image) == 0)
        return cause_set(cause, -ERR_NOT_IMAGE,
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
    bool last_says_more = first == -ERR_NOT_IMAGE && header_decode(copy_at(image, 1), &last, NULL);
    return header_decode(copy_at(image, last_says_more), &image->header, cause);
}

/* Keys */

int copies_adopt(struct image *image, const struct header *header, const uint8_t *master)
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

/* Of two images' headers, the one that belongs here has the key to a superblock. To validity the
 * other would be to overwrite the only copy of that key. */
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
    return cause_set(cause, -ERR_WRONG_SECRET,
                     "one copy of the header is another image's, and the secret opens only that");
}

static int unlock_with(struct image *image, const struct header *header,
                       const struct secret *secret, struct cause *cause)
{
    CLEANUP(secret_free_at) uint8_t *master = secret_alloc(CRYPTO_KEY_SIZE);
    if (!master)
        return -ENOMEM;
    TRY(header_unlock(header, secret, master, image->opener, cause));
    TRY(check_belongs(image, header, master, cause));
    return copies_adopt(image, header, master);
}

static int unlock_either_copy(void *context, const struct secret *secret, struct cause *cause)
{
    struct image *image = context;
    struct cause first = {""};
    int result = unlock_with(image, &image->header, secret, &first);
    struct header rival;
    if (result == 0 ||
        (copy_is_rival(image, 1, &rival) && unlock_with(image, &rival, secret, NULL) == 0))
        return 0;
    return cause_set(cause, result, "%s", first.text);
}

int image_unlock(struct image *image, const struct secret *secret, struct cause *cause)
{
    return secret_try(secret, unlock_either_copy, image, cause);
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
    for (unsigned i = 0; i < HEADER_COPIES; i++) {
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

int image_replace_header(struct image *image, const struct header *header)
{
    /* Otherwise the first write could tear the only copy that the caller's secret opens. */
    TRY(image_write_header(image));
    image->header = *header;
    return image_write_header(image);
}

int image_restore_header(struct image *image, const struct header *header, const uint8_t *master)
{
    TRY(copies_adopt(image, header, master));
    copy_read(image, 1, header->geometry.pages - 1); /* if that fails, it is written all the same */
    return image_write_header(image);
}

int image_settle_header(struct image *image)
{
    struct header rival;
    bool split = copy_is_rival(image, 0, &rival) || copy_is_rival(image, 1, &rival);
    return split ? image_write_header(image) : 0;
}

/* Only the headers say how far an old image reaches, so they stay until its end is erased: a second
 * try must find it too. They go before the new image starts, so as not to describe its pages. */
int copies_erase(struct image *image, uint64_t new_pages, const struct progress *progress)
{
    struct device *device = image->medium.device;
    bool found = copies_read(image, NULL) == 0;
    memset(image->copies, 0, HEADER_COPIES * PAGE_BYTES);
    uint64_t last = image->header.geometry.pages - 1;
    /* A file is about to be cut, and zeros reach its old pages only if the host overwrites. */
    if (found && (device->fixed_size || host_write_policy(image) != HOST_COPIES_ON_WRITE)) {
        TRY(device_zero(device, new_pages, min_u64(last, device_pages(image)), progress));
        TRY(device->flush(device));
    }
    if (found && last < device_pages(image))
        TRY(copy_write(image, 1, last));
    return device_pages(image) ? copy_write(image, 0, 0) : 0;
}
