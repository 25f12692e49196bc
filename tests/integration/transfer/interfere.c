/*
 * Preloaded into rbstfs, to make things happen at exact moments.
 *
 * INTERFERE_COMMAND runs at the first INTERFERE_TIMES reads or flushes of INTERFERE_FILE.
 * With INTERFERE_ERRNO, every fdatasync fails with that number.
 * With INTERFERE_CLOSE_ERRNO, so does every close of INTERFERE_FILE, and with INTERFERE_READ_ERRNO
 * every read.
 */
#include <errno.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <unistd.h>

static int is_watched(int fd)
{
    const char *path = getenv("INTERFERE_FILE");
    struct stat64 watched;
    struct stat64 file;
    return path && stat64(path, &watched) == 0 && fstat64(fd, &file) == 0 &&
           file.st_dev == watched.st_dev && file.st_ino == watched.st_ino;
}

static void interfere(int fd)
{
    static int times;
    const char *limit = getenv("INTERFERE_TIMES");
    if (limit && is_watched(fd) && times++ < atoi(limit)) {
        unsetenv("LD_PRELOAD");
        if (system(getenv("INTERFERE_COMMAND")) != 0)
            abort();
    }
}

/* NOLINTBEGIN(readability-inconsistent-declaration-parameter-name): glibc's names are reserved. */
ssize_t pread64(int fd, void *data, size_t size, off64_t offset)
{
    const char *number = getenv("INTERFERE_READ_ERRNO");
    if (number && is_watched(fd)) {
        errno = atoi(number);
        return -1;
    }
    ssize_t result = preadv64(fd, &(struct iovec){data, size}, 1, offset);
    if (result > 0)
        interfere(fd);
    return result;
}

int fdatasync(int fd)
{
    interfere(fd);
    const char *number = getenv("INTERFERE_ERRNO");
    if (!number)
        return (int)syscall(SYS_fdatasync, fd);
    errno = atoi(number);
    return -1;
}

int close(int fd)
{
    const char *number = getenv("INTERFERE_CLOSE_ERRNO");
    int fails = number && is_watched(fd);
    int result = (int)syscall(SYS_close, fd);
    if (fails)
        errno = atoi(number);
    return fails ? -1 : result;
}
/* NOLINTEND(readability-inconsistent-declaration-parameter-name) */
