/* A depth-first walk over directories, with its stack on the heap. The caller chooses which
 * directories to enter. */
#ifndef FS_READER_DESCENT_H
#define FS_READER_DESCENT_H

#include "fs/reader/cursor.h"

/* An open directory. */
struct level {
    struct cursor cursor;
    struct rbst_bytes name;
    struct rbst_bytes value;
    struct record record;
    struct path_id id;
    size_t path_size;

    /* For the caller, and zero at first. */
    uint64_t entries;
    uint64_t subdirectories;
    uint64_t linked;
    bool marked;
    struct buffer notes;
};

/* Set `source`, and `observer` if wanted, and leave the rest zero. */
struct descent {
    struct source *source;
    struct block_observer observer;
    VECTOR(struct level) levels;
    struct buffer path;
};

/* One entry of a directory. Its bytes last until the next step in that directory. */
struct descent_step {
    struct rbst_bytes name;
    struct rbst_bytes value;
    bool malformed; /* then `record` is not set */
    struct record record;
};

/* Opens the directory of the latest step or, at first, a root with an empty name. */
int descent_enter(struct descent *descent, const struct descent_step *step);
/* Returns 1 with the next entry of the innermost directory, or 0 at its end. */
int descent_next(struct descent *descent, struct descent_step *step);
/* Goes back to before the first entry of the innermost directory. */
void descent_rewind(struct descent *descent);
/* Steps on to the entry with this name. -ENOENT, or -ERR_DAMAGED if it may be in a damaged block.
 */
int descent_find(struct descent *descent, struct rbst_bytes name, struct descent_step *step);
/* Makes `step`, which is not stored anywhere, the latest entry. */
int descent_insert(struct descent *descent, const struct descent_step *step);
void descent_leave(struct descent *descent);
void descent_free(struct descent *descent);

/* The open directory `up` levels above the innermost, or NULL. It moves at descent_enter. */
struct level *descent_level(const struct descent *descent, size_t up);
/* The path of the latest entry; or of its directory, at the end or if it has no valid name. */
const char *descent_path(const struct descent *descent);
/* The id of a name in the innermost directory. */
struct path_id descent_id(const struct descent *descent, struct rbst_bytes name);

#endif
