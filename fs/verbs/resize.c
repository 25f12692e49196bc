#include "fs/cli/options/geometry_options.h"
#include "fs/cli/rebuild.h"
#include "fs/transfer/replace/replacement.h"

#include <errno.h>
#include <sys/stat.h>

static int run(struct cli *cli)
{
    const char *path = cli->subject = cli->arguments[0];
    if (!cli_option(cli, "size") && !cli_option(cli, "new-key") && !cli_option(cli, "format"))
        return cli_misuse(cli, "--size is missing");
    TRY(rebuild_check_options(cli));
    struct stat status = {0};
    stat(path, &status); /* if it fails, so does cli_open, which says why */
    if (S_ISBLK(status.st_mode))
        return cause_set(&cli->cause, -EINVAL,
                         "a block device cannot be resized in place; use 'rbstfs clone --size'");
    if (S_ISREG(status.st_mode) && status.st_nlink > 1)
        return cause_set(&cli->cause, -EMLINK,
                         "the file has other hard links, which would keep the old image");

    AUTO_IMAGE struct image *image = NULL;
    TRY(cli_open(cli, path, IMAGE_WRITE, &image));
    struct rebuild rebuild = {
        .from_path = path, .from = image, .path = path, .replaced = image->fd};
    return rebuild_run(cli, &rebuild);
}

static const struct verb_option options[] = {
    {"size", "SIZE", "the new size, larger or smaller"},
    FORMAT_OPTION("as it is"),
    NEW_KEY_OPTION,
    {0},
};

const struct verb verb_resize = {
    .name = "resize",
    .arguments = "IMAGE",
    .summary = "Make an image file larger or smaller",
    .details =
        "The new image is built beside the old, so the host needs room for both. It takes\n"
        "the old one's place when it is whole, and the old one is then overwritten.\n"
        "An interruption leaves IMAGE whole, and IMAGE" REBUILD_SUFFIX " for the next resize\n"
        "to wipe. Resizing there and back gives the first bytes.\n"
        "Without --new-key, the old and the new image together show how full they are.\n",
    .example = "rbstfs resize vault.img --size 8G --new-key\n"
               "rbstfs resize vault.img --format 2",
    .options = options,
    .secrets = TAKES_SECRET | TAKES_NEW_SECRET,
    .wipes_leftover = true,
    .run = run,
};
