/*
 * The marker that stands in place of an image's headers while it is partly old and partly new.
 *
 * It is a header with a feature that no reader accepts, so every release refuses the image. It
 * takes only the first sector of the page, so that a power cut keeps or loses it whole.
 */
#ifndef FS_REPLICA_MARKER_H
#define FS_REPLICA_MARKER_H

#include "fs/device/device.h"
#include "fs/format/header.h"

enum { MARKER_PATH_BYTES = 304 };

struct marker {
    uint64_t pages;     /* of the new image */
    uint64_t old_pages; /* of what was there before; those past the new image are to be erased */
    uint8_t salt[CRYPTO_SALT_SIZE];   /* which volume the new image is of */
    uint8_t filler[CRYPTO_HASH_SIZE]; /* of the new image, as reformat_hash_filler gives it */
    /* Opens the update that completes the image. All zero if there is none. */
    uint8_t key[CRYPTO_KEY_SIZE];
    char path[MARKER_PATH_BYTES]; /* where the update was put; may be empty */
};

/* Whether a page holds a marker. */
bool marker_decode(const uint8_t page[PAGE_BYTES], struct marker *marker);

/* Returns 1 if the device has a marker, and 0 if it starts with a sound header. The last marker
 * stands in for a first that is damaged. Fails with -ERR_NOT_IMAGE if there is neither header nor
 * marker, -ERR_TRUNCATED if the device is too short for its marker, and -EEXIST if the start of a
 * marked device has been overwritten. */
int marker_find(struct device *device, struct marker *marker);

/* Durably marks both ends. After a failure the device may or may not be marked. */
int marker_set(struct device *device, const struct marker *marker);

/* For when every other page is written: erases what is left of the old image, makes all durable,
 * and then gives the image its first and last page, which are consecutive at `ends`. */
int marker_lift(struct device *device, const struct marker *marker, const uint8_t *ends);

#endif
