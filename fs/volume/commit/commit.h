/* When the overlay goes to the store. The caller holds the volume's lock. */
#ifndef FS_VOLUME_COMMIT_COMMIT_H
#define FS_VOLUME_COMMIT_COMMIT_H

#include "fs/volume/state.h"

/* Notes that the overlay differs from the last snapshot. */
void commit_note_change(struct volume *volume);

/* Gives up one count of an object whose own refs have passed to another owner. */
void commit_release(struct volume *volume, const struct ref *ref);
/* Gives up one count of an object and of all that it reaches. Reads nothing until a commit. */
void commit_release_subtree(struct volume *volume, const struct ref *ref);

/* The rest let go of the lock while they wait, so they come before a call looks anything up. */

/* Makes every change so far durable. */
int commit_once(struct volume *volume);
/* Commits until nothing is left to release. */
int commit_all(struct volume *volume);
/* Also sweeps up after any leak, and brings the store to rest. */
int commit_and_rest(struct volume *volume);

/* The body of the thread that commits by the clock, given the volume. It takes the lock itself. */
void *commit_run(void *context);

#endif
