/*
 * What the public calls share. Each does its work in a static function with the project's own
 * errors, and then passes the result through one of the api_result functions.
 */
#ifndef FS_LIBRARY_API_HANDLE_H
#define FS_LIBRARY_API_HANDLE_H

#include "fs/image/image.h"
#include "fs/library/rbstfs.h"
#include "fs/volume/volume.h"

#include <stdatomic.h>

struct rbstfs {
    struct image *image;
    struct volume *volume;
    atomic_bool has_failed; /* a commit has, in any thread */
};

/* errors.c. These make a negative result public, and keep its message for the thread. */

/* For work on the image as a whole, where a lack of room is the host's. `place` may be NULL. */
int api_result(int result, const char *place, const struct cause *cause);
/* For work on a path in the volume. */
int api_path_result(struct rbstfs *handle, int result, const char *path);
/* The same, for work in which -EINVAL has one cause, which `invalid` names. */
int api_path_result_or(struct rbstfs *handle, int result, const char *path, const char *invalid);
/* Keeps a message for an error that is public already, and returns that. */
__attribute__((format(printf, 2, 3))) int api_fail(enum rbstfs_error error, const char *format,
                                                   ...);

/* Returns RBSTFS_INVALID from the enclosing function unless a condition on its arguments holds. */
#define REQUIRE(condition)                                                                         \
    do {                                                                                           \
        if (!(condition))                                                                          \
            return api_fail(RBSTFS_INVALID, "%s needs %s", __func__, #condition);                  \
    } while (0)

/* arguments.c. These return public errors. */

/* The size of each struct in the release that first had it. */
enum { CREATE_OPTIONS_BYTES = 24, OPEN_OPTIONS_BYTES = 40, ATTRIBUTES_BYTES = 48 };

/* Copies a caller's struct, which may be NULL or of another release, into ours. */
int api_struct_in(void *ours, size_t size, const void *theirs, size_t least);
/* Copies ours into a caller's, whose struct_size stays. */
int api_struct_out(const void *ours, size_t size, void *theirs, size_t least);
int api_check_flags(uint32_t flags, uint32_t known);

/* secret.c */

/* Give the secret to secret_forget, even on failure. */
int api_secret_read(const struct rbstfs_secret *given, struct secret *secret, struct cause *cause);

#endif
