#include "fs/util/report.h"

#include <stdarg.h>
#include <stdio.h>
#include <string.h>

int cause_set(struct cause *cause, int error, const char *format, ...)
{
    if (!cause)
        return error;
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(cause->text, sizeof cause->text, format, arguments);
    va_end(arguments);
    cause->is_generic = false;
    return error;
}

int cause_at(struct cause *cause, int error, const char *place, const char *message)
{
    enum { PLACE_BYTES_MAX = 300 };
    size_t size = strlen(place);
    size_t skipped = size > PLACE_BYTES_MAX ? size - PLACE_BYTES_MAX : 0;
    cause_set(cause, error, "%s%s: %s", skipped ? "..." : "", place + skipped,
              message ? message : error_text(error));
    if (cause)
        cause->is_generic = !message;
    return error;
}

void cause_append(struct cause *cause, const char *format, ...)
{
    size_t used = strlen(cause->text);
    cause->is_generic = false;
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(cause->text + used, sizeof cause->text - used, format, arguments);
    va_end(arguments);
}

const char *cause_text(const struct cause *cause, int error)
{
    return cause && cause->text[0] ? cause->text : error_text(error);
}

void progress_show(const struct progress *progress, const char *task, uint64_t done, uint64_t total)
{
    if (progress && progress->show)
        progress->show(progress->context, task, done, total);
}
