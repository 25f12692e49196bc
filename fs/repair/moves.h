/*
 * Puts misplaced objects where they belong, when the tables cannot say where anything is.
 *
 * One object's right pages may hold another's only copy. It then has to move no earlier than that
 * other, or a crash in between would lose it. So each transaction takes some objects together with
 * all that are in their way, and leaves every object whole in one place or the other.
 */
#ifndef FS_REPAIR_MOVES_H
#define FS_REPAIR_MOVES_H

#include "fs/format/placement.h"
#include "fs/util/report.h"
#include "fs/util/vector.h"

/* An object, and where it belongs. */
struct site {
    uint64_t group;
    struct placed object;
};

/* All zero is none. It holds the pages of every object in memory. */
struct moves {
    VECTOR(struct move) list;
};

/* Gives the right bytes of one page of a site. The pages of a site come one after another, and
 * those that are not given are right already. */
int moves_add(struct moves *moves, const struct medium *medium, const struct site *site,
              uint64_t page, const uint8_t *right);
/* Writes them to a store at rest that is not open, and leaves it at rest. Its tables are left as
 * they are. -E2BIG if objects that are all in one another's way exceed the journal. */
int moves_apply(struct moves *moves, const struct medium *medium, struct cause *cause);
void moves_free(struct moves *moves);

#endif
