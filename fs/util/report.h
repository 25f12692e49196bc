/* How the lower layers speak to a user: the cause of a failure, and the progress of long work. */
#ifndef FS_UTIL_REPORT_H
#define FS_UTIL_REPORT_H

#include "fs/util/error.h"

#include <stdbool.h>
#include <stdint.h>

/* One line, with no full stop, for failures that an error alone would not explain. */
struct cause {
    char text[512];
    bool is_generic; /* it says where the error happened, but no more of it than cause_text would */
};

/* Sets the text, unless `cause` is NULL, and returns `error`. */
__attribute__((format(printf, 3, 4))) int cause_set(struct cause *cause, int error,
                                                    const char *format, ...);

/* The same for "PLACE: MESSAGE", keeping only the end of a long place. A NULL message is the
 * error's own. */
int cause_at(struct cause *cause, int error, const char *place, const char *message);

/* Adds to the text, as far as there is room. */
__attribute__((format(printf, 2, 3))) void cause_append(struct cause *cause, const char *format,
                                                        ...);

/* The text if one was set, or else that of the error. */
const char *cause_text(const struct cause *cause, int error);

struct progress {
    void (*show)(void *context, const char *task, uint64_t done, uint64_t total);
    void *context;
};

/* Does nothing if `progress` is NULL. A total of 0 is unknown. */
void progress_show(const struct progress *progress, const char *task, uint64_t done,
                   uint64_t total);

#endif
