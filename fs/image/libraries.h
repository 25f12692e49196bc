/* Whether this system's cryptographic libraries may be trusted with an image. */
#ifndef FS_IMAGE_LIBRARIES_H
#define FS_IMAGE_LIBRARIES_H

#include "fs/util/report.h"

/* crypto_selftest, with a cause that says what to do. Call it before any key is used. */
int image_check_libraries(struct cause *cause);

#endif
