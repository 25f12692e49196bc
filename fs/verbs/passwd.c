#include "fs/cli/options/holder_options.h"

#include <errno.h>
#include <string.h>

/* Another holder's key can be wrapped anew only with that holder's secret. */
static int choose_cost(struct cli *cli, const struct holders *others, struct header *header)
{
    struct kdf_cost before = header->kdf;
    TRY(cli_kdf_cost(cli, &header->kdf));
    if (others->count && memcmp(&before, &header->kdf, sizeof before) != 0)
        return cause_set(&cli->cause, -EINVAL,
                         "all holders share one cost of key derivation, and a change would lock "
                         "the others out; remove them first, and add them again afterwards");
    return header_check(header, &cli->cause);
}

static int run(struct cli *cli)
{
    const char *path = cli->arguments[0];
    struct holder holder = {0};
    TRY(cli_label(cli, "label", holder.label));
    AUTO_IMAGE struct image *image = NULL;
    TRY(cli_open_header(cli, path, IMAGE_WRITE, &image));
    TRY(cli_unlock(cli, path, image));

    struct header header = image->header;
    struct holders holders;
    TRY(header_get_holders(&header, image->master, &holders));
    if (holders.count)
        TRY(cli_take_holder(cli, image, &holders, &holder));
    TRY(choose_cost(cli, &holders, &header));

    const struct secret *secret;
    TRY(cli_new_secret(cli, &secret));
    TRY(header_wrap_holder(&header, secret, image->master, &holder, &cli->cause));
    TRY(holders_add(&holders, &holder, &cli->cause));
    TRY(header_set_holders(&header, image->master, &holders));
    return image_replace_header(image, &header);
}

static const struct verb_option options[] = {
    {"label", "TEXT", "change that holder's secret, not your own"},
    KDF_OPTIONS,
    {0},
};

const struct verb verb_passwd = {
    .name = "passwd",
    .arguments = "IMAGE",
    .summary = "Change the passphrase",
    .details = "Only the header changes. The master key stays, so the old passphrase and an old\n"
               "copy of the image still yield it; 'rbstfs clone --new-key' replaces it.\n"
               "On standard input, the old passphrase is the first line and the new the second.\n"
               "The secrets of other holders stay as they are; see 'rbstfs key'.\n",
    .example = "rbstfs passwd vault.img\n"
               "rbstfs passwd vault.img --recovery-keyfile vault.key",
    .options = options,
    .secrets = TAKES_SECRET | TAKES_NEW_SECRET,
    .run = run,
};
