#include "fs/cli/interruption.h"
#include "fs/cli/selection_options.h"
#include "fs/transfer/transfer.h"

#include <errno.h>

struct losses {
    const struct cli *cli;
    enum exit_status status;
};

static void note_loss(void *context, int error, const struct cause *cause)
{
    struct losses *losses = context;
    cli_warn(losses->cli, "%s", cause->text);
    losses->status = max_u64(losses->status, error == -EBADMSG ? STATUS_DIFFERENT : STATUS_TROUBLE);
}

static int run(struct cli *cli)
{
    CLEANUP(selection_free) struct selection selection = {0};
    TRY(selection_options_read(cli, &selection));
    AUTO_IMAGE struct image *image = NULL;
    AUTO_READER struct volume *volume = NULL;
    TRY(cli_open(cli, cli->arguments[0], IMAGE_READ, &image));
    TRY(volume_open(&image->medium, &READ_VOLUME_OPTIONS, &volume, &cli->cause));

    struct losses losses = {cli, STATUS_OK};
    struct unpack_options options = {cli->arguments[1], &selection, cli->progress, note_loss,
                                     &losses};
    cli->subject = NULL;
    CLEANUP(interruption_end)
    struct interruption interruption = {cli, options.folder,
                                        "it is incomplete; remove it, and run unpack again"};
    interruption_watch(&interruption);
    TRY(transfer_unpack(volume, &options, &cli->cause));
    selection_options_warn_unused(cli, &selection);
    return losses.status;
}

static const struct verb_option options[] = {
    EXCLUDE_OPTION,
    {0},
};

const struct verb verb_unpack = {
    .name = "unpack",
    .arguments = "IMAGE DEST",
    .summary = "Copy the contents of an image to a new or empty directory",
    .details = "Needs no mount, and writes nothing outside DEST. Owners are kept only for root.\n"
               "Whatever cannot be restored is named, and the rest is still written: the exit\n"
               "status is then 1 for damage, and 2 for anything that the host refused.\n",
    .example = "rbstfs unpack vault.img restored --exclude '*.iso'",
    .options = options,
    .secrets = TAKES_SECRET,
    .run = run,
};
