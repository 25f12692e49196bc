/*
 * Functions return 0 or a negative error. That is an errno with its usual meaning, or one of these.
 * cause_text has a message for each.
 */
#ifndef FS_UTIL_ERROR_H
#define FS_UTIL_ERROR_H

#include <errno.h>

enum {
    ERR_DAMAGED = EBADMSG,              /* something stored is missing, or is not authentic */
    ERR_WRONG_SECRET = EKEYREJECTED,    /* another may be tried */
    ERR_UNERASED = EUCLEAN,             /* all is durable, but damage keeps deleted data stored */
    ERR_NEEDS_REPAIR = ENOTRECOVERABLE, /* damage makes it unsafe to write to the image */
    ERR_OTHER_WRITER = EREMCHG,         /* see fs/image/lease.h */
    ERR_IMAGE_REPLACED = ENOTUNIQ,      /* another file took the open image's name */
    ERR_IMAGE_DELETED = EIDRM,
    ERR_NOT_IMAGE = EMEDIUMTYPE,
    ERR_TRUNCATED = EMSGSIZE,      /* the file is shorter than its image */
    ERR_UNKNOWN_FORMAT = ENOTSUP,  /* a version or feature of a later release */
    ERR_HALF_COPIED = EINPROGRESS, /* a replicate to the image was interrupted */
    ERR_WRONG_ROOT = EBADR,        /* the root digest is not the one that the caller expects */
    ERR_OVERFULL = EOVERFLOW,      /* contents, or a batch, need more room than there can be */
    ERR_OUTSIDE = EXDEV,           /* a path leads out of the volume */
    ERR_RESTART = ERESTART,        /* see fs/volume/core/call.h */
};

#endif
