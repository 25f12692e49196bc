/* What the libFuzzer targets share. Each seals its input itself, so as to reach the parsers. */
#ifndef TESTS_FUZZ_FUZZ_H
#define TESTS_FUZZ_FUZZ_H

#include "tests/support/support.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

#define CHECK(condition) ((condition) ? (void)0 : __builtin_trap())

struct geometry fuzz_geometry(void);

/* A small store with a few objects in it, at rest, and the same on every call. Never freed. */
const struct medium *fuzz_medium(void);

/* Reads all that a store claims to have, changes it, and sees that it comes to rest. Damage may be
 * reported at any point. */
void fuzz_use_store(const struct medium *medium);

#endif
