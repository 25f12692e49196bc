#include "fs/cli/replica/replica_side.h"

#include "fs/cli/daemon/pause.h"
#include "fs/image/host.h"
#include "fs/replica/serve.h"

#include <errno.h>
#include <pwd.h>
#include <string.h>
#include <sys/stat.h>

const char *const side_role_names[2] = {[SIDE_SOURCE] = "source", [SIDE_TARGET] = "target"};

static void warn(void *cli, const char *text)
{
    cli_warn(cli, "%s", text);
}

static int confirm_pause(void *pause, struct cause *cause)
{
    return pause_confirm(pause, cause);
}

static int check_pages(void *pause, const struct extent_list *list, struct damage *damage,
                       struct cause *cause)
{
    return pause_check_pages(pause, list, damage, cause);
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
        return serve_refusal(channel, result == -ERR_HALF_COPIED ? -EIO : result, &cli->cause);
    const struct replica_source source =
        pause.connection >= 0
            ? (struct replica_source){image, pause.modified, confirm_pause, check_pages, &pause}
            : (struct replica_source){image, host_modified(image)};
    TRY(serve_source(channel, &source));
    pause_end(&pause); /* first, as the warning may be bound for a log in that volume */
    if (pause.has_deleted_files)
        cli_warn(cli,
                 "warning: %s has deleted files that are still open; the copy keeps their data "
                 "until it is mounted, repaired or replicated again",
                 path);
    return 0;
}

const char *replica_stage(const struct cli *cli, char expanded[PATH_MAX])
{
    const char *stage = cli_option(cli, "stage");
    if (!stage || *stage != '~')
        return stage;
    int length = (int)strcspn(stage + 1, "/");
    snprintf(expanded, PATH_MAX, "%.*s", length, stage + 1);
    const struct passwd *user = length ? getpwnam(expanded) : getpwuid(geteuid());
    const char *home = !length && getenv("HOME") ? getenv("HOME") : user ? user->pw_dir : NULL;
    if (!home || snprintf(expanded, PATH_MAX, "%s%s", home, stage + 1 + length) >= PATH_MAX)
        return stage;
    return expanded;
}

static int serve_as_target(struct cli *cli, const char *path, struct channel *channel)
{
    char stage[PATH_MAX];
    const struct target_options options = {
        .path = path,
        .force = cli_option(cli, "force"),
        .dry_run = cli_option(cli, "dry-run"),
        .stage = replica_stage(cli, stage),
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
    /* A terminal never gives an end of input, so the side would wait for ever, with its lock. */
    if (isatty(in))
        return serve_refusal(&channel, -ENOTTY, &cli->cause);
    return role == SIDE_SOURCE ? serve_as_source(cli, path, &channel)
                               : serve_as_target(cli, path, &channel);
}

int replica_complete(struct cli *cli, const char *path)
{
    if (!target_is_marked(path))
        return -ERR_HALF_COPIED;
    const struct target_options options = {
        .path = path, .progress = cli->progress, .warn = warn, .context = cli};
    CLEANUP(target_close) struct target target;
    cli->cause = (struct cause){""};
    TRY(target_open(&target, &options, &cli->cause));
    struct cause why;
    if (target_check_whole(&target, &why) < 0)
        return cause_set(&cli->cause, -ERR_HALF_COPIED, "%s; replicate to it again", why.text);
    cli_warn(cli, "%s: completed a replicate that was interrupted", path);
    return 0;
}
