/*
 * The one pass over a final image that writing, checking and mending share. It takes the image a
 * band of adjacent stripes at a time, so that its reads are long and its memory is fixed.
 */
#ifndef FS_PARITY_BANDS_H
#define FS_PARITY_BANDS_H

#include "fs/device/device.h"
#include "fs/parity/code.h"

/* Each array has one page for each of the band's stripes. */
struct band {
    uint32_t first;
    uint32_t count;
    uint8_t *hashes; /* hash pages for what was read, not yet finished */
    uint8_t *stored_hashes[HASH_ROWS];
    struct syndromes syndromes;
};

struct band_pass {
    struct device *device; /* pages past its end count as zeros */
    const struct stripes *stripes;
    /* For an image that is being made: the page that both its headers are to be. Only its data rows
     * are then read, so the syndromes are their parity. */
    const uint8_t *new_header;
    bool summed; /* the first syndrome is the sum of them all, and the others are zero */
    const struct progress *progress;
    const char *task;
    /* Is given each band in order, in the caller's thread, while nothing else uses the device. It
     * may change the band's pages. */
    int (*visit)(struct band_pass *pass, struct code *code, const struct band *band);
};

int band_pass_run(struct band_pass *pass);

/* Sets the band's hashes for one row, from its `count` pages. */
void band_hash_row(const struct band *band, const struct stripes *stripes, unsigned row,
                   const uint8_t *pages);

/* device_read, with zeros for the pages past the device's end. */
int read_or_pad(struct device *device, uint64_t page, uint32_t pages, uint8_t *data);

#endif
