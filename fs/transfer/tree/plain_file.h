/* Makes a file plain, as fs/format/plain.h defines it. */
#ifndef FS_TRANSFER_TREE_PLAIN_FILE_H
#define FS_TRANSFER_TREE_PLAIN_FILE_H

#include "fs/format/plain.h"
#include "fs/transfer/tree/file_tree.h"

/* The KEEP_ bits for what the file has beyond what is plain. */
unsigned plain_file_surplus(const struct tree_file *file);

/* Takes away all that `keep` does not name. A mode that is kept grants no more than it did. */
void plain_file_make(struct tree_file *file, unsigned keep);

#endif
