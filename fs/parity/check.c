/* Judges each stripe by its hashes and its syndromes, and mends it. */
#include "fs/parity/bands.h"
#include "fs/parity/parity.h"
#include "fs/util/cleanup.h"
#include "fs/util/hash.h"

#include <errno.h>
#include <string.h>

struct checker {
    struct band_pass pass;
    struct parity_check *check;
    uint8_t *page; /* for reading one */
    uint8_t hash_of_zeros[PAGE_HASH_BYTES];
};

struct stripe {
    struct checker *checker;
    const struct stripes *stripes;
    struct code *code;
    uint32_t number;
    uint8_t *hashes; /* of its pages as they were read */
    struct syndromes syndromes;

    uint8_t *reference; /* its first sound hash page, or NULL */
    bool foreign;       /* it holds a hash page of another image */
    uint8_t damaged_rows[HASH_ROWS];
    unsigned damaged; /* hash pages */
    uint8_t lost_rows[ROWS];
    unsigned lost; /* data and parity pages */
};

static uint64_t page_in(const struct stripe *stripe, unsigned row)
{
    return stripe_page(stripe->stripes, stripe->number, row);
}

static void report(const struct stripe *stripe, enum flaw flaw, unsigned row)
{
    struct parity_check *check = stripe->checker->check;
    check->flawed++;
    if (check->on_flaw)
        check->on_flaw(check->context, flaw, page_in(stripe, row));
}

static void judge_hash_page(struct stripe *stripe, unsigned row, uint8_t *page)
{
    struct stripes owner;
    bool whole = hash_page_decode(page, page_in(stripe, row), &owner);
    if (!whole || !stripes_equal(&owner, stripe->stripes)) {
        stripe->foreign |= whole;
        stripe->damaged_rows[stripe->damaged++] = row;
        report(stripe, FLAW_HASHES_DAMAGED, row);
    } else if (!stripe->reference) {
        stripe->reference = page;
    } else if (memcmp(page, stripe->reference, PAGE_BYTES) != 0) {
        report(stripe, FLAW_HASHES_WRONG, row);
    }
}

static bool was_read_as_zeros(const struct stripe *stripe, unsigned row)
{
    return memcmp(stripe->hashes + hash_offset(stripe->stripes, row),
                  stripe->checker->hash_of_zeros, PAGE_HASH_BYTES) == 0;
}

/* Without hashes to go by, a page of zeros is the only one that is known to be wrong. */
static void find_lost_pages(struct stripe *stripe)
{
    for (unsigned row = 0; row < ROWS; row++) {
        if (row_kind(stripe->stripes, row) == ROW_HASH)
            continue;
        size_t at = hash_offset(stripe->stripes, row);
        const uint8_t *hash = stripe->hashes + at;
        if (stripe->reference && memcmp(hash, stripe->reference + at, PAGE_HASH_BYTES) != 0) {
            stripe->lost_rows[stripe->lost++] = row;
            report(stripe, FLAW_DECAYED, row);
        } else if (!stripe->reference && was_read_as_zeros(stripe, row)) {
            stripe->lost_rows[stripe->lost++] = row;
        }
    }
}

static bool equation_holds(const struct stripe *stripe, unsigned equation)
{
    return bytes_trim(syndrome(stripe->syndromes, equation), PAGE_BYTES) == 0;
}

/* Leaves the right bytes of lost page i in place of syndrome i, and their hash in `hashes`. */
static int solve(struct stripe *stripe)
{
    struct checker *checker = stripe->checker;
    code_solve(stripe->code, stripe->lost_rows, stripe->lost, stripe->syndromes);
    for (unsigned i = 0; i < stripe->lost; i++) {
        unsigned row = stripe->lost_rows[i];
        uint8_t *right = syndrome(stripe->syndromes, i);
        /* A sector that was bad may read well this time, and its bytes would cancel out. */
        if (!was_read_as_zeros(stripe, row)) {
            TRY(read_or_pad(checker->pass.device, page_in(stripe, row), 1, checker->page));
            for (size_t at = 0; at < PAGE_BYTES; at++)
                right[at] ^= checker->page[at];
        }
        page_hash(right, stripe->hashes + hash_offset(stripe->stripes, row));
    }
    return 0;
}

