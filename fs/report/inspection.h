/* The document that `inspect` makes: the part about one path, and the whole as text or a web page.
 */
#ifndef FS_REPORT_INSPECTION_H
#define FS_REPORT_INSPECTION_H

#include "fs/cli/output/document.h"

/* Adds the member "entry", for a path. Its objects are not located yet: `sites` is given each one's
 * description under its label. Fails as path_resolve does, or with -ERR_DAMAGED if damage hides the
 * path. */
int inspect_entry(json_t *document, struct source *source, const char *path, json_t *sites);
/* Completes the description of an object, if `sites` has one. */
int inspect_locate(json_t *sites, const struct geometry *geometry, uint64_t group,
                   const struct placed *object);

void inspect_print(const json_t *document);

/* Adds what only the web page shows: the image's SHA-256 and, if it is unlocked, its files. */
int report_add_evidence(struct cli *cli, const struct image *image, json_t *document);

/* Fails unless the path is free, or holds nothing or an earlier report. */
int report_check_path(const char *path, struct cause *cause);
/* Writes the document as one page, in a new file that only its owner can read. */
int report_write(const char *path, const json_t *document, struct cause *cause);

#endif
