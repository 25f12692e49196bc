/* The one cleanup idiom: a variable marked CLEANUP(f) has f called on its address at scope exit. */
#ifndef FS_UTIL_CLEANUP_H
#define FS_UTIL_CLEANUP_H

#include "fs/util/error.h"

#include <stdlib.h>
#include <unistd.h>

#define CLEANUP(function) __attribute__((cleanup(function)))

/* Defines FUNCTION_at, which passes a pointer variable to FUNCTION unless it is NULL. */
#define DEFINE_CLEANUP(type, function)                                                             \
    static inline void function##_at(type **pointer) /* NOLINT(bugprone-macro-parentheses) */      \
    {                                                                                              \
        if (*pointer)                                                                              \
            function(*pointer);                                                                    \
    }

/* Moves a pointer out of a variable that would clean it up. */
#define TAKE(pointer)                                                                              \
    __extension__({                                                                                \
        __typeof__(pointer) taken_ = (pointer);                                                    \
        (pointer) = NULL;                                                                          \
        taken_;                                                                                    \
    })

/* Returns a negative result from the enclosing function. */
#define TRY(call)                                                                                  \
    do {                                                                                           \
        __auto_type tried_ = (call);                                                               \
        if (tried_ < 0)                                                                            \
            return tried_;                                                                         \
    } while (0)

static inline void free_at(void *pointer)
{
    free(*(void **)pointer);
}

static inline void close_at(const int *fd)
{
    if (*fd >= 0)
        close(*fd);
}

#define AUTO_FREE CLEANUP(free_at)
#define AUTO_CLOSE CLEANUP(close_at)

#endif
