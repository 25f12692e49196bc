/*
 * The hashes and the parity of a final image: writing them, and finding and mending decay by them.
 * Nothing here takes a key, and memory does not grow with the image. A bad sector counts as zeros.
 */
#ifndef FS_PARITY_PARITY_H
#define FS_PARITY_PARITY_H

#include "fs/device/device.h"
#include "fs/format/stripes.h"

/* Writes the hash and parity rows for the data rows that the device holds, as they will be once
 * `header` is its first and last page. Does not flush. */
int parity_write(struct device *device, const struct stripes *stripes,
                 const uint8_t header[PAGE_BYTES], const struct progress *progress);

/* Finds the stripes of a final image that may have lost either end. Fails, with the cause, as
 * header_decode does; with -ERR_NOT_IMAGE for an image that is not final; and with -ERR_TRUNCATED
 * for one that is cut off before its hashes. */
int parity_locate(struct device *device, const struct progress *progress, struct stripes *stripes,
                  struct cause *cause);

/* What can be wrong with a page, by the steps under "Hash pages" in docs/format.md. */
enum flaw { FLAW_HASHES_DAMAGED, FLAW_HASHES_WRONG, FLAW_DECAYED, FLAW_PARITY_WRONG };

struct parity_check {
    struct device *device;
    const struct stripes *stripes;
    /* Writes, durably, each page that can be mended. It writes over nothing that is sound, so it
     * may be cut short at any point. The device must be as long as the image. */
    bool mend;
    const struct progress *progress;
    /* May be NULL. Is told of each flaw as it was before any mending, stripe by stripe. */
    void (*on_flaw)(void *context, enum flaw flaw, uint64_t page);
    void *context;
    /* Checks every hash, but only the sum of each stripe's equations, for a fraction of the work.
     * Accidents do not cancel out in it, though a forger's changes could. Not with `mend`. */
    bool summed;

    /* Set by parity_check, in pages. */
    uint64_t flawed;
    uint64_t mendable;
};

int parity_check(struct parity_check *check);

#endif
