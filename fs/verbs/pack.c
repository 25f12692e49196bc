#include "fs/cli/cli.h"
#include "fs/cli/interruption.h"
#include "fs/transfer/transfer.h"

#include <errno.h>
#include <libgen.h>
#include <string.h>

/* The image's own directory is the likeliest to have room for a second one. */
static const char *choose_scratch(char *real_path, const struct stat *image)
{
    const char *beside = real_path && S_ISREG(image->st_mode) ? dirname(real_path) : NULL;
    if (beside && eaccess(beside, W_OK) == 0)
        return beside;
    const char *temporary = getenv("TMPDIR");
    return temporary && *temporary ? temporary : "/var/tmp";
}

static int run(struct cli *cli)
{
    const char *path = cli->arguments[0];
    const char *folder = cli->subject = cli->arguments[1];
    struct stat status;
    if (stat(folder, &status) < 0) /* before the user types anything */
        return -errno;
    if (!S_ISDIR(status.st_mode))
        return cause_set(&cli->cause, -ENOTDIR, "%s; pack takes IMAGE, then SRC",
                         strerror(ENOTDIR));

    AUTO_IMAGE struct image *image = NULL;
    TRY(cli_open(cli, path, IMAGE_WRITE, &image));
    struct pack_options options = {
        .folder = folder, .geometry = &image->medium.geometry, .progress = cli->progress};
    if (fstat(image->fd, &options.image) < 0)
        return -errno;
    AUTO_FREE char *real_path = realpath(path, NULL);
    options.scratch = choose_scratch(real_path, &options.image);

    CLEANUP(interruption_end)
    struct interruption interruption = {
        cli, path, "it may hold part of the old contents and part of the new; run pack again"};
    interruption_watch(&interruption);
    struct volume *volume;
    TRY(volume_open(&image->medium, &PACK_VOLUME_OPTIONS, &volume, &cli->cause));
    int error = transfer_pack(volume, &options, &cli->cause);
    int closed = volume_close(volume);
    return error ? error : closed;
}

const struct verb verb_pack = {
    .name = "pack",
    .arguments = "IMAGE SRC",
    .summary = "Replace the contents of an image with those of a directory",
    .details = "Needs no mount. Whatever the image held, it ends with the bytes that\n"
               "'cp -a SRC/. MOUNTPOINT' by root gives an empty one; what SRC lacks is deleted.\n"
               "Nothing is changed unless all of SRC can be opened and is known to fit.\n",
    .example = "rbstfs pack vault.img ~/documents",
    .secrets = TAKES_SECRET,
    .run = run,
};
