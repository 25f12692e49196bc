#include "fs/verify/page_pass.h"

#include "fs/format/filler.h"

void survey_pages(struct survey *survey, enum page_use use, uint64_t page, uint64_t pages)
{
    const struct audit_observer *observer = &survey->options->observer;
    survey->audit->account[use] += pages;
    if (observer->pages)
        observer->pages(observer->context, use, page, pages);
}

int survey_wrong(struct survey *survey, enum problem problem, uint64_t page, const uint8_t *right)
{
    const struct audit_observer *observer = &survey->options->observer;
    if (survey->audit->skipped[problem_kind(problem)->check])
        return 0;
    findings_add_pages(&survey->audit->findings, problem, page, 1);
    return observer->wrong ? observer->wrong(observer->context, problem, page, right) : 0;
}

int survey_filler(struct survey *survey, enum page_use use, uint64_t page, uint32_t pages,
                  const uint8_t *data)
{
    enum { STEP = 8 };
    uint8_t filler[STEP * PAGE_BYTES];
    survey_pages(survey, use, page, pages);
    for (size_t i = 0; i < pages; i++) {
        uint8_t *right = filler + i % STEP * PAGE_BYTES;
        if (i % STEP == 0)
            filler_make(survey->source.medium, page + i, min_u64(STEP, pages - i), filler);
        if (memcmp(right, data + i * PAGE_BYTES, PAGE_BYTES) != 0)
            TRY(survey_wrong(survey, use == USE_JOURNAL ? PROBLEM_JOURNAL_IN_USE : PROBLEM_FILLER,
                             page + i, right));
    }
    return 0;
}
