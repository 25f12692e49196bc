#include "fs/cli/cli.h"
#include "fs/cli/daemon/detach.h"
#include "fs/cli/daemon/status_socket.h"
#include "fs/cli/daemon/trash.h"
#include "fs/image/lock.h"

#include <errno.h>
#include <fcntl.h>

/* Only its owner may open a mount, but anyone who may unmount it can then watch the daemon. */
static int bring_to_rest(const char *directory)
{
    AUTO_CLOSE int fd = open(directory, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (fd < 0)
        return errno == EACCES ? 0 : -errno;
    return fsync(fd) < 0 ? -errno : 0;
}

/* For a daemon that cannot be watched. Returns its open image, or -1 if that is not to be had under
 * the name that it had. */
static int open_if_served(const char *image)
{
    int fd = open(image, O_RDONLY | O_NONBLOCK | O_CLOEXEC);
    if (fd >= 0 && lock_is_marked(fd, MARK_MOUNTED))
        return fd;
    close_at(&fd);
    return -1;
}

/* Replaces an entry with another mount of its device, if this is one. */
static int take_if_other(void *context, const struct mount_entry *entry)
{
    struct mount_entry *mount = context;
    if (entry->device != mount->device || entry->id == mount->id)
        return 0;
    *mount = *entry;
    return 1;
}

/* `rested` is the result of the sync before the unmount, and `closed` that of the wait after it. */
static int explain(struct cli *cli, const struct mount_entry *entry, int rested, int closed,
                   const struct cause *failure)
{
    bool died = rested == -ENOTCONN || rested == -ECONNABORTED || closed == -ENOTCONN;
    if (failure->text[0])
        return cause_set(&cli->cause, -EIO, "unmounted, but %s", failure->text);
    if (died && entry->read_only)
        return STATUS_OK;
    if (died)
        return cause_set(&cli->cause, -EIO,
                         "unmounted, but the daemon had died; mounting the image again, or "
                         "'rbstfs repair', recovers it");
    if (closed == -EBUSY)
        return cause_set(&cli->cause, closed,
                         "unmounted here, but a bind mount or another namespace still has it");
    if (rested < 0 && !entry->read_only)
        return cause_set(&cli->cause, -EIO, "unmounted, but %s",
                         status_describe(rested, NULL).text);
    if (closed < 0)
        return cause_set(&cli->cause, closed,
                         "unmounted, but its daemon cannot be found from here; 'rbstfs verify' "
                         "tells whether the image is at rest");
    return STATUS_OK;
}

/* A daemon that is killed while it has the kernel write pages back cannot exit, since each waits
 * for the other. Nor does the kernel fail a request to it. */
static int free_killed_daemon(struct cli *cli, const struct mount_entry *entry, int daemon)
{
    TRY(detach_by_force(entry, &cli->cause));
    struct cause failure = {""};
    status_socket_await(daemon, &failure);
    return explain(cli, entry, -ENOTCONN, -ENOTCONN, &failure);
}

static void warn_of_trash(const struct cli *cli, const struct mount_entry *entry)
{
    char name[NAME_MAX + 1];
    if (!entry->read_only && trash_find_used(entry->directory, name))
        cli_warn(cli,
                 "warning: the trash folder %s is not empty: the volume keeps what was put "
                 "there, with its old path and the time",
                 name);
}

static int unmount(struct cli *cli, const struct mount_entry *entry)
{
    AUTO_CLOSE int daemon = status_socket_watch(entry);
    if (daemon >= 0 && status_socket_is_dying(daemon))
        return free_killed_daemon(cli, entry, daemon);
    warn_of_trash(cli, entry);
    int rested = bring_to_rest(entry->directory);
    AUTO_CLOSE int image = daemon < 0 ? open_if_served(entry->image) : -1;
    struct mount_entry other = *entry;
    bool has_other = mount_table_visit(take_if_other, &other) > 0;
    /* The sync may have taken long. */
    if (!mount_table_reaches(entry))
        return cause_set(&cli->cause, -EBUSY, "it was unmounted or covered meanwhile");
    TRY(detach_directory(entry->directory, false, &cli->cause));

    struct cause failure = {""};
    int closed = -ESRCH;
    if (has_other && mount_table_reaches(&other))
        closed = -EBUSY;
    else if (daemon >= 0)
        closed = status_socket_await(daemon, &failure);
    else if (image >= 0)
        closed = lock_await_released(image);
    return explain(cli, entry, rested, closed, &failure);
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
    return unmount(cli, &entry);
}

const struct verb verb_unmount = {
    .name = "unmount",
    .arguments = "DIR",
    .summary = "Unmount, and wait until the image is at rest",
    .details = "Fails if the last commit did. It also clears a mount whose daemon has died,\n"
               "and warns if a desktop's trash folder in the volume holds anything.\n",
    .example = "rbstfs unmount ~/vault && cp vault.img /backup/",
    .run = run,
};
