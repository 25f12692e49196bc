#include "fs/verify/decay.h"

/* Flaws come stripe by stripe, but a lost stretch lies along the rows. So each row gathers a run.
 */
struct runs {
    struct findings *findings;
    uint32_t row_pages;
    struct finding by_row[ROWS];
};

static void end_run(struct runs *runs, struct finding *run)
{
    if (run->pages)
        findings_add_pages(runs->findings, run->problem, run->page, run->pages);
    run->pages = 0;
}

static void add_flaw(void *context, enum flaw flaw, uint64_t page)
{
    static const enum problem problems[] = {
        [FLAW_HASHES_DAMAGED] = PROBLEM_HASHES_DAMAGED,
        [FLAW_HASHES_WRONG] = PROBLEM_HASHES_WRONG,
        [FLAW_DECAYED] = PROBLEM_PAGE_DECAYED,
        [FLAW_PARITY_WRONG] = PROBLEM_PARITY_WRONG,
    };
    struct runs *runs = context;
    struct finding *run = &runs->by_row[page / runs->row_pages];
    if (run->problem != problems[flaw] || run->page + run->pages != page) {
        end_run(runs, run);
        *run = (struct finding){.problem = problems[flaw], .page = page};
    }
    run->pages++;
}

int decay_check(struct parity_check *check, struct findings *findings)
{
    struct runs runs = {findings, check->stripes->count};
    check->on_flaw = add_flaw;
    check->context = &runs;
    int result = parity_check(check);
    check->on_flaw = NULL;
    check->context = NULL;
    for (unsigned row = 0; row < ROWS; row++)
        end_run(&runs, &runs.by_row[row]);
    return result;
}
