/* What a verification can find wrong, and the list of what it did find. */
#ifndef FS_VERIFY_FINDINGS_H
#define FS_VERIFY_FINDINGS_H

#include "fs/reader/problem.h"
#include "fs/util/bytes.h"
#include "fs/util/vector.h"

/* In rising order: an image has the highest verdict that any of its problems implies. */
enum verdict {
    VERDICT_CANONICAL,
    VERDICT_NOT_STRICT,
    VERDICT_NOT_CANONICAL,
    VERDICT_NEEDS_RECOVERY,
    VERDICT_DAMAGED,
    VERDICT_WRONG_ROOT,
};

enum check {
    CHECK_HEADERS,
    CHECK_SUPERBLOCKS,
    CHECK_JOURNAL,
    CHECK_OBJECTS,
    CHECK_TREES,
    CHECK_RECORDS,
    CHECK_BODIES,
    CHECK_LINKS,
    CHECK_COUNTS,
    CHECK_PLACEMENT,
    CHECK_TABLES,
    CHECK_PADDING,
    CHECK_FILLER,
    CHECK_PARITY,
    CHECK_STRICT,
    CHECK_ROOT,
    CHECK_READING,
    CHECKS
};

/* A term of docs/json.md, with a sentence for people. */
struct term {
    const char *name;
    const char *text;
};

struct problem_kind {
    const char *name;
    enum check check;
    enum verdict verdict;
    const char *text;
};

const struct term *verdict_term(enum verdict verdict);
const struct term *check_term(enum check check);
const struct problem_kind *problem_kind(enum problem problem);

struct finding {
    enum problem problem;
    char *path;    /* or NULL */
    uint64_t page; /* the first of `pages`, which may be 0 */
    uint64_t pages;
};

/* All zero is empty. Every finding is counted, but the list is bounded: it keeps the first few runs
 * of pages for each problem, and paths until they fill many megabytes. */
struct findings {
    VECTOR(struct finding) list;
    uint64_t counts[PROBLEMS];
    uint64_t omitted;
    size_t path_bytes;
    struct {
        size_t listed;
        size_t latest; /* index in `list` */
    } runs[PROBLEMS];
};

/* Adding cannot fail: a finding for which there is no memory is counted as omitted. `path` may be
 * NULL, for a problem of the whole volume. */
void findings_add(struct findings *findings, enum problem problem, const char *path);
void findings_add_pages(struct findings *findings, enum problem problem, uint64_t page,
                        uint64_t pages);
void findings_free(struct findings *findings);

enum verdict findings_verdict(const struct findings *findings);
uint64_t findings_total(const struct findings *findings);
uint64_t findings_in_check(const struct findings *findings, enum check check);

#endif
