/* The two copies of an image's header: finding them, unlocking one, and writing both. */
#ifndef FS_IMAGE_COPIES_H
#define FS_IMAGE_COPIES_H

#include "fs/format/header.h"

enum { HEADER_COPIES = 2 };

struct image;

/* Completes image->medium. Fails as header_unlock does, and may then be tried again. */
int image_unlock(struct image *image, const struct secret *secret, struct cause *cause);

/* Whether stored copy 0 or 1 is, to the byte, image->header. */
bool image_copy_is_current(const struct image *image, unsigned copy);
/* Makes both copies image->header, durably, and so that a power cut always leaves one whole. */
int image_write_header(struct image *image);
/* Does that only if an interrupted change of passphrase has left two different, sound copies. The
 * passphrase that unlocked the image is the one that stays. */
int image_settle_header(struct image *image);
/* Changes the holders or the cost. After a power cut, the header that unlocked the image is whole,
 * or the new one is. */
int image_replace_header(struct image *image, const struct header *header);
/* Unlocks an image from image_open_bare with this header, and writes it. */
int image_restore_header(struct image *image, const struct header *header, const uint8_t *master);

/* Steps of image_open and image_create. */

/* Sets image->copies and image->header. Either copy is enough. Fails as header_decode does. */
int copies_read(struct image *image, struct cause *cause);
/* If the page before `pages` is the last copy of an image that long, makes it image->header. */
bool copies_read_last(struct image *image, uint64_t pages);
/* Makes this the image's header and master key, in memory. */
int copies_adopt(struct image *image, const struct header *header, const uint8_t *master);
/* Durably zeroes the headers of any image that the device holds, and all of that image that a new
 * one of `new_pages` will not cover. */
int copies_erase(struct image *image, uint64_t new_pages, const struct progress *progress);

#endif
