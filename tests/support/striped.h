/* A final image as it looks without the key: two headers, random pages, hashes and parity. */
#ifndef TESTS_SUPPORT_STRIPED_H
#define TESTS_SUPPORT_STRIPED_H

#include "fs/format/stripes.h"
#include "tests/support/support.h"

/* The same arguments give the same bytes. Sets `stripes`. Aborts on failure. */
struct memory_device *striped_new(uint32_t mib, uint32_t parity_rows, struct stripes *stripes);

#endif
