/*
 * Functions return 0 or a negative error. That is an errno with its usual meaning, or one of these,
 * which no call of the host returns.
 */
#ifndef FS_UTIL_ERROR_H
#define FS_UTIL_ERROR_H

#include <errno.h>

enum {
    /* rbst/ and crypto/ stand alone, and return these two as errnos. device_error keeps a host's
     * from passing for them. */
    ERR_DAMAGED = EBADMSG,           /* something stored is missing, or is not authentic */
    ERR_WRONG_SECRET = EKEYREJECTED, /* another may be tried */

    /* Opening an image */
    ERR_NOT_IMAGE = 1000,
    ERR_TRUNCATED,      /* the file is shorter than its image */
    ERR_UNKNOWN_FORMAT, /* a version or feature of a later release */
    ERR_HALF_COPIED,    /* a replicate to the image was interrupted */
    ERR_WRONG_ROOT,     /* the root digest is not the one that the caller expects */

    /* Writing to it */
    ERR_UNERASED,       /* all is durable, but damage keeps deleted data stored */
    ERR_NEEDS_REPAIR,   /* damage makes it unsafe to go on */
    ERR_OTHER_WRITER,   /* see fs/image/lease.h */
    ERR_IMAGE_REPLACED, /* another file took its name */
    ERR_IMAGE_DELETED,

    /* Its contents */
    ERR_OVERFULL,     /* they, or a batch, need more room than there can be */
    ERR_OUTSIDE,      /* a path leads out of the volume */
    ERR_AMBIGUOUS,    /* a path could mean several names */
    ERR_DROPPED_LINK, /* a hard link in an archive leads to data that was left out */

    ERR_RESTART, /* never leaves the volume; see fs/volume/core/call.h */
};

/* A message for a negative error of either kind. */
const char *error_text(int error);
/* The positive errno that stands for it in a reply to the kernel. */
int error_number(int error);

#endif
