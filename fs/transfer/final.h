/*
 * Makes a final image: "Final images" in docs/format.md.
 *
 * Its size is known only once its contents are objects. So they are first stored in a volume on a
 * scratch file, and from there laid out in the least image that holds them.
 */
#ifndef FS_TRANSFER_FINAL_H
#define FS_TRANSFER_FINAL_H

#include "fs/image/image.h"
#include "fs/transfer/tree/file_tree.h"

struct final_plan {
    const char *path;
    bool overwrite;      /* as for image_create */
    const char *scratch; /* a directory with room for the contents once more */
    /* Gives the cost, the salt, the holders and geometry.times. */
    const struct header *header;
    const uint8_t *master;
    unsigned parity_percent; /* up to PARITY_PERCENT_MAX */
    const struct progress *progress;
};

/* Writes the image of a tree, which it walks twice, and makes it durable. The image is left open
 * and unlocked, as by its holder if it has just one with no label. -ERR_DAMAGED is for damage in
 * the source. */
int final_write(struct file_tree *source, const struct final_plan *plan, struct image **image,
                struct cause *cause);

#endif
