/* The pass of an audit that compares pages. Private to audit.c and groups.c. */
#ifndef FS_VERIFY_PAGE_PASS_H
#define FS_VERIFY_PAGE_PASS_H

#include "fs/verify/audit.h"
#include "fs/verify/placer.h"

struct survey {
    const struct image *image;
    const struct audit_options *options;
    struct audit *audit;
    struct source source;
    struct placer placer;
    uint8_t *scratch; /* group_pages pages: room for an object, or two copies of a table */
};

/* Enters pages in the account. */
void survey_pages(struct survey *survey, enum page_use use, uint64_t page, uint64_t pages);
/* Reports a wrong page, unless its check is skipped. */
int survey_wrong(struct survey *survey, enum problem problem, uint64_t page, const uint8_t *right);
/* Accounts for pages that should hold filler, and compares them with it. */
int survey_filler(struct survey *survey, enum page_use use, uint64_t page, uint32_t pages,
                  const uint8_t *data);

/* Compares every group and table, and sums the totals. The placer has been started. */
int survey_groups(struct survey *survey);

#endif
