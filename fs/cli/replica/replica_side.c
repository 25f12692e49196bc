#include "fs/cli/replica/replica_side.h"

#include "fs/cli/daemon/pause.h"
#include "fs/replica/serve.h"

#include <errno.h>
#include <sys/stat.h>

static void warn(void *cli, const char *text)
{
    cli_warn(cli, "%s", text);
}

static int check_pause(void *pause, struct cause *cause)
{
    return pause_check(pause, cause);
}

static int open_mount(struct cli *cli, const char *path, struct pause *pause, struct image **image)
{
    struct mount_entry mount;
    TRY(mount_table_find(path, &mount));
    if (!mount.is_rbstfs)
        return cause_set(&cli->cause, -EISDIR, "it is a directory, and no volume is mounted on it");
    return pause_begin(pause, &mount, image, &cli->cause);
}

static int open_source(struct cli *cli, const char *path, struct pause *pause, struct image **image)
{
    struct mount_entry mount;
    struct stat status;
    if (stat(path, &status) == 0 ? S_ISDIR(status.st_mode)
                                 : mount_table_find(path, &mount) == 0 && mount.is_rbstfs)
        return open_mount(cli, path, pause, image);
    int result = cli_open_header(cli, path, IMAGE_READ, image);
    if (result == -EBUSY && mount_table_find_image(path, &mount) == 0 && mount.is_rbstfs)
        return cause_set(&cli->cause, result,
                         "the image is in use: it is mounted; give its mount point, %s, instead",
                         mount.directory);
    return result;
}

static int serve_as_source(struct cli *cli, const char *path, struct channel *channel)
{
    CLEANUP(pause_end) struct pause pause = {.root = -1, .connection = -1};
    AUTO_IMAGE struct image *image = NULL;
    int result = open_source(cli, path, &pause, &image);
    if (result < 0)
        return serve_refusal(channel, result == -EINPROGRESS ? -EIO : result, &cli->cause);
    bool paused = pause.connection >= 0;
    TRY(serve_source(channel,
                     &(struct replica_source){image, paused ? check_pause : NULL, &pause}));
    pause_end(&pause); /* first, as the warning may be bound for a log in that volume */
    if (pause.has_deleted_files)
        cli_warn(cli,
                 "warning: %s has deleted files that are still open; the copy keeps their data "
                 "until it is mounted, repaired or replicated again",
                 path);
    return 0;
}

static int serve_as_target(struct cli *cli, const char *path, struct channel *channel)
{
    const struct target_options options = {
        .path = path,
        .force = cli_option(cli, "force"),
        .stage = cli_option(cli, "stage"),
        .warn = warn,
        .context = cli,
    };
    CLEANUP(target_close) struct target target;
    int result = target_open(&target, &options, &cli->cause);
    if (result < 0)
        return serve_refusal(channel, result, &cli->cause);
    TRY(serve_target(channel, &target));
    if (target.update)
        cli_warn_of_host(cli, path, target.image);
    return 0;
}

int replica_side_serve(struct cli *cli, enum side_role role, const char *path, int in, int out)
{
    CLEANUP(channel_free) struct channel channel;
    if (channel_init(&channel, in, out) < 0)
        return serve_refusal(&channel, -ENOMEM, &cli->cause);
    return role == SIDE_SOURCE ? serve_as_source(cli, path, &channel)
                               : serve_as_target(cli, path, &channel);
}

int replica_complete(struct cli *cli, const char *path, enum image_access access)
{
    if (!target_is_marked(path))
        return -ENOTSUP;
    if (access == IMAGE_READ)
        return cause_set(&cli->cause, -EINPROGRESS,
                         "a replicate to it was interrupted; 'rbstfs replicate --finish' "
                         "completes it");
    const struct target_options options = {
        .path = path, .progress = cli->progress, .warn = warn, .context = cli};
    CLEANUP(target_close) struct target target;
    cli->cause = (struct cause){""};
    TRY(target_open(&target, &options, &cli->cause));
    struct cause why;
    if (target_check_whole(&target, &why) < 0)
        return cause_set(&cli->cause, -EINPROGRESS, "%s; replicate to it again", why.text);
    cli_warn(cli, "%s: completed a replicate that was interrupted", path);
    return 0;
}
