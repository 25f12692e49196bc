/* What identifies a final image: "The receipt" in docs/handover.md. */
#ifndef FS_CLI_HANDOVER_RECEIPT_H
#define FS_CLI_HANDOVER_RECEIPT_H

#include "fs/cli/output/document.h"

/* Reads a new final image back, and yields its receipt as docs/json.md has it. Fails unless it
 * passes `verify --strict` with these KEEP_ bits, and has this many names. */
int receipt_make(struct cli *cli, const struct image *image, unsigned keep, uint64_t names,
                 json_t **receipt);

void receipt_print(FILE *out, const json_t *receipt);
/* Writes a new file, durably, or leaves none. */
int receipt_save(const char *path, const json_t *receipt);

#endif
