#include "fs/cli/daemon/daemon.h"
#include "fs/cli/daemon/detach.h"
#include "fs/cli/daemon/pause.h"
#include "fs/cli/daemon/status_socket.h"
#include "fs/cli/options/mount_options.h"
#include "fs/cli/secrets/keyring.h"
#include "fs/image/lock.h"

#include <dirent.h>
#include <errno.h>
#include <malloc.h>
#include <signal.h>
#include <string.h>

struct mounting {
    struct cli *cli;
    struct mount_options options;
    struct daemon daemon;
    struct mount_entry place;
    struct status_socket status;
    struct pause_service pauses;
    struct cause failure; /* why the volume turned read-only, if it did */
    struct image *image;
    struct volume *volume;
    uint8_t expected_root[LABEL_SIZE];
};

static void mounting_free(struct mounting *mounting)
{
    image_close(mounting->image);
    status_socket_free(&mounting->status);
    buffer_free(&mounting->options.kernel);
}

static int check_mount_point(struct cli *cli, struct mount_entry *place)
{
    cli->subject = cli->arguments[1];
    int result = mount_table_find(cli->subject, place);
    if (result == -ENOENT)
        return cause_set(&cli->cause, result, "the mount point does not exist");
    if (result == -ENOTDIR)
        return cause_set(&cli->cause, result, "the mount point is not a directory");
    if (result == 0 && place->is_rbstfs)
        return cause_set(&cli->cause, -EBUSY,
                         "an image is already mounted here; 'rbstfs unmount' clears it");
    return result;
}

/* Files land there, in plain text, when a copy follows a mount that failed. */
static void warn_unless_empty(const struct cli *cli, const char *directory)
{
    DIR *stream = opendir(directory);
    if (!stream)
        return;
    const struct dirent *entry;
    while ((entry = readdir(stream)) &&
           (strcmp(entry->d_name, ".") == 0 || strcmp(entry->d_name, "..") == 0))
        continue;
    if (entry)
        cli_warn(cli, "warning: %s is not empty; what it holds is not encrypted, and is now hidden",
                 directory);
    closedir(stream);
}

static bool is_final(const char *path)
{
    AUTO_IMAGE struct image *image = NULL;
    return image_open(path, IMAGE_READ, &image, NULL) == 0 && image->header.geometry.final;
}

/* The image comes first, since a mount that is ending may have this same mount point. */
static int open_image(struct mounting *mounting)
{
    struct cli *cli = mounting->cli;
    const char *path = cli->arguments[0];
    enum image_access access = mounting->options.read_only ? IMAGE_READ : IMAGE_WRITE;
    int result = cli_open_header(cli, path, access, &mounting->image);
    if (result < 0 && access == IMAGE_WRITE && is_final(path)) {
        mount_options_set_read_only(&mounting->options);
        cli->cause.text[0] = '\0';
        result = cli_open_header(cli, path, IMAGE_READ, &mounting->image);
    }
    if (result == -EROFS || (result == -EACCES && eaccess(path, R_OK) == 0))
        return cause_set(&cli->cause, result, "the image cannot be written; mount it with -o ro");
    TRY(result);
    TRY(check_mount_point(cli, &mounting->place));
    if (!realpath(path, mounting->place.image))
        return -errno;
    TRY(cli_unlock(cli, path, mounting->image));
    if (!mounting->options.nonempty)
        warn_unless_empty(cli, cli->arguments[1]);
    return 0;
}

static void on_failure(void *context, const char *cause)
{
    struct mounting *mounting = context;
    cause_set(&mounting->failure, 0, "%s", cause);
    daemon_log(mounting->cli, &mounting->daemon, "the volume is now read-only", cause);
}

/* Below so many pages of contents, the walk takes well under a second. */
enum { SLOW_WALK_PAGES = 1 << 18 };

static void advise_upgrade(struct mounting *mounting, struct volume *volume)
{
    if (mounting->image->medium.geometry.format == FORMAT_1 && !mounting->options.read_only &&
        volume_footprint(volume).pages >= SLOW_WALK_PAGES)
        daemon_log(mounting->cli, &mounting->daemon,
                   "in format 1, the first change waits for a check of the whole volume",
                   "'rbstfs resize --format 2' upgrades the image");
}

/* A volume needs room for so many chunks at once, however small its caches. */
enum { CACHE_CHUNKS_MIN = 64 };
/* The C library keeps what is freed in an arena for that arena's threads. */
#define CACHE_BYTES_PER_ARENA (UINT64_C(32) << 20)

static void bound_memory(struct mounting *mounting)
{
    uint64_t *cache = &mounting->options.cache_bytes;
    uint64_t least = (uint64_t)CACHE_CHUNKS_MIN * mounting->image->medium.geometry.chunk_size;
    if (*cache < least)
        cli_warn(mounting->cli,
                 "warning: this image has large chunks, so -o cache is raised to %uM",
                 (unsigned)(least >> 20));
    *cache = max_u64(*cache, least);
    mallopt(M_ARENA_MAX, (int)min_u64(divide_up(*cache, CACHE_BYTES_PER_ARENA), INT_MAX));
}

static int open_volume(struct mounting *mounting, struct volume **volume)
{
    struct cli *cli = mounting->cli;
    const struct volume_options options = {
        .read_only = mounting->options.read_only,
        .background = true,
        .no_atime = mounting->options.no_atime,
        .no_acls = mounting->options.server.no_xattrs,
        .memory = (size_t)min_u64(mounting->options.cache_bytes / 4 * 3, SIZE_MAX),
        .expect_root = cli_option(cli, "expect-root") ? mounting->expected_root : NULL,
        .on_failure = on_failure,
        .context = mounting,
    };
    int result = volume_open(&mounting->image->medium, &options, volume, &cli->cause);
    if (result == -ERR_WRONG_ROOT && !cli->cause.text[0])
        return cause_set(&cli->cause, result, "the root digest is not the expected one");
    if (result == 0)
        advise_upgrade(mounting, *volume);
    return result;
}

