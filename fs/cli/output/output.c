#include "fs/cli/output/output.h"

#include <inttypes.h>
#include <limits.h>
#include <stdarg.h>
#include <string.h>
#include <strings.h>
#include <time.h>
#include <utf8proc.h>

enum { DRAW_MILLISECONDS = 100, BAR_COLUMNS = 30 };

/* Controls, line breaks, and the marks that reorder the text around them. */
static bool is_unsafe(utf8proc_int32_t point)
{
    return point < 0x20 || (point >= 0x7f && point < 0xa0) ||
           (point >= 0x2028 && point <= 0x202e) || (point >= 0x2066 && point <= 0x2069);
}

void cli_print_text(FILE *out, const void *text, size_t size)
{
    const uint8_t *bytes = text;
    for (size_t at = 0; at < size;) {
        utf8proc_int32_t point;
        utf8proc_ssize_t length = utf8proc_iterate(bytes + at, (ssize_t)(size - at), &point);
        if (length < 0 || is_unsafe(point)) {
            fprintf(out, "\\x%02x", bytes[at++]);
            continue;
        }
        if (point == '\\')
            putc('\\', out);
        fwrite(bytes + at, 1, (size_t)length, out);
        at += (size_t)length;
    }
}

void cli_warn(const struct cli *cli, const char *format, ...)
{
    char line[2 * PATH_MAX];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(line, sizeof line, format, arguments);
    va_end(arguments);

    cli_progress_clear(cli);
    fflush(stdout);
    fputs("rbstfs: ", stderr);
    cli_print_text(stderr, line, strlen(line));
    putc('\n', stderr);
}

int cli_confirm(struct cli *cli, void (*describe)(FILE *out, const void *context),
                const void *context)
{
    cli_progress_clear(cli);
    FILE *terminal = isatty(STDERR_FILENO) ? NULL : fopen("/dev/tty", "we");
    FILE *out = terminal ? terminal : stderr;
    describe(out, context);
    fputs(" Go on? [y/N] ", out);
    (terminal ? fclose : fflush)(out);
    AUTO_FREE char *answer = NULL;
    size_t capacity = 0;
    if (getline(&answer, &capacity, stdin) < 0)
        putc('\n', stderr);
    else if (strcasecmp(answer, "y\n") == 0 || strcasecmp(answer, "yes\n") == 0)
        return 0;
    return cause_set(&cli->cause, -ECANCELED, "nothing was changed");
}

static void meter_show(void *context, const char *task, uint64_t done, uint64_t total)
{
    struct meter *meter = context;
    struct timespec clock;
    clock_gettime(CLOCK_MONOTONIC_COARSE, &clock);
    int64_t now = (int64_t)clock.tv_sec * 1000 + clock.tv_nsec / 1000000;
    if (now < meter->next_draw)
        return;
    meter->next_draw = now + DRAW_MILLISECONDS;
    meter->drawn = true;

    fprintf(stderr, "\r%s ", task);
    if (total) {
        double part = (double)min_u64(done, total) / (double)total;
        putc('[', stderr);
        for (int i = 0; i < BAR_COLUMNS; i++)
            putc(i < part * BAR_COLUMNS ? '#' : ' ', stderr);
        fprintf(stderr, "] %3d%%", (int)(100 * part));
    } else {
        fprintf(stderr, "%" PRIu64, done);
    }
    fputs("\033[K", stderr);
    fflush(stderr);
}

const struct progress *meter_init(struct meter *meter)
{
    *meter = (struct meter){.progress = {.show = meter_show, .context = meter}};
    return isatty(STDERR_FILENO) ? &meter->progress : NULL;
}

void cli_progress_clear(const struct cli *cli)
{
    struct meter *meter = cli->progress ? cli->progress->context : NULL;
    if (!meter || !meter->drawn)
        return;
    meter->drawn = false;
    fputs("\r\033[K", stderr);
    fflush(stderr);
}
