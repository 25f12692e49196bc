/* What sha256sum prints for an image. It needs no key. */
#ifndef FS_READER_IMAGE_DIGEST_H
#define FS_READER_IMAGE_DIGEST_H

#include "crypto/digest.h"
#include "fs/image/image.h"

/* Of the whole file or, on a block device or at an offset, of the image's pages alone. A bad sector
 * is an error. */
int image_digest(const struct image *image, uint8_t digest[DIGEST_SIZE],
                 const struct progress *progress);

#endif
