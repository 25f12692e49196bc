#include "fs/image/lock.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/file.h>
#include <time.h>

enum {
    POLL_NANOSECONDS = 2000000,
    GRACE_POLLS = 500,
    LONG_GRACE_POLLS = 2500,
};

static void pause_briefly(void)
{
    nanosleep(&(struct timespec){.tv_nsec = POLL_NANOSECONDS}, NULL);
}

/* Far beyond any image, and apart, so that the kernel does not merge two marks into one range. */
static struct flock mark_range(enum lock_mark mark, short type)
{
    return (struct flock){.l_type = type, .l_start = ((off_t)1 << 62) + 2 * mark, .l_len = 1};
}

void lock_mark(int fd, enum lock_mark mark)
{
    struct flock range = mark_range(mark, F_RDLCK);
    fcntl(fd, F_OFD_SETLK, &range);
}

bool lock_is_marked(int fd, enum lock_mark mark)
{
    struct flock range = mark_range(mark, F_WRLCK);
    /* NFS makes flock a lock on every byte, which is not a mark. */
    return fcntl(fd, F_OFD_GETLK, &range) == 0 && range.l_type != F_UNLCK && range.l_len == 1;
}

int lock_take(int fd, bool exclusive, struct cause *cause)
{
    for (unsigned polls = 0; polls < GRACE_POLLS; pause_briefly()) {
        if (flock(fd, (exclusive ? LOCK_EX : LOCK_SH) | LOCK_NB) == 0)
            return 0;
        if (errno != EWOULDBLOCK)
            return cause_set(cause, -errno, "cannot lock the image: %m");
        polls = lock_is_marked(fd, MARK_CLOSING) ? 0 : polls + 1;
    }
    return cause_set(cause, -EBUSY, "the image is in use%s",
                     lock_is_marked(fd, MARK_MOUNTED) ? ": it is mounted" : " by another process");
}

int lock_claim_device(const char *path, int *fd, struct cause *cause)
{
    /* A killed daemon's claim may outlast its flock by a moment. */
    for (unsigned polls = 0; polls < GRACE_POLLS; polls++, pause_briefly()) {
        *fd = open(path, O_RDWR | O_EXCL | O_CLOEXEC);
        if (*fd >= 0)
            return 0;
        if (errno != EBUSY)
            return -errno;
    }
    return cause_set(cause, -EBUSY, "the device is in use: it is mounted, or part of another");
}

int lock_await_released(int fd)
{
    for (unsigned polls = 0; lock_is_marked(fd, MARK_MOUNTED); pause_briefly()) {
        if (!lock_is_marked(fd, MARK_CLOSING) && ++polls == LONG_GRACE_POLLS)
            return -EBUSY;
    }
    return 0;
}
