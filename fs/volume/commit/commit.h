/*
 * When the pending changes go to the store, and who waits for that. One thread at a time may
 * commit: the committer, or a caller that needs a commit and finds none under way.
 * The caller holds the volume's lock.
 */
#ifndef FS_VOLUME_COMMIT_COMMIT_H
#define FS_VOLUME_COMMIT_COMMIT_H

#include "fs/util/thread.h"
#include "fs/volume/core/call.h"

struct commits {
    uint64_t begun;   /* snapshots taken */
    uint64_t durable; /* and committed */
    struct ref root;  /* of the last snapshot; only the committing thread uses it */
    uint64_t releasing_pages;
    bool store_busy;        /* a thread is committing, sweeping or bringing the store to rest */
    bool rebuilding;        /* a snapshot's trees are being made */
    bool hurry;             /* the pending changes are many enough to commit now */
    unsigned rested_pauses; /* pauses that have brought the image to rest, and keep it so */
    bool store_trusted;     /* store_trust has been called, as it is before the first change */
    int failure;
};

/* Starts from the store's root. */
void commits_init(struct volume *volume, const struct ref *root);
/* Starts and stops the thread that commits by the clock. */
int committer_start(struct volume *volume);
void committer_stop(struct volume *volume);

/* Whether nothing is pending and no commit is under way. */
bool commit_is_idle(const struct volume *volume);
/* Has the committer start as soon as it can. False if there is none. */
bool commit_hurry(struct volume *volume);

/* The rest are waits (call.h), which return the volume's failure if it has one. */

/* Has the store make sure of its tables, so that no change is accepted and then lost. */
int commit_trust_store(struct call *call);
/* Makes every change so far durable, and releases some garbage. */
int commit_once(struct call *call);
/* Waits until a snapshot has taken the changes that commit_hurry was called for. */
int commit_await_snapshot(struct call *call);
/* Waits until no directory is being rebuilt. */
int commit_await_rebuild(struct call *call);
/* Reads how many uses some objects had at the last commit, or 0 where that is not known. */
int commit_read_counts(struct call *call, const struct ref *refs, size_t count, uint64_t *counts);
/* Commits until nothing is left to release, sweeps up after any leak, and rests the store. */
int commit_and_rest(struct call *call);

#endif
