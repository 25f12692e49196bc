#include "fs/cli/daemon/detach.h"

#include "fs/cli/child.h"
#include "fs/util/cleanup.h"
#include "fs/util/vector.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>

static int run_fusermount(const char *directory, bool lazily, struct cause *cause)
{
    AUTO_CLOSE int complaints = memfd_create("fusermount3", MFD_CLOEXEC);
    if (complaints < 0)
        return -errno;
    const char *const words[] = {"fusermount3", lazily ? "-uz" : "-u", "--", directory, NULL};
    pid_t child = child_start(words, STDERR_FILENO, complaints);
    if (child < 0)
        return cause_set(cause, child, "cannot run fusermount3, of the package fuse3: %s",
                         error_text(child));
    int status = child_wait(child);
    if (status <= 0)
        return status;
    char text[sizeof cause->text] = "";
    if (pread(complaints, text, sizeof text - 1, 0) <= 0)
        return cause_set(cause, -EPERM, "fusermount3 failed");
    return cause_set(cause, -EPERM, "%.*s", (int)strcspn(text, "\n"), text);
}

int detach_directory(const char *directory, bool lazily, struct cause *cause)
{
    if (umount2(directory, UMOUNT_NOFOLLOW | (lazily ? MNT_DETACH : 0)) == 0)
        return 0;
    if (errno == EBUSY)
        return cause_set(cause, -EBUSY,
                         "the mount is busy: a program has a file or its working directory there");
    return errno == EPERM ? run_fusermount(directory, lazily, cause) : -errno;
}

int detach_by_force(const struct mount_entry *mount, struct cause *cause)
{
    if (umount2(mount->directory, UMOUNT_NOFOLLOW | MNT_FORCE | MNT_DETACH) == 0)
        return 0;
    char path[64];
    snprintf(path, sizeof path, "/sys/fs/fuse/connections/%u/abort", minor(mount->device));
    AUTO_CLOSE int control = open(path, O_WRONLY | O_CLOEXEC);
    if (write(control, "1", 1) == 1)
        return detach_directory(mount->directory, true, cause);
    return cause_set(cause, -EBUSY,
                     "the daemon was killed, but the kernel waits for it to take some pages; "
                     "'sudo umount -f -l' on the mount point frees it");
}

/* The mounts of one device. */
struct mounts {
    dev_t device;
    VECTOR(struct mount_entry) entries; /* oldest first */
};

static void mounts_free(struct mounts *mounts)
{
    vector_free(&mounts->entries);
}

static int collect(void *context, const struct mount_entry *entry)
{
    struct mounts *mounts = context;
    return entry->device == mounts->device ? vector_push(&mounts->entries, *entry) : 0;
}

static int stat_parent(const char *directory, struct stat *parent)
{
    char path[PATH_MAX];
    snprintf(path, sizeof path, "%.*s/", (int)(strrchr(directory, '/') - directory), directory);
    return stat(path, parent);
}

/* Where the parent directory shows in several places, so does a mount in it. The kernel made those
 * copies, and removes them together. */
static bool is_same_place(const char *first, const char *second)
{
    struct stat a;
    struct stat b;
    return strcmp(strrchr(first, '/'), strrchr(second, '/')) == 0 && stat_parent(first, &a) == 0 &&
           stat_parent(second, &b) == 0 && a.st_dev == b.st_dev && a.st_ino == b.st_ino;
}

/* Two mounts cannot be removed in one step. If the second proved busy, its user would be left with
 * a path to the first that leads to the host. So a bind mount counts as use. */
void detach_if_unused(dev_t device)
{
    CLEANUP(mounts_free) struct mounts mounts = {device};
    if (mount_table_visit(collect, &mounts) < 0 || !mounts.entries.count)
        return;
    const struct mount_entry *entries = mounts.entries.items;
    for (size_t i = 1; i < mounts.entries.count; i++) {
        if (!is_same_place(entries[0].directory, entries[i].directory))
            return;
    }
    if (mount_table_reaches(entries))
        detach_directory(entries->directory, false, NULL);
}

void detach_everywhere(dev_t device)
{
    CLEANUP(mounts_free) struct mounts mounts = {device};
    mount_table_visit(collect, &mounts);
    const struct mount_entry *entries = mounts.entries.items;
    size_t count = mounts.entries.count;
    /* An open root keeps the device number from passing to another mount meanwhile. */
    int root = count ? open(entries->directory, O_PATH | O_CLOEXEC) : -1;
    while (count--) {
        if (mount_table_reaches(&entries[count]))
            detach_directory(entries[count].directory, true, NULL);
    }
    close_at(&root);
}
