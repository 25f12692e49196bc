/*
 * Giving up counts of objects. Releasing a whole subtree means reading it, so that is left to the
 * commits, a bounded part to each. The caller holds the volume's lock unless a function says not.
 */
#ifndef FS_VOLUME_CORE_RELEASE_H
#define FS_VOLUME_CORE_RELEASE_H

#include "fs/format/ref.h"

struct volume;

struct releases {
    ref_vector garbage; /* to be released with all that they reach */
    uint64_t pages;     /* of file data that is given up, and whose release is not committed */
    bool leaked;        /* some release was lost, and only a sweep will find it */
    bool obstructed;    /* and damage stopped the last sweep */
};

void releases_free(struct volume *volume);

/* Gives up one count of an object whose own refs have passed to another owner. */
void release_object(struct volume *volume, const struct ref *ref);
/* Gives up one count of an object and of all that it reaches. Reads nothing until a commit. */
void release_subtree(struct volume *volume, const struct ref *ref);
void release_note_pages(struct volume *volume, uint64_t pages);
void release_note_leak(struct volume *volume);

/* The pages that deletions so far will free, if their data is not shared. */
uint64_t release_pages_coming(const struct volume *volume);

/* A commit's three steps. It takes the garbage with its snapshot; releases some of it into the
 * batch that is set aside, without the lock; and hands back the rest when it is durable. */
struct releases releases_take(struct volume *volume);
int releases_collect(const struct volume *volume, struct releases *taken);
void releases_return(struct volume *volume, struct releases *taken);

/* Recounts from the root, without the lock. Nothing may be pending, or change meanwhile. */
int releases_sweep(struct volume *volume);

#endif
