/* Forged images in memory, under one fixed key, for the unit tests. */
#ifndef TESTS_SUPPORT_SPECIMEN_H
#define TESTS_SUPPORT_SPECIMEN_H

#include "fs/verify/verify.h"
#include "tests/support/forge.h"
#include "tests/support/support.h"
#include "tests/support/unit.h"

/* So few groups that the sample overflows them, and so little inline that it has every body. */
struct geometry crowded_geometry(void);

struct image *specimen_new(struct geometry geometry, const char *forgery);
/* Opens a copy of an image's bytes, which may have been changed since it was opened. */
struct image *specimen_copy(const struct image *image);
struct image *specimen_open(struct memory_device *memory);
/* The same, with the key of another image. */
struct image *specimen_open_like(struct memory_device *memory, const struct image *other);

static inline uint8_t *specimen_page(const struct image *image, uint64_t page)
{
    return memory_page(medium_memory(&image->medium), page);
}

/* The verification is to be freed. `options` may be NULL. */
struct verification specimen_verify(const struct image *image,
                                    const struct verify_options *options);
enum verdict specimen_verdict(const struct image *image);
/* For each page of a sound image, its enum page_use. To be freed. */
uint8_t *specimen_uses(const struct image *image);

#endif
