/* Says what a file is when it is not a whole image, and how to get at an image inside it. */
#ifndef FS_CLI_RECOGNISE_H
#define FS_CLI_RECOGNISE_H

#include "fs/image/image.h"

/* What image_open was asked to open, and refused. */
struct refused {
    const char *path;
    uint64_t start;
    const char *option; /* the name of the verb's option for `start`, or NULL */
};

/* These rewrite the cause that image_open set, if they know better. They only read. */

/* For -ERR_NOT_IMAGE: a partitioned disk, a container, a later part of a split copy, or whatever
 * libmagic knows. */
void recognise_other_kind(const struct refused *file, struct cause *cause);
/* For -ERR_TRUNCATED. Returns whether it is the first part of a split copy. */
bool recognise_first_part(const struct refused *file, struct cause *cause);

#endif
