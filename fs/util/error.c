#include "fs/util/error.h"

#include <string.h>

static const struct own_error {
    int error;
    int number;
    const char *text;
} own_errors[] = {
    {ERR_DAMAGED, EIO, "the image is damaged"},
    {ERR_WRONG_SECRET, EKEYREJECTED, "wrong passphrase or key file"},
    {ERR_NOT_IMAGE, EIO, "not an rbstfs image"},
    {ERR_TRUNCATED, EIO, "the image is truncated"},
    {ERR_UNKNOWN_FORMAT, EIO, "the image needs a newer rbstfs"},
    {ERR_HALF_COPIED, EIO, "a replicate to it was interrupted"},
    {ERR_WRONG_ROOT, EIO, "the root digest is not the expected one"},
    {ERR_UNERASED, EUCLEAN,
     "all changes are saved, but damage keeps deleted data from being erased"},
    {ERR_NEEDS_REPAIR, EIO, "the image is too damaged to write to safely; run 'rbstfs repair'"},
    {ERR_OTHER_WRITER, EREMCHG, "another writer is using the image, or has changed it"},
    {ERR_IMAGE_REPLACED, ENOTUNIQ, "the image was replaced by another file while it was in use"},
    {ERR_IMAGE_DELETED, EIDRM, "the image was deleted while it was in use"},
    {ERR_OVERFULL, EOVERFLOW, "the contents are more than the image can hold"},
    {ERR_OUTSIDE, EXDEV, "it leads out of the volume"},
    {ERR_AMBIGUOUS, ENOTUNIQ, "it could mean several names"},
    {ERR_DROPPED_LINK, ENOLINK, "it is a hard link to a member that was left out"},
    {ERR_RESTART, EIO, "the call must start again"},
};

static const struct own_error *find(int error)
{
    for (size_t i = 0; i < sizeof own_errors / sizeof *own_errors; i++) {
        if (own_errors[i].error == -error)
            return &own_errors[i];
    }
    return NULL;
}

const char *error_text(int error)
{
    const struct own_error *own = find(error);
    return own ? own->text : strerror(-error);
}

int error_number(int error)
{
    const struct own_error *own = find(error);
    return own ? own->number : -error;
}
