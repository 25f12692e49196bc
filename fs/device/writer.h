/* Gathers scattered writes into few, sorted device calls, within a fixed amount of scratch memory.
 */
#ifndef FS_DEVICE_WRITER_H
#define FS_DEVICE_WRITER_H

#include "fs/device/device.h"
#include "fs/format/medium.h"
#include "fs/util/vector.h"

/* The extents for one device call. All zero is an empty list. */
struct extents {
    VECTOR(struct extent) list;
    bool failed; /* an addition found no memory, so the call will give -ENOMEM */
};

void extents_free(struct extents *extents);
/* Appends an extent, or lengthens the last. */
void extents_add(struct extents *extents, uint64_t page, uint32_t pages, const uint8_t *data);
/* Gives every extent to one device_read, and empties the list. */
int extents_read(struct device *device, struct extents *extents);

struct writer {
    const struct medium *medium;
    uint8_t *scratch;
    uint32_t scratch_pages; /* at least a group, and at least a table */
    uint32_t scratch_used;
    struct extents reads;  /* into the scratch memory, before any write */
    struct extents writes; /* their memory must last until they are drained */
};

int writer_init(struct writer *writer, const struct medium *medium);
/* Drops what has not been drained. */
void writer_free(struct writer *writer);

/* Lends scratch memory until the next drain. Drains first if there is too little left. */
int writer_reserve(struct writer *writer, uint32_t pages, uint8_t **data);
/* Queues filler for any number of pages. */
int writer_fill(struct writer *writer, uint64_t page, uint64_t pages);
/* Writes all that is queued. */
int writer_drain(struct writer *writer);

#endif
