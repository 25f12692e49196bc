/* Structs and flags from programs that were built against another release. */
#include "fs/library/api/handle.h"

#include <inttypes.h>
#include <string.h>

enum { STRUCT_BYTES_MAX = 4096 };

_Static_assert(sizeof(struct rbstfs_create_options) >= CREATE_OPTIONS_BYTES &&
                   sizeof(struct rbstfs_open_options) >= OPEN_OPTIONS_BYTES &&
                   sizeof(struct rbstfs_attributes) >= ATTRIBUTES_BYTES,
               "a public struct only grows");

static int read_size(const void *theirs, size_t least, uint32_t *size)
{
    memcpy(size, theirs, sizeof *size);
    if (*size < least || *size > STRUCT_BYTES_MAX)
        return api_fail(RBSTFS_INVALID, "struct_size is %" PRIu32 ", and not the struct's size",
                        *size);
    return 0;
}

int api_struct_in(void *ours, size_t size, const void *theirs, size_t least)
{
    memset(ours, 0, size);
    if (!theirs)
        return 0;
    uint32_t their_size;
    TRY(read_size(theirs, least, &their_size));
    if (bytes_trim(theirs, their_size) > size)
        return api_fail(RBSTFS_UNSUPPORTED, "a field is set that needs a newer librbstfs");
    memcpy(ours, theirs, min_u64(size, their_size));
    return 0;
}

int api_struct_out(const void *ours, size_t size, void *theirs, size_t least)
{
    uint32_t their_size;
    TRY(read_size(theirs, least, &their_size));
    memset(theirs, 0, their_size);
    memcpy(theirs, ours, min_u64(size, their_size));
    memcpy(theirs, &their_size, sizeof their_size);
    return 0;
}

int api_check_flags(uint32_t flags, uint32_t known)
{
    if (flags & ~known)
        return api_fail(RBSTFS_UNSUPPORTED, "unknown flags %#" PRIx32, flags & ~known);
    return 0;
}
