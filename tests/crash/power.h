/* A device that knows what a power cut could leave of it. */
#ifndef TESTS_CRASH_POWER_H
#define TESTS_CRASH_POWER_H

#include "fs/util/vector.h"
#include "tests/support/support.h"

/* The flushes of docs/journal.md, told apart by what was written before them. */
enum flush_kind {
    FLUSH_NONE,
    FLUSH_INTENT,
    FLUSH_DIRECT,
    FLUSH_COMMIT,
    FLUSH_IN_PLACE,
    FLUSH_CANCEL,
    FLUSH_ERASE,
    FLUSH_RECOVERY,
    FLUSH_KINDS,
};

struct pending_page {
    uint64_t page;
    uint8_t data[PAGE_BYTES];
};

struct power {
    struct device device;
    struct medium medium; /* on this device */
    uint8_t *current;
    uint8_t *durable;
    VECTOR(struct pending_page) pending; /* every page written since the last flush */
    enum flush_kind next_flush;
    enum flush_kind ignored; /* returns success without flushing */
    void (*after_write)(void *context);
    void *context;
};

/* Borrows the keys. Holds nothing useful until power_load or power_inherit. */
void power_init(struct power *power, const struct medium *like);
void power_free(struct power *power);
/* Starts from an image that is all durable. */
void power_load(struct power *power, const uint8_t *image);
/* Starts as the next process would, if the one that uses `from` were killed now. */
void power_inherit(struct power *power, const struct power *from);

/* Which of the pending writes a cut keeps. */
enum cut {
    CUT_KEEP_ALL,
    CUT_KEEP_NONE,
    CUT_KEEP_ONE,
    CUT_LOSE_ONE,
    CUT_LOSE_FIRST,
    CUT_KEEP_LAST,
    CUT_PAGES,
    CUT_SECTORS,
    CUTS,
};

/* Writes out what the device would hold after a cut now. */
void power_cut(const struct power *power, enum cut cut, struct rng *rng, uint8_t *image);

#endif
