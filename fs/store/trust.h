/*
 * Whether the tables can be believed. One that was put back from an earlier time is authentic, and
 * a commit that believed it would overwrite the objects that it does not list.
 *
 * So before its first commit a store derives the tables from its root, and rewrites any that
 * differ. A store that is too large for that is wary instead: it looks at each page before it
 * overwrites it.
 */
#ifndef FS_STORE_TRUST_H
#define FS_STORE_TRUST_H

#include "fs/store/derive.h"

/* All zero believes every table that is authentic. */
struct trust {
    store_references *references;
    size_t memory;   /* for the check before the first commit */
    bool knows_uses; /* as in store_options */

    bool checked;
    bool wary;
    bool cannot_mend;   /* deriving the tables without a limit has been tried in vain */
    uint64_t acquitted; /* 1 more than the group that was last doubted, if it was found sound */
    struct buffer shut; /* uint64_t: the groups that commits go round, as their tables are lost */
};

void trust_free(struct trust *trust);

static inline bool shut_includes(const struct buffer *shut, uint64_t group)
{
    for (size_t i = 0; i < shut->size / sizeof group; i++)
        if (((const uint64_t *)shut->data)[i] == group)
            return true;
    return false;
}

/* Makes the check before the first commit, unless that has been done. */
int trust_establish(struct trust *trust, struct journal *journal);
/* If the store is wary, sees that every page which a planned transaction changes holds what its
 * table says. If not, returns -EUCLEAN and sets the group. */
int trust_look(const struct trust *trust, struct view *view, const struct transaction *transaction,
               uint64_t *doubted);
/* Returns 1 if a piece can be written over the pages that a table lists for it, even if that table
 * is old: each still has part of the piece's ciphertext, or is zero or a bad sector. */
int trust_may_rewrite(struct view *view, uint64_t page, uint32_t pages, const uint8_t *cipher);
/* Returns 1, with the group, if a table that could list the object is lost. Some of its uses may
 * have been counted only there, so whatever count another table has for it must not reach 0. */
int trust_find_lost(struct view *view, const struct ref *ref, uint64_t *group);
/* Deals with a table that is damaged or in doubt: mends the tables, or else shuts the group, which
 * lasts until a repair. Either way, what was planned must be planned again. */
int trust_settle(struct trust *trust, struct journal *journal, uint64_t group);

#endif
