/*
 * Storage, behind four callbacks, so that tests can cut its power.
 *
 * A write is seen by later reads at once, but is durable only after a flush. Until then a power
 * cut may keep or lose any 512-byte sector of it. Reads may run in any thread at any time; writes
 * and flushes come from one thread at a time. Every buffer is aligned to a page.
 */
#ifndef FS_DEVICE_DEVICE_H
#define FS_DEVICE_DEVICE_H

#include "fs/format/ref.h"
#include "fs/util/report.h"

/* NOLINTNEXTLINE(clang-analyzer-optin.performance.Padding): initializers give this order */
struct extent {
    uint64_t page;
    uint32_t pages;
    uint8_t *data;
    bool afresh; /* for a read: from the medium itself, as far as a cache can be passed by */
};

/* The extents of one call do not overlap, and are transferred in any order. */
struct device {
    int (*read)(struct device *device, const struct extent *extents, size_t count);
    int (*write)(struct device *device, const struct extent *extents, size_t count);
    int (*flush)(struct device *device);
    void (*close)(struct device *device);
    uint64_t bytes;
    bool fixed_size; /* a block device, which may be longer than its image */

    /* NULL unless another process could write here too. Called like `write`. */
    int (*check)(struct device *device);
    int (*release)(struct device *device);

    bool thin; /* a scratch file that nobody will see, whose free pages are best left unwritten */
};

/*
 * Reads as `read` does, but gives a bad sector as zeros: a page that fails again and again, on a
 * device that still reads others. Zeros fail to authenticate, as a flipped bit does, so above here
 * all damage is -ERR_DAMAGED, and -EIO means that the device has failed. Only what cannot
 * authenticate what it reads, such as a copy made without the key, calls `read` itself.
 */
int device_read(struct device *device, const struct extent *extents, size_t count);

/* The last pages of the journal, in which a device may show other writers that it is in use. */
#define LEASE_PAGES 2u

/* Whether the image is still as this process left it, and still has a name. Writes nothing that
 * lasts. Fails as lease.h says. */
static inline int device_check(struct device *device)
{
    return device->check ? device->check(device) : 0;
}

/* The same, for a writer that has finished for now: durably erases its signs of use. */
static inline int device_release(struct device *device)
{
    return device->release ? device->release(device) : 0;
}

/* Writes zeros from page `start` up to `end`, if that is further. Does not flush. */
int device_zero(struct device *device, uint64_t start, uint64_t end,
                const struct progress *progress);

/* What a device returns for its host's errno: that, negated, if it names a cause outside the image,
 * such as a full disk or a lost connection, and otherwise -EIO. */
int device_error(int number);

/* A device on an open file or block device. It owns `fd` from here on, even if this fails. */
int device_from_fd(int fd, struct device **device);
/* Makes such a device, while it is new, start this far in. What is left is like a block device. */
void device_skip(struct device *device, uint64_t bytes);

/* The pages in a huge page of memory. A transfer with one is quicker, as it is one segment. */
#define HUGE_PAGES 512u

/* Page-aligned memory, to be given to free. NULL if there is none. A multiple of HUGE_PAGES asks
 * the kernel for huge pages. */
uint8_t *pages_alloc(size_t pages);

#endif
