#include "fs/verify/verify.h"

#include "fs/reader/group_reader.h"
#include "fs/verify/bodies.h"
#include "fs/verify/decay.h"
#include "fs/verify/page_pass.h"

#include <errno.h>
#include <string.h>

enum { MEMORY_DEFAULT = 96 << 20 };

static void page_pass_free(struct page_pass *pass)
{
    placer_free(&pass->placer);
    table_tree_free(&pass->tree);
    source_close(&pass->source);
    bad_sectors_free(&pass->bad_sectors);
    free(pass->scratch);
}

static int check_region(struct page_pass *pass, enum page_use use, uint64_t page, uint64_t end)
{
    while (page < end) {
        uint32_t pages = min_u64(end - page, pass->source.geometry->group_pages);
        TRY(medium_read(pass->source.medium, page, pages, pass->scratch));
        TRY(page_pass_filler(pass, use, page, pages, pass->scratch));
        page += pages;
    }
    return 0;
}

static int check_header(struct page_pass *pass, unsigned copy)
{
    uint64_t page = copy ? pass->source.geometry->pages - 1 : 0;
    page_pass_account(pass, USE_HEADER, page, 1);
    if (image_copy_is_current(pass->image, copy))
        return 0;
    TRY(medium_read(&pass->medium, page, 1, pass->scratch)); /* to notice a bad sector */
    header_encode(&pass->image->header, pass->scratch);
    return page_pass_wrong(pass, PROBLEM_HEADER_DIFFERS, page, pass->scratch);
}

static int check_superblock(struct page_pass *pass, unsigned copy)
{
    const struct medium *medium = pass->source.medium;
    uint64_t page = superblock_page(&medium->geometry, copy);
    uint8_t *stored = pass->scratch;
    uint8_t *right = stored + PAGE_BYTES;
    page_pass_account(pass, USE_SUPERBLOCK, page, 1);
    TRY(medium_read(medium, page, 1, stored));
    superblock_seal(medium, copy, &pass->verified->totals, right);
    if (memcmp(stored, right, PAGE_BYTES) == 0)
        return 0;
    bool authentic = superblock_unseal(medium, copy, stored, &(struct superblock){0}) == 0;
    return page_pass_wrong(pass, authentic ? PROBLEM_SUPERBLOCK_WRONG : PROBLEM_SUPERBLOCK_DAMAGED,
                           page, right);
}

static int check_parity(struct page_pass *pass)
{
    const struct geometry *geometry = pass->source.geometry;
    if (!geometry->final)
        return 0;
    page_pass_account(pass, USE_PARITY, geometry->parity_start, geometry->parity_pages);
    struct stripes stripes = header_stripes(&pass->image->header);
    struct parity_check check = {.device = pass->medium.device,
                                 .stripes = &stripes,
                                 .summed = pass->options->parity_is_own,
                                 .progress = pass->options->progress};
    return decay_check(&check, &pass->verified->findings);
}

/* Follows the table "Layout" in docs/format.md. */
static int check_layout(struct page_pass *pass)
{
    const struct geometry *geometry = pass->source.geometry;
    uint64_t journal_end = geometry->journal_start + geometry->journal_pages;
    TRY(check_region(pass, USE_FILLER, superblock_page(geometry, 0) + 1, GROUPS_START));
    TRY(page_pass_groups(pass));
    TRY(check_region(pass, USE_JOURNAL, geometry->journal_start, journal_end));
    TRY(check_region(pass, USE_FILLER, journal_end, geometry->parity_start));
    TRY(check_region(pass, USE_FILLER, geometry->parity_start + geometry->parity_pages,
                     superblock_page(geometry, 1)));
    for (unsigned copy = 0; copy < SUPERBLOCK_COPIES; copy++) {
        TRY(check_superblock(pass, copy));
        TRY(check_header(pass, copy));
    }
    return check_parity(pass);
}

/* Skips the checks that a crash or a lost block would fail by itself, as they would tell nothing
 * new. */
static void choose_checks(struct page_pass *pass)
{
    bool *skipped = pass->verified->skipped;
    bool replayed = source_is_replayed(&pass->source);
    skipped[CHECK_SUPERBLOCKS] = skipped[CHECK_TABLES] = replayed;
    skipped[CHECK_PLACEMENT] = skipped[CHECK_PADDING] = skipped[CHECK_FILLER] = replayed;
    skipped[CHECK_COUNTS] =
        replayed || pass->source.state.loose || !pass->placer.inventory.complete;
}

/* The first walk, which counts objects, notes only whether it met a problem. If it did, or if the
 * pages showed damaged data, this second walk finds the paths that are affected. */
