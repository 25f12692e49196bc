/*
 * The few pages by which a writer can tell that another has been at an image, and what it expects
 * to find in each. lease.c draws the conclusions.
 */
#ifndef FS_IMAGE_LEASE_PAGES_H
#define FS_IMAGE_LEASE_PAGES_H

#include "fs/device/device.h"
#include "fs/format/medium.h"
#include "fs/image/device_stack.h"

/* In the order of their pages. */
enum watched {
    FIRST_HEADER,
    FIRST_SUPERBLOCK,
    CHAIN_START,
    REQUEST, /* the token of the last writer to ask for the image */
    OWNER,   /* the token of the writer that has it */
    LAST_SUPERBLOCK,
    LAST_HEADER,
    WATCHED,
};

/* Sets of those, with a bit for each. */
enum {
    WATCH_REQUEST = 1 << REQUEST,
    WATCH_OWNER = 1 << OWNER,
    WATCH_TOKENS = WATCH_REQUEST | WATCH_OWNER,
    WATCH_STORE = 1 << FIRST_SUPERBLOCK | 1 << CHAIN_START | 1 << LAST_SUPERBLOCK,
    WATCH_HEADERS = 1 << FIRST_HEADER | 1 << LAST_HEADER,
};

/* A token is random, but for one bit that says whether its writer's stack is exposed. Its page is
 * filler, with the token XORed into the first bytes: it lies in one sector, and so cannot tear. */
enum { TOKEN_BYTES = 16 };

enum page_content { PAGE_FILLER, PAGE_OWN_TOKEN, PAGE_LOCAL_TOKEN, PAGE_EXPOSED_TOKEN, PAGE_OTHER };

struct watch {
    struct device *device;
    const struct medium *medium; /* for the geometry and keys */
    const struct device_stack *stack;
    uint8_t token[TOKEN_BYTES];
    uint8_t *expected;   /* WATCHED pages */
    uint8_t *found;      /* WATCHED pages, as last read */
    unsigned unreadable; /* pages that could not be noted, and so are not compared */
};

/* The watch is to be freed whatever the result. */
int watch_init(struct watch *watch, const struct medium *medium, const struct device_stack *stack);
void watch_free(struct watch *watch);

/* Expects these pages to stay as they are now. */
void watch_note(struct watch *watch, unsigned pages);
/* Reads these pages past every cache. Returns the set of those that are not as expected. */
int watch_compare(struct watch *watch, unsigned pages);
/* A checksum of the whole journal, but for any tokens. */
int watch_sum_journal(const struct watch *watch, uint64_t *sum);

/* The set of watched pages that some extents cover. */
unsigned watch_covered(const struct watch *watch, const struct extent *extents, size_t count);
/* Expects what these extents are about to write. */
void watch_follow(struct watch *watch, const struct extent *extents, size_t count);
/* Turns this writer's own tokens into filler, in extents that were read. Changes no state. */
void watch_hide_tokens(const struct watch *watch, const struct extent *extents, size_t count);

/* What a page of the journal is expected to hold, and what it held when last read. */
enum page_content watch_expected(const struct watch *watch, enum watched page);
enum page_content watch_found(const struct watch *watch, enum watched page);

/* Writes this writer's token, or filler, and expects it. Other machines see it on return. */
int watch_put(struct watch *watch, enum watched page, enum page_content content);

#endif
