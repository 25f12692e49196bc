#include "fs/verify/audit.h"

#include "fs/reader/group_reader.h"
#include "fs/verify/bodies.h"
#include "fs/verify/page_pass.h"

#include <errno.h>
#include <string.h>

enum { MEMORY_DEFAULT = 96 << 20 };

static void survey_free(struct survey *survey)
{
    placer_free(&survey->placer);
    source_close(&survey->source);
    free(survey->scratch);
}

static int check_region(struct survey *survey, enum page_use use, uint64_t page, uint64_t end)
{
    while (page < end) {
        uint32_t pages = min_u64(end - page, survey->source.geometry->group_pages);
        TRY(medium_read(survey->source.medium, page, pages, survey->scratch));
        TRY(survey_filler(survey, use, page, pages, survey->scratch));
        page += pages;
    }
    return 0;
}

static int check_header(struct survey *survey, unsigned copy)
{
    uint64_t page = copy ? survey->source.geometry->pages - 1 : 0;
    survey_pages(survey, USE_HEADER, page, 1);
    if (image_copy_is_current(survey->image, copy))
        return 0;
    header_encode(&survey->image->header, survey->scratch);
    return survey_wrong(survey, PROBLEM_HEADER_DIFFERS, page, survey->scratch);
}

static int check_superblock(struct survey *survey, unsigned copy)
{
    const struct medium *medium = survey->source.medium;
    uint64_t page = superblock_page(&medium->geometry, copy);
    uint8_t *stored = survey->scratch;
    uint8_t *right = stored + PAGE_BYTES;
    survey_pages(survey, USE_SUPERBLOCK, page, 1);
    TRY(medium_read(medium, page, 1, stored));
    superblock_seal(medium, copy, &survey->audit->totals, right);
    if (memcmp(stored, right, PAGE_BYTES) == 0)
        return 0;
    bool authentic = superblock_unseal(medium, copy, stored, &(struct superblock){0}) == 0;
    return survey_wrong(survey, authentic ? PROBLEM_SUPERBLOCK_WRONG : PROBLEM_SUPERBLOCK_DAMAGED,
                        page, right);
}

/* Follows the table "Layout" in docs/format.md. */
static int check_layout(struct survey *survey)
{
    const struct geometry *geometry = survey->source.geometry;
    uint64_t journal_end = geometry->journal_start + geometry->journal_pages;
    TRY(check_region(survey, USE_FILLER, superblock_page(geometry, 0) + 1, GROUPS_START));
    TRY(survey_groups(survey));
    TRY(check_region(survey, USE_JOURNAL, geometry->journal_start, journal_end));
    TRY(check_region(survey, USE_FILLER, journal_end, superblock_page(geometry, 1)));
    for (unsigned copy = 0; copy < SUPERBLOCK_COPIES; copy++) {
        TRY(check_superblock(survey, copy));
        TRY(check_header(survey, copy));
    }
    return 0;
}

/* A crash or a lost block makes some checks meaningless: they would only echo it. */
static void choose_checks(struct survey *survey)
{
    bool *skipped = survey->audit->skipped;
    bool replayed = source_is_replayed(&survey->source);
    skipped[CHECK_SUPERBLOCKS] = skipped[CHECK_TABLES] = replayed;
    skipped[CHECK_PLACEMENT] = skipped[CHECK_PADDING] = skipped[CHECK_FILLER] = replayed;
    skipped[CHECK_COUNTS] =
        replayed || survey->source.state.loose || !survey->placer.inventory.complete;
}

/* The counting walk says only whether all is well. If not, this one says where. */
static int name_problems(struct survey *survey)
{
    struct audit *audit = survey->audit;
    if (!survey->placer.suspect && !audit->faults.size)
        return 0;
    faults_sort(&audit->faults);
    struct contents_request request = {&survey->source, &audit->findings, &audit->faults,
                                       .name_links = true};
    uint64_t before = findings_total(&audit->findings);
    TRY(contents_check(&request, &audit->inventory));
    audit->contents_flawed = findings_total(&audit->findings) > before;
    bool *skipped = audit->skipped;
    skipped[CHECK_TREES] = skipped[CHECK_RECORDS] = !audit->inventory.complete;
    skipped[CHECK_BODIES] = skipped[CHECK_LINKS] = !audit->inventory.complete;
    return 0;
}

static int check_all(struct survey *survey)
{
    progress_show(survey->options->progress, "checking contents", 0, 0);
    TRY(placer_start(&survey->placer));
    survey->audit->inventory = survey->placer.inventory;
    choose_checks(survey);
    TRY(check_layout(survey));
    const struct audit *audit = survey->audit;
    if (!audit->skipped[CHECK_COUNTS] && !audit->strays &&
        audit->totals.charged_pages > survey->source.geometry->capacity)
        return -ELOOP;
    return name_problems(survey);
}

static void check_root(struct audit *audit, const uint8_t *expected)
{
    const struct ref *root = &audit->totals.root;
    audit->skipped[CHECK_ROOT] = !expected;
    if (expected && (ref_is_null(root) || memcmp(root->label, expected, LABEL_SIZE) != 0))
        findings_add(&audit->findings, PROBLEM_UNEXPECTED_ROOT, NULL);
}

int audit_image(const struct image *image, const struct audit_options *options, struct audit *audit,
                struct cause *cause)
{
    *audit = (struct audit){0};
    size_t memory = options->memory ? options->memory : MEMORY_DEFAULT;
    CLEANUP(survey_free)
    struct survey survey = {
        .image = image,
        .options = options,
        .audit = audit,
        .placer = {&survey.source, {&image->medium.geometry, 2 + memory / sizeof(struct tally)}},
        .scratch = pages_alloc(image->medium.geometry.group_pages),
    };
    if (!survey.scratch)
        return -ENOMEM;
    TRY(source_open(&survey.source, &image->medium, false, cause));
    audit->totals.root = survey.source.state.root;
    audit->totals.loose = survey.source.state.loose;
    if (audit->totals.loose)
        findings_add(&audit->findings, PROBLEM_LOOSE, NULL);

    int error = check_all(&survey);
    if (error == -ELOOP) {
        findings_add(&audit->findings, PROBLEM_OVER_CAPACITY, NULL);
        memset(audit->account, 0, sizeof audit->account);
        for (int check = 0; check < CHECKS; check++)
            audit->skipped[check] = true;
    } else {
        TRY(error);
    }
    /* No check that was skipped may leave a verdict of canonical behind it. */
    if (source_is_replayed(&survey.source) && !audit->findings.counts[PROBLEM_JOURNAL_IN_USE])
        findings_add(&audit->findings, PROBLEM_JOURNAL_IN_USE, NULL);
    if (image_excess_bytes(image))
        findings_add(&audit->findings, PROBLEM_EXCESS, NULL);
    check_root(audit, options->expect_root);
    return 0;
}

void audit_free(struct audit *audit)
{
    findings_free(&audit->findings);
    buffer_free(&audit->faults);
}
