/*
 * A store of counted, content-addressed objects under one root, placed canonically and changed
 * atomically. It knows nothing of what objects hold, and never touches the two header pages.
 *
 * Changes of count gather in the open batch. store_freeze closes that batch and opens the next;
 * store_commit makes the frozen one durable while other threads go on reading and adding. After a
 * crash the store has the root of the last commit that returned, or of the one in progress, and
 * every object that this root reaches. It may hold more, but is then marked loose.
 *
 * All calls are thread-safe, except that store_trust, store_scan, store_freeze, store_commit and
 * store_rest are made by one thread at a time. After any of the last three fails, they all return
 * that error and the device is not written again; reading goes on, from the uncommitted batches
 * too.
 */
#ifndef FS_STORE_STORE_H
#define FS_STORE_STORE_H

#include "fs/device/device.h"
#include "fs/refcount/propagation.h"

struct store;

/* Writes and flushes every page but the headers: a store with no objects and the null root. */
int store_format(const struct medium *medium, const struct progress *progress);

/* -EINVAL, with the cause, for a derived geometry whose journal is too small for a full store. */
int store_geometry_works(const struct geometry *geometry, struct cause *cause);

struct store_options {
    bool read_only;     /* a crashed store is then recovered in memory alone */
    size_t table_cache; /* bytes; 0 for the default */
    /* Bytes of frames after which a checkpoint comes early, since they are held in memory. 0 for
     * as many as the journal takes. */
    size_t journal_cache;
    /* Lets the store derive tables from its root. If NULL, it can mend none, and where no table
     * tree vouches for them it believes any that is authentic. */
    object_parser *parse;
};

/* Opens a store without reading all its tables, and replays its journal. */
int store_open(const struct medium *medium, const struct store_options *options,
               struct store **store, struct cause *cause);
/* Writes nothing: without store_rest before it, closing is like a crash. Accepts NULL. */
void store_close(struct store *store);
DEFINE_CLEANUP(struct store, store_close)

struct store_state {
    /* As of the last commit. */
    struct ref root;
    bool loose;   /* counts may exceed what the root reaches */
    bool inexact; /* it is loose whatever was asked: a change was skipped */
    uint64_t objects;
    uint64_t pages;
    uint64_t charged_pages; /* with a shared node taken once for each use */

    uint64_t open_pages;   /* the most that the open batch can add to charged_pages */
    uint64_t frozen_pages; /* the same for the frozen batch */
    size_t open_bytes;     /* memory that the open batch holds */
    bool at_rest;          /* all commits are in place and the journal is filler */
};

/* Cheap enough to call for every request. */
void store_state(struct store *store, struct store_state *state);

/* Reads an object's ref->length bytes, authenticated. -ERR_DAMAGED if it is missing or damaged.
 * `out` is page-aligned and has room for object_pages(ref->length) pages. */
int store_get(struct store *store, const struct ref *ref, uint8_t *out);

/* store_get for several different objects, with their reads in flight together. */
void store_get_many(struct store *store, struct object_read *reads, size_t count);

/* The store, for a propagation to read. */
struct object_source store_source(struct store *store, object_parser *parse);

/* Makes sure of the tables, as the first commit otherwise does. In format 2 that is a few reads; in
 * format 1 it is a walk of all that the root reaches. -ERR_NEEDS_REPAIR, now and from every commit,
 * if damage prevents it. */
int store_trust(struct store *store);

/* An object that is encrypted but not yet in any batch. It must not outlive its store. */
struct sealed;

/* The costly half of store_put, which changes nothing and takes no lock. */
int store_seal(struct store *store, enum object_kind kind, const uint8_t *data, size_t length,
               struct sealed **sealed);
/* Adds 1 to the object's count, and names it. Consumes `sealed`. */
void store_add(struct store *store, struct sealed *sealed, struct ref *ref);
void sealed_free(struct sealed *sealed);
/* pool_grow_gently, for the memory of sealed objects. */
void store_grow_gently(struct store *store);

/* store_seal and then store_add. */
int store_put(struct store *store, enum object_kind kind, const uint8_t *data, size_t length,
              struct ref *ref);

/* Changes the count of an object that the store has. At 0 it is erased. A commit that meets a count
 * which is missing or would fall below 0 skips that change, and is inexact. */
int store_adjust(struct store *store, const struct ref *ref, int64_t change);

/* Sets the open batch aside and opens the next, for a caller that has yet to work out the root.
 * Until store_freeze, that caller alone amends the batch that was set aside. */
int store_cut(struct store *store);
/* store_add and store_adjust, for the batch that was set aside. */
void store_amend_add(struct store *store, struct sealed *sealed, struct ref *ref);
int store_amend_adjust(struct store *store, const struct ref *ref, int64_t change);
/* Notes that an object which that batch adds differs in few bytes from one which it releases. */
void store_amend_pair(struct store *store, const struct ref *added, const struct ref *released);
/* Notes an object that, once that batch is committed, is counted with all that it reaches although
 * the root does not lead to it. A lost table near it could not otherwise be derived. */
int store_amend_hold(struct store *store, const struct ref *ref);

/* Closes the batch that was set aside, or else the open one, to be committed with this root. No
 * other batch may be frozen. */
int store_freeze(struct store *store, const struct ref *root, bool loose);
/* What an exchange needs (docs/journal.md). A pair's item in its log, two refs and a delta that
 * replaces a third, takes up to 128 bytes. The margin holds one new block beside the old, and a
 * page each for the new root and the two ends of the log. */
enum { STORE_PAIRED_PER_PAGE = PAGE_BYTES / 128, STORE_PAIRED_MARGIN_BLOCKS = 1 + 3 };
/*
 * Makes the frozen batch durable. Writes nothing if it changes nothing. -ERR_NEEDS_REPAIR if it
 * needs a table that is lost and cannot be derived. Otherwise it fails only with the host, if both
 * of these are within geometry.capacity:
 *
 * - the pages that it leaves;
 * - the charged pages so far, STORE_PAIRED_MARGIN_BLOCKS of the largest blocks, and the pages of
 * its additions. Of those that are paired, STORE_PAIRED_PER_PAGE count as one page, beside the
 * pages by which each outgrows its predecessor.
 */
int store_commit(struct store *store);
/* Whether the image is still ours: see the device's `check`. For the committing thread, when it has
 * nothing to commit. A failure is final, like that of a commit. */
int store_check(struct store *store);
/* Moves every commit into place and returns the journal to filler. */
int store_rest(struct store *store);

/* Visits each committed object whose home group is from `first` up to `end`. The visitor may call
 * store_adjust; a negative result ends the scan. */
typedef int store_visit(void *context, const struct ref *ref, uint64_t count);
int store_scan(struct store *store, uint64_t first, uint64_t end, store_visit *visit,
               void *context);

#endif
