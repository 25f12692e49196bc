/*
 * Whether some pages of a writable image are what belongs there at rest, judged without a walk of
 * the whole.
 *
 * With the key, a group's table says what each of its pages is: part of an object, which must
 * authenticate, or filler. So the cost follows the number of pages, not the size of the image.
 */
#ifndef FS_REPLICA_PAGE_CHECK_H
#define FS_REPLICA_PAGE_CHECK_H

#include "fs/format/medium.h"
#include "fs/replica/message.h"

/* Takes a list with its contents, and without the image's first and last page. Reads what else it
 * needs from the medium, in ascending extents of at most LIST_PAGES in all. A page counts as
 * damaged too if its table or the rest of its object is, and so do the pages of a commit under way.
 */
int page_check(const struct medium *medium, const struct extent_list *list, struct damage *damage);

#endif
