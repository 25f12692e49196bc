#include "fs/verify/page_pass.h"

#include "fs/format/filler.h"

void page_pass_account(struct page_pass *pass, enum page_use use, uint64_t page, uint64_t pages)
{
    const struct verify_observer *observer = &pass->options->observer;
    pass->verified->account[use] += pages;
    if (observer->pages)
        observer->pages(observer->context, use, page, pages);
}

static bool depends_on_placement(enum problem problem)
{
    return problem != PROBLEM_HEADER_DIFFERS && problem != PROBLEM_SUPERBLOCK_DAMAGED &&
           problem != PROBLEM_TABLE_DAMAGED && problem != PROBLEM_JOURNAL_IN_USE;
}

int page_pass_wrong(struct page_pass *pass, enum problem problem, uint64_t page,
                    const uint8_t *right)
{
    const struct verify_observer *observer = &pass->options->observer;
    const struct problem_kind *kind = problem_kind(problem);
    if (pass->verified->skipped[kind->check])
        return 0;
    /* The zeros that stand for a bad sector are no sign of a crash or of hidden data. */
    bool unread =
        right && kind->verdict < VERDICT_DAMAGED && bad_sectors_include(&pass->bad_sectors, page);
    if (unread || (placer_is_guessing(&pass->placer) && depends_on_placement(problem)))
        pass->hindered[kind->check] = true;
    else
        findings_add_pages(&pass->verified->findings, problem, page, 1);
    return observer->wrong ? observer->wrong(observer->context, problem, page, right) : 0;
}

int page_pass_filler(struct page_pass *pass, enum page_use use, uint64_t page, uint32_t pages,
                     const uint8_t *data)
{
    enum { STEP = 8 };
    uint8_t filler[STEP * PAGE_BYTES];
    page_pass_account(pass, use, page, pages);
    for (size_t i = 0; i < pages; i++) {
        uint8_t *right = filler + i % STEP * PAGE_BYTES;
        if (i % STEP == 0)
            filler_make(pass->source.medium, page + i, min_u64(STEP, pages - i), filler);
        if (memcmp(right, data + i * PAGE_BYTES, PAGE_BYTES) != 0)
            TRY(page_pass_wrong(pass, use == USE_JOURNAL ? PROBLEM_JOURNAL_IN_USE : PROBLEM_FILLER,
                                page + i, right));
    }
    return 0;
}
