/* Works out a relocation: the text of its log, and the free pages that it uses. Only reads. */
#ifndef FS_STORE_RARE_REDO_DRAFT_H
#define FS_STORE_RARE_REDO_DRAFT_H

#include "fs/journal/view.h"

typedef VECTOR(uint64_t) page_vector;

struct redo_draft {
    struct buffer text;
    page_vector pages; /* where the text is to lie */
    /* The pages of new objects. They are parked in free pages before the edits,
     * which then move them like any others. */
    piece_vector parked;
};

/* Each page holds `page_bytes` of text. -ENOSPC if there are too few free pages. The draft starts
 * as all zero, and is to be freed whatever the result. */
int redo_draft_make(struct view *view, const struct transaction *transaction, size_t page_bytes,
                    struct redo_draft *draft);
void redo_draft_free(struct redo_draft *draft);

#endif
