/* What a new image must be, whoever makes it. */
#ifndef FS_LIBRARY_NEW_IMAGE_H
#define FS_LIBRARY_NEW_IMAGE_H

#include "fs/format/geometry.h"

/* Derives a geometry, or returns -EINVAL with the cause. This is stricter than the format. */
int new_image_check_geometry(struct geometry *geometry, struct cause *cause);

#endif