static int name_problems(struct page_pass *pass)
{
    struct verification *verified = pass->verified;
    if (!pass->placer.suspect && !verified->faults.count)
        return 0;
    faults_sort(&verified->faults);
    struct contents_request request = {&pass->source, &verified->findings, &verified->faults,
                                       .name_links = true};
    uint64_t before = findings_total(&verified->findings);
    TRY(contents_check(&request, &verified->inventory));
    verified->contents_flawed = findings_total(&verified->findings) > before;
    bool *skipped = verified->skipped;
    skipped[CHECK_TREES] = skipped[CHECK_RECORDS] = !verified->inventory.complete;
    skipped[CHECK_BODIES] = skipped[CHECK_LINKS] = !verified->inventory.complete;
    return 0;
}

static int check_all(struct page_pass *pass)
{
    progress_show(pass->options->progress, "checking contents", 0, 0);
    source_expect_all(&pass->source);
    TRY(placer_start(&pass->placer));
    pass->verified->inventory = pass->placer.inventory;
    choose_checks(pass);
    TRY(check_layout(pass));
    pass->verified->inventory.complete &= !pass->placer.missed_some;
    const struct verification *verified = pass->verified;
    if (!verified->skipped[CHECK_COUNTS] && !verified->unreachable &&
        verified->totals.charged_pages > pass->source.geometry->capacity)
        return -ERR_OVERFULL;
    return name_problems(pass);
}

static void report_bad_sectors(struct page_pass *pass)
{
    bad_sectors_report(&pass->bad_sectors, &pass->verified->findings);
    for (int check = 0; check < CHECKS; check++)
        pass->verified->skipped[check] |= pass->hindered[check];
}

static void check_root(struct verification *verified, const uint8_t *expected)
{
    const struct ref *root = &verified->totals.root;
    verified->skipped[CHECK_ROOT] = !expected;
    if (expected && (ref_is_null(root) || memcmp(root->label, expected, LABEL_SIZE) != 0))
        findings_add(&verified->findings, PROBLEM_UNEXPECTED_ROOT, NULL);
}

static int check_choices(const struct image *image, const struct verify_options *options,
                         struct verification *verified)
{
    TRY(notes_take(image, &verified->inventory, verified->totals.charged_pages, &verified->notes));
    verified->omitted[CHECK_STRICT] = !options->strict;
    verified->skipped[CHECK_STRICT] = !verified->inventory.complete;
    if (options->strict && !notes_are_allowed(&verified->notes, options->keep))
        findings_add(&verified->findings, PROBLEM_FREE_CHOICE, NULL);
    return 0;
}

int verify_image(const struct image *image, const struct verify_options *options,
                 struct verification *verified, struct cause *cause)
{
    *verified = (struct verification){.omitted[CHECK_PARITY] = !image->medium.geometry.final};
    size_t memory = options->memory ? options->memory : MEMORY_DEFAULT;
    CLEANUP(page_pass_free)
    struct page_pass pass = {
        .image = image,
        .options = options,
        .verified = verified,
        .medium = image->medium,
        .placer = {&pass.source, {&image->medium.geometry, 2 + memory / sizeof(struct refcount)}},
        .scratch = pages_alloc(image->medium.geometry.group_pages),
    };
    pass.medium.device = bad_sectors_init(&pass.bad_sectors, image->medium.device);
    if (!pass.scratch)
        return -ENOMEM;
    TRY(source_open(&pass.source, &pass.medium, false, cause));
    pass.source.fallback = options->fallback;
    pass.placer.without_unreached = options->without_unreached;
    verified->totals.root = pass.source.state.root;
    verified->totals.loose = pass.source.state.loose;
    if (verified->totals.loose)
        findings_add(&verified->findings, PROBLEM_LOOSE, NULL);

    int error = check_all(&pass);
    if (error == -ERR_OVERFULL) {
        findings_add(&verified->findings, PROBLEM_OVER_CAPACITY, NULL);
        memset(verified->account, 0, sizeof verified->account);
        for (int check = 0; check < CHECKS; check++)
            verified->skipped[check] = true;
    } else {
        TRY(error);
    }
    /* No check that was skipped may leave a verdict of canonical behind it. */
    if (source_is_replayed(&pass.source) && !pass.hindered[CHECK_JOURNAL] &&
        !verified->findings.counts[PROBLEM_JOURNAL_IN_USE])
        findings_add(&verified->findings, PROBLEM_JOURNAL_IN_USE, NULL);
    if (image_excess_bytes(image))
        findings_add(&verified->findings, PROBLEM_EXCESS, NULL);
    report_bad_sectors(&pass);
    check_root(verified, options->expect_root);
    return check_choices(image, options, verified);
}

void verification_free(struct verification *verified)
{
    findings_free(&verified->findings);
    vector_free(&verified->faults);
}
