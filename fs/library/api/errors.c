/* The public errors: which of ours each stands for, its name, and the thread's last message. */
#include "fs/library/api/handle.h"

#include <stdarg.h>
#include <stdio.h>

static _Thread_local char message[2 * sizeof(struct cause)];

/* Any error that is not listed is the host's. */
#define KIND(error, ...)                                                                           \
    {                                                                                              \
#error, error,                                                                             \
        {                                                                                          \
            __VA_ARGS__                                                                            \
        }                                                                                          \
    }
static const struct error_kind {
    const char *name;
    enum rbstfs_error error;
    int ours[6];
} kinds[] = {
    KIND(RBSTFS_INVALID, EINVAL, EILSEQ, ENODATA, E2BIG),
    KIND(RBSTFS_UNSUPPORTED, ERR_UNKNOWN_FORMAT),
    KIND(RBSTFS_NO_MEMORY, ENOMEM),
    KIND(RBSTFS_HOST, 0),
    KIND(RBSTFS_NOT_FOUND, ENOENT),
    KIND(RBSTFS_EXISTS, EEXIST),
    KIND(RBSTFS_NOT_DIRECTORY, ENOTDIR),
    KIND(RBSTFS_IS_DIRECTORY, EISDIR),
    KIND(RBSTFS_NOT_EMPTY, ENOTEMPTY),
    KIND(RBSTFS_BAD_PATH, ENAMETOOLONG, ELOOP, ERR_OUTSIDE),
    KIND(RBSTFS_FULL, 0),
    KIND(RBSTFS_READ_ONLY, 0),
    KIND(RBSTFS_BUSY, EBUSY, ERR_OTHER_WRITER, ERR_IMAGE_REPLACED, ERR_IMAGE_DELETED),
    KIND(RBSTFS_WRONG_SECRET, ERR_WRONG_SECRET),
    KIND(RBSTFS_NOT_IMAGE, ERR_NOT_IMAGE),
    KIND(RBSTFS_DAMAGED, ERR_DAMAGED, ERR_TRUNCATED, ERR_UNERASED, ERR_OVERFULL, ERR_HALF_COPIED,
         ERR_NEEDS_REPAIR),
    KIND(RBSTFS_NOT_CANONICAL, 0),
    KIND(RBSTFS_WRONG_ROOT, ERR_WRONG_ROOT),
    KIND(RBSTFS_CANCELLED, ECANCELED),
};

enum { KINDS = sizeof kinds / sizeof *kinds };

const char *rbstfs_error_name(int error)
{
    for (size_t i = 0; i < KINDS; i++) {
        if (kinds[i].error == error)
            return kinds[i].name;
    }
    return error < 0 ? "an unknown error" : "no error";
}

const char *rbstfs_error_message(void)
{
    return message;
}

int api_fail(enum rbstfs_error error, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(message, sizeof message, format, arguments);
    va_end(arguments);
    return error;
}

static enum rbstfs_error public_error(int error)
{
    for (size_t i = 0; i < KINDS; i++) {
        for (size_t j = 0; j < sizeof kinds->ours / sizeof *kinds->ours; j++) {
            if (kinds[i].ours[j] == -error)
                return kinds[i].error;
        }
    }
    return RBSTFS_HOST;
}

static int fail_at(enum rbstfs_error error, const char *place, const char *text)
{
    struct cause cause;
    if (place)
        cause_at(&cause, error, *place ? place : "\"\"", text);
    return api_fail(error, "%s", place ? cause.text : text);
}

int api_result(int result, const char *place, const struct cause *cause)
{
    if (result >= 0)
        return result;
    int error = fail_at(public_error(result), place, cause_text(cause, result));
    if (error == RBSTFS_HOST)
        errno = -result;
    return error;
}

int api_path_result(struct rbstfs *handle, int result, const char *path)
{
    bool is_refused = result == -EROFS || result == -ENOSPC;
    if (is_refused && handle->has_failed) /* the change only met what the commit left behind */
        return api_result(volume_sync(handle->volume), "the changes cannot be written", NULL);
    if (result == -EROFS)
        return fail_at(RBSTFS_READ_ONLY, path, "the volume is read-only");
    if (result == -ENOSPC)
        return fail_at(RBSTFS_FULL, path, "the volume is full");
    return api_result(result, path, NULL);
}

int api_path_result_or(struct rbstfs *handle, int result, const char *path, const char *invalid)
{
    return result == -EINVAL ? fail_at(RBSTFS_INVALID, path, invalid)
                             : api_path_result(handle, result, path);
}
