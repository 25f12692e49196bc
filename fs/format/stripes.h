/*
 * The rows and stripes of a final image, and its hash pages: "Final images" in docs/format.md.
 *
 * The image is ROWS rows of equal length, and a stripe is the pages that lie one above another. So
 * a stretch of lost pages takes few from any one stripe.
 */
#ifndef FS_FORMAT_STRIPES_H
#define FS_FORMAT_STRIPES_H

#include "fs/format/ref.h"

enum {
    ROWS = 256,
    HASH_ROWS = 4,
    PARITY_ROWS_MAX = 126,
    PARITY_PERCENT_DEFAULT = 5,
    PARITY_PERCENT_MAX = 100,
    STRIPES_MIN = 2,
    PAGE_HASH_BYTES = 16,
    MARK_BYTES = 12,
};

struct stripes {
    uint32_t count; /* which is also the pages in a row */
    uint32_t parity_rows;
    uint8_t mark[MARK_BYTES]; /* tells this image's hash pages from another's */
};

enum row_kind { ROW_DATA, ROW_HASH, ROW_PARITY };

/* The rows that are not data lie together, before the last: two of hashes, the parity, and two more
 * of hashes. So a stretch that parity can mend never takes all the hashes. */
static inline unsigned first_hash_row(uint32_t parity_rows)
{
    return ROWS - 1 - HASH_ROWS - parity_rows;
}

static inline unsigned hash_row(const struct stripes *stripes, unsigned copy)
{
    return first_hash_row(stripes->parity_rows) + copy +
           (copy < HASH_ROWS / 2 ? 0 : stripes->parity_rows);
}

static inline unsigned parity_row(const struct stripes *stripes, unsigned index)
{
    return first_hash_row(stripes->parity_rows) + HASH_ROWS / 2 + index;
}

static inline uint64_t stripe_page(const struct stripes *stripes, uint32_t stripe, unsigned row)
{
    return (uint64_t)row * stripes->count + stripe;
}

enum row_kind row_kind(const struct stripes *stripes, unsigned row);

/* The fewest rows that give this much parity, as a share of the data rows. */
uint32_t parity_rows_for(unsigned percent);
/* The number of stripes after this one on the ladder of sizes. */
uint32_t stripes_next_size(uint32_t count);

/* Where a hash page has the hash of a data or parity row. */
size_t hash_offset(const struct stripes *stripes, unsigned row);
void page_hash(const uint8_t page[PAGE_BYTES], uint8_t hash[PAGE_HASH_BYTES]);

/* Completes a hash page whose hashes are set. */
void hash_page_finish(const struct stripes *stripes, uint32_t stripe, uint8_t page[PAGE_BYTES]);
/* Whether this is a sound hash page of some image, in which it could be page `number`. If so, sets
 * that image's stripes. */
bool hash_page_decode(const uint8_t page[PAGE_BYTES], uint64_t number, struct stripes *stripes);

bool stripes_equal(const struct stripes *a, const struct stripes *b);

#endif
