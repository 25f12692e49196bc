#include "fs/cli/child.h"
#include "fs/cli/cli.h"
#include "fs/cli/mount_table.h"
#include "fs/image/lock.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/mount.h>

/* Only its owner may open a mount, but anyone who may unmount it can then watch the daemon. */
static int bring_to_rest(const char *directory)
{
    AUTO_CLOSE int fd = open(directory, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (fd < 0)
        return errno == EACCES ? 0 : -errno;
    return fsync(fd) < 0 ? -errno : 0;
}

/* Returns the open image, or -1 if the daemon's file is not to be had under that name. */
static int watch_daemon(const char *image)
{
    int fd = open(image, O_RDONLY | O_NONBLOCK | O_CLOEXEC);
    if (fd >= 0 && lock_is_marked(fd, MARK_MOUNTED)) {
        lock_mark(fd, MARK_WATCHED);
        return fd;
    }
    close_at(&fd);
    return -1;
}

static int run_fusermount(const char *directory, struct cause *cause)
{
    AUTO_CLOSE int complaints = memfd_create("fusermount3", MFD_CLOEXEC);
    if (complaints < 0)
        return -errno;
    const char *const words[] = {"fusermount3", "-u", "--", directory, NULL};
    pid_t child = child_start(words, STDERR_FILENO, complaints);
    if (child < 0)
        return cause_set(cause, child, "cannot run fusermount3, of the package fuse3: %s",
                         strerror(-child));
    int status = child_wait(child);
    if (status <= 0)
        return status;
    char text[sizeof cause->text] = "";
    if (pread(complaints, text, sizeof text - 1, 0) <= 0)
        return cause_set(cause, -EPERM, "fusermount3 failed");
    return cause_set(cause, -EPERM, "%.*s", (int)strcspn(text, "\n"), text);
}

static int detach(const char *directory, struct cause *cause)
{
    if (umount2(directory, UMOUNT_NOFOLLOW) == 0)
        return 0;
    if (errno == EBUSY)
        return cause_set(cause, -EBUSY,
                         "the mount is busy: a program has a file or its working directory there");
    return errno == EPERM ? run_fusermount(directory, cause) : -errno;
}

static int explain(struct cli *cli, int rested, int closed)
{
    if (rested == -ENOTCONN || rested == -ECONNABORTED)
        return cause_set(&cli->cause, -EIO,
                         "unmounted, but the daemon had died; mounting the image again, or "
                         "'rbstfs repair', recovers it");
    if (rested < 0)
        return cause_set(&cli->cause, -EIO, "unmounted, but the last commit failed: %s",
                         cause_text(NULL, rested));
    if (closed == -EBUSY)
        return cause_set(&cli->cause, closed,
                         "unmounted here, but a bind mount or another namespace still has it");
    if (closed < 0)
        return cause_set(&cli->cause, closed,
                         "unmounted, but the last commit failed; the daemon's log says why");
    return STATUS_OK;
}

static int run(struct cli *cli)
{
    struct mount_entry entry;
    cli->subject = cli->arguments[0];
    int found = mount_table_find(cli->subject, &entry);
    if (found == -ENOTDIR)
        return cause_set(&cli->cause, found,
                         "not a directory; give the mount point, not the image");
    TRY(found);
    if (!entry.is_rbstfs)
        return cause_set(&cli->cause, -EINVAL, "no rbstfs image is mounted here");

    int rested = entry.read_only ? 0 : bring_to_rest(entry.directory);
    AUTO_CLOSE int image = watch_daemon(entry.image);
    TRY(detach(entry.directory, &cli->cause));
    int closed = image < 0 ? 0 : lock_await_closed(image);
    return entry.read_only ? STATUS_OK : explain(cli, rested, closed);
}

const struct verb verb_unmount = {
    .name = "unmount",
    .arguments = "DIR",
    .summary = "Unmount, and wait until the image is at rest",
    .details = "Fails if the last commit did. It also clears a mount whose daemon has died.\n",
    .example = "rbstfs unmount ~/vault && cp vault.img /backup/",
    .run = run,
};