static int put_page(const struct stripe *stripe, unsigned row, uint8_t *page)
{
    struct parity_check *check = stripe->checker->check;
    check->mendable++;
    struct extent extent = {page_in(stripe, row), 1, page};
    return check->mend ? check->device->write(check->device, &extent, 1) : 0;
}

static int mend_hash_pages(const struct stripe *stripe)
{
    for (unsigned i = 0; i < stripe->damaged; i++)
        TRY(put_page(stripe, stripe->damaged_rows[i], stripe->reference));
    return 0;
}

static int mend_lost_pages(const struct stripe *stripe)
{
    for (unsigned i = 0; i < stripe->lost; i++) {
        size_t at = hash_offset(stripe->stripes, stripe->lost_rows[i]);
        if (memcmp(stripe->hashes + at, stripe->reference + at, PAGE_HASH_BYTES) == 0)
            TRY(put_page(stripe, stripe->lost_rows[i], syndrome(stripe->syndromes, i)));
    }
    return 0;
}

static int settle_by_hashes(struct stripe *stripe)
{
    TRY(mend_hash_pages(stripe));
    if (stripe->lost > stripe->stripes->parity_rows)
        return 0;
    if (stripe->lost) {
        TRY(solve(stripe));
        return mend_lost_pages(stripe);
    }
    for (unsigned i = 0; i < stripe->stripes->parity_rows; i++)
        if (!equation_holds(stripe, i))
            report(stripe, FLAW_PARITY_WRONG, parity_row(stripe->stripes, i));
    return 0;
}

/* The equations that the lost pages leave over stand in for the hashes. Beside another image's hash
 * page it may be the header that is out of place, and then the new mark would be wrong. */
static int settle_by_parity(struct stripe *stripe)
{
    struct parity_check *check = stripe->checker->check;
    if (stripe->foreign || stripe->lost >= stripe->stripes->parity_rows)
        return 0;
    TRY(solve(stripe));
    for (unsigned i = stripe->lost; i < stripe->stripes->parity_rows; i++)
        if (!equation_holds(stripe, i))
            return 0;
    check->flawed += stripe->lost;
    hash_page_finish(stripe->stripes, stripe->number, stripe->hashes);
    stripe->reference = stripe->hashes;
    TRY(mend_hash_pages(stripe));
    /* A page that is torn is no longer zeros, and only a hash would show it. */
    if (check->mend && stripe->lost)
        TRY(check->device->flush(check->device));
    return mend_lost_pages(stripe);
}

static int check_band(struct band_pass *pass, struct code *code, const struct band *band)
{
    for (uint32_t i = 0; i < band->count; i++) {
        size_t at = (size_t)i * PAGE_BYTES;
        struct stripe stripe = {
            .checker = CONTAINER_OF(pass, struct checker, pass),
            .stripes = pass->stripes,
            .code = code,
            .number = band->first + i,
            .hashes = band->hashes + at,
            .syndromes = {band->syndromes.sums + at, band->syndromes.stride},
        };
        for (unsigned copy = 0; copy < HASH_ROWS; copy++)
            judge_hash_page(&stripe, hash_row(pass->stripes, copy), band->stored_hashes[copy] + at);
        find_lost_pages(&stripe);
        TRY(stripe.reference ? settle_by_hashes(&stripe) : settle_by_parity(&stripe));
    }
    return 0;
}

int parity_check(struct parity_check *check)
{
    AUTO_FREE uint8_t *page = pages_alloc(1);
    if (!page)
        return -ENOMEM;
    struct checker checker = {
        .pass = {.device = check->device,
                 .stripes = check->stripes,
                 .summed = check->summed,
                 .progress = check->progress,
                 .task = check->mend ? "mending" : "checking parity",
                 .visit = check_band},
        .check = check,
        .page = page,
    };
    page_hash(memset(page, 0, PAGE_BYTES), checker.hash_of_zeros);
    check->flawed = check->mendable = 0;
    TRY(band_pass_run(&checker.pass));
    return check->mend && check->mendable ? check->device->flush(check->device) : 0;
}
