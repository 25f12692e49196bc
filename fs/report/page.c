/* Inspect's document as a web page, which draw.js draws. */
#include "fs/report/inspection.h"

#include "fs/report/page.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/stat.h>

/* The doctype and the generator's name, which every report starts with. */
enum { SIGNATURE_LINES = 2 };

static bool is_report(const char *path)
{
    const char *end = report_page;
    for (int line = 0; line < SIGNATURE_LINES; line++)
        end = strchr(end, '\n') + 1;
    char start[128];
    AUTO_CLOSE int fd = open(path, O_RDONLY | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC);
    return fd >= 0 && read(fd, start, sizeof start) >= end - report_page &&
           memcmp(start, report_page, end - report_page) == 0;
}

int report_check_path(const char *path, struct cause *cause)
{
    if (strcmp(path, "-") == 0)
        return cause_set(cause, -EINVAL, "a report is not written to standard output; name a file");
    struct stat status;
    if (lstat(path, &status) < 0)
        return errno == ENOENT ? 0 : -errno;
    if (S_ISREG(status.st_mode) && (status.st_size == 0 || is_report(path)))
        return 0;
    return cause_set(cause, -EEXIST, "exists, and is not an earlier report; choose another name");
}

/* With no "<" in it, nothing in a name can end the element that holds the document. */
static int write_escaped(const char *text, size_t size, void *out)
{
    for (size_t i = 0; i < size; i++) {
        if (text[i] == '<')
            fputs("\\u003c", out);
        else
            putc(text[i], out);
    }
    return 0;
}

static int write_page(FILE *out, const json_t *document)
{
    const char *gap = strstr(report_page, REPORT_DOCUMENT);
    fwrite(report_page, 1, gap - report_page, out);
    int error = json_dump_callback(document, write_escaped, out, JSON_COMPACT) ? -ENOMEM : 0;
    fputs(gap + strlen(REPORT_DOCUMENT), out);
    if (fflush(out) != 0 || ferror(out))
        error = errno ? -errno : -EIO;
    return fclose(out) == 0 || error ? error : -errno;
}

int report_write(const char *path, const json_t *document, struct cause *cause)
{
    /* Someone else may have the old file open, so its permissions are not enough to change. */
    TRY(report_check_path(path, cause));
    if (unlink(path) < 0 && errno != ENOENT)
        return -errno;
    int fd = open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, S_IRUSR | S_IWUSR);
    if (fd < 0)
        return -errno;
    FILE *out = fdopen(fd, "w");
    int error = out ? write_page(out, document) : -ENOMEM;
    if (!out)
        close(fd);
    if (error)
        unlink(path);
    return error;
}
