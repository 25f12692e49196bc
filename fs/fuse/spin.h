/*
 * Whether to keep looking for a request, or to sleep until one comes.
 *
 * A program that has had one reply usually asks again at once, and being woken for that costs more
 * than most requests. But looking is wasted on a slow program, and takes the processor from it on a
 * busy machine. So each miss doubles the number of waits that go without looking, and each hit
 * halves it.
 */
#ifndef FS_FUSE_SPIN_H
#define FS_FUSE_SPIN_H

#include "fs/util/bytes.h"
#include "fs/util/thread.h"

#define SPIN_TIME (MILLISECOND / 10)
#define SPIN_PAUSE_MAX 256U

/* All zero is a valid start. */
struct spin {
    bool looking;
    unsigned pause;       /* the waits that go without looking after the next miss */
    unsigned sleeps_left; /* of the present pause */
};

/* For when no request is there, `waited` after the last reply. Returns whether to look again. */
static inline bool spin_goes_on(struct spin *spin, uint64_t waited)
{
    if (spin->looking && waited >= SPIN_TIME) {
        spin->looking = false;
        spin->sleeps_left = spin->pause;
        spin->pause = (unsigned)min_u64(2 * spin->pause + 1, SPIN_PAUSE_MAX);
    } else if (spin->sleeps_left) {
        spin->sleeps_left--;
    } else {
        spin->looking = waited < SPIN_TIME;
    }
    return spin->looking;
}

/* For when a request has come. */
static inline void spin_end(struct spin *spin)
{
    spin->pause >>= spin->looking;
    spin->looking = false;
}

#endif
