/* Writing an image's contents anew under another header. */
#ifndef FS_TRANSFER_REBUILD_H
#define FS_TRANSFER_REBUILD_H

#include "fs/image/image.h"
#include "fs/transfer/tree/selection.h"

/* -ENOSPC, with the least size that would do, if the contents of `from` are known not to fit. */
int rebuild_check_room(const struct image *from, const struct geometry *to, struct cause *cause);

/* Whether the objects of `from` are right for `to` as they are. If not, every file is taken apart
 * and stored afresh, and the room that this needs is known only by trying. */
bool rebuild_keeps_objects(const struct image *from, const struct image *to);

/* Fills `to`, which image_create has made, and writes its headers last. With a selection, files
 * are always stored afresh. */
int rebuild_fill(const struct image *from, struct image *to, struct selection *selection,
                 const struct progress *progress, struct cause *cause);

#endif
