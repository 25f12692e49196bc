/* The pass of a verification that compares pages. Private to verify.c and groups.c. */
#ifndef FS_VERIFY_PAGE_PASS_H
#define FS_VERIFY_PAGE_PASS_H

#include "fs/format/table_tree.h"
#include "fs/verify/bad_sectors.h"
#include "fs/verify/placer.h"
#include "fs/verify/verify.h"

struct page_pass {
    const struct image *image;
    const struct verify_options *options;
    struct verification *verified;
    struct bad_sectors bad_sectors;
    struct medium medium;  /* the image's, read through those */
    bool hindered[CHECKS]; /* damage elsewhere, or a bad sector, kept a page from the check */
    struct source source;
    struct placer placer;
    struct table_tree tree; /* of the tables as they should be */
    uint8_t *scratch;       /* group_pages pages: room for an object, or two copies of a table */
};

/* Enters pages in the account. */
void page_pass_account(struct page_pass *pass, enum page_use use, uint64_t page, uint64_t pages);
/* Reports a wrong page, unless its check is skipped. */
int page_pass_wrong(struct page_pass *pass, enum problem problem, uint64_t page,
                    const uint8_t *right);
/* Accounts for pages that should hold filler, and compares them with it. */
int page_pass_filler(struct page_pass *pass, enum page_use use, uint64_t page, uint32_t pages,
                     const uint8_t *data);

/* Compares every group and table and the table tree, and sums the totals. The placer has been
 * started. */
int page_pass_groups(struct page_pass *pass);

#endif