static int on_mounted(void *context)
{
    struct mounting *mounting = context;
    struct mount_entry mount;
    TRY(mount_table_find(mounting->place.directory, &mount));
    if (!mount.is_rbstfs)
        return cause_set(&mounting->cli->cause, -EBUSY, "the mount was removed or covered at once");
    mounting->place.device = mount.device;
    status_socket_listen(&mounting->status, mount.device);
    pause_service_start(&mounting->pauses, mount.device, mounting->volume, mounting->image);
    return 0;
}

static void on_ready(void *context)
{
    struct mounting *mounting = context;
    daemon_detach(&mounting->daemon);
}

static void on_stop(void *context)
{
    struct mounting *mounting = context;
    lock_mark(mounting->image->fd, MARK_CLOSING);
    status_socket_report_stop(&mounting->status);
    pause_service_stop(&mounting->pauses);
}

static void unmount(void *context, enum unmount_reason reason)
{
    const struct mounting *mounting = context;
    if (reason == UNMOUNT_IDLE)
        detach_if_unused(mounting->place.device);
    else
        detach_everywhere(mounting->place.device);
}

static int serve(struct mounting *mounting, struct volume *volume)
{
    struct server_options options = mounting->options.server;
    options.mountpoint = mounting->place.directory;
    options.source = mounting->place.image;
    options.kernel = (const char *)mounting->options.kernel.data;
    options.memory = (size_t)min_u64(mounting->options.cache_bytes / 4, SIZE_MAX);
    options.on_mounted = on_mounted;
    options.on_ready = on_ready;
    options.on_stop = on_stop;
    options.unmount = unmount;
    options.context = mounting;
    mounting->volume = volume;
    if (!mounting->options.read_only)
        TRY(image_settle_header(mounting->image));
    lock_mark(mounting->image->fd, MARK_MOUNTED);
    mounting->cli->subject = mounting->cli->arguments[1];
    return server_run(volume, &options, &mounting->cli->cause);
}

static int close_volume(struct mounting *mounting, struct volume *volume)
{
    on_stop(mounting);
    int result = volume_close(volume);
    struct cause failure = status_describe(result, &mounting->failure);
    status_socket_report_commit(&mounting->status, result < 0 ? failure.text : NULL);
    if (result == 0)
        return STATUS_OK;
    daemon_log(mounting->cli, &mounting->daemon, "the image is not at rest", failure.text);
    return STATUS_TROUBLE;
}

static int run(struct cli *cli)
{
    CLEANUP(mounting_free) struct mounting mounting = {.cli = cli};
    TRY(mount_options_parse(cli, &mounting.options));
    TRY(cli_expected_root(cli, mounting.expected_root));
    if (!cli_option(cli, "foreground")) {
        int status = daemon_fork(cli, &mounting.daemon);
        if (status != 0 || !mounting.daemon.forked)
            return status;
    }

    TRY(open_image(&mounting));
    bound_memory(&mounting);
    keyring_clear(cli->keyring);
    daemon_isolate(&mounting.daemon);
    signal(SIGPIPE, SIG_IGN);
    struct volume *volume;
    TRY(open_volume(&mounting, &volume));
    int served = serve(&mounting, volume);
    if (served < 0 && mounting.daemon.detached)
        daemon_log(cli, &mounting.daemon, "cannot serve", cause_text(&cli->cause, served));
    int closed = close_volume(&mounting, volume);
    return served < 0 ? served : closed;
}

static const struct verb_option options[] = {
    {"foreground", NULL, "stay in the foreground, and log to standard error", 'f'},
    {"options", "LIST", "mount options, with commas between", 'o'},
    {"expect-root", "HEX", "refuse an image with any other root digest"},
    OFFSET_OPTION,
    {0},
};

const struct verb verb_mount = {
    .name = "mount",
    .arguments = "IMAGE DIR",
    .summary = "Mount an image on a directory",
    .details = "Returns once the mount serves. It first recovers an image that crashed.\n"
               "A final image is always mounted read-only.\n"
               "\n"
               "Mount options:\n"
               "  ro                       never write to the image, and share it with readers\n"
               "  allow_other              let other users in, as permissions allow\n"
               "  cache=SIZE               bound the daemon's memory (default: 256M)\n"
               "  idle=TIME                unmount when unused for that long, such as 15m\n"
               "  noxattr                  turn off extended attributes and ACLs\n"
               "  uid=N, gid=N             show every file as that user's or group's\n"
               "  ino32                    give inode numbers that 32-bit programs can take\n"
               "  noindex                  keep updatedb and desktop indexers out\n"
               "  notrash                  keep a desktop from making a trash folder\n"
               "Also the generic ones, such as noexec and nofail, and for fstab passfile=,\n"
               "passcmd=, keyfile=, recovery-keyfile=, share= and expect-root=.\n",
    .example = "rbstfs mount vault.img ~/vault -o idle=15m\n"
               "rbstfs mount received.img ~/case -o ro,uid=$(id -u),gid=$(id -g)\n"
               "rbstfs mount vault.img ~/vault -o ino32",
    .options = options,
    .secrets = TAKES_SECRET,
    .run = run,
};
