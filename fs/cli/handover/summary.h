/* What a hand-over would take, in sum and name by name. Each tree here has a selection. */
#ifndef FS_CLI_HANDOVER_SUMMARY_H
#define FS_CLI_HANDOVER_SUMMARY_H

#include "fs/cli/output/document.h"
#include "fs/format/plain.h"
#include "fs/transfer/tree/file_tree.h"

struct amount {
    uint64_t files; /* anything but directories */
    uint64_t directories;
    uint64_t bytes;
};

enum { SUMMARY_BRANCHES_MAX = 20 };

/* A path that was asked for or, if all were, a name at the top. */
struct branch {
    char *path;
    struct amount amount;
};

struct summary {
    struct amount total;
    uint64_t dropped[KEEP_KINDS]; /* names, with the root, that lose something of each kind */
    uint64_t omitted;             /* names that are left out, not counting those within them */
    uint64_t branch_count;
    struct branch branches[SUMMARY_BRANCHES_MAX]; /* the first */
    uint64_t trace_count;
    json_t *traces; /* the first, as docs/json.md has them */
};

/* Fills a summary that starts out zero. Call summary_free even on failure. */
int summary_take(struct cli *cli, struct file_tree *tree, struct summary *summary);
void summary_free(struct summary *summary);

void summary_print(FILE *out, const struct summary *summary);
void summary_warn_of_traces(const struct cli *cli, const struct summary *summary);
/* NULL without memory. */
json_t *summary_document(const struct summary *summary);

/* These two list every name on standard output as they come to it: a line each, or as one more
 * member of a document. */
int print_names(struct cli *cli, struct file_tree *tree);
int print_json_with_names(struct cli *cli, struct file_tree *tree, const json_t *document);

#endif
