#include "fs/cli/cli.h"

static int run(struct cli *cli)
{
    const char *path = cli->arguments[0];
    AUTO_IMAGE struct image *image = NULL;
    TRY(cli_open_header(cli, path, IMAGE_WRITE, &image));
    TRY(cli_unlock(cli, path, image));
    TRY(cli_kdf_cost(cli, &image->header.kdf));
    TRY(header_check(&image->header, &cli->cause));

    const struct secret *secret;
    TRY(cli_new_secret(cli, &secret));
    TRY(header_wrap(&image->header, secret, image->master, &cli->cause));
    return image_write_header(image);
}

static const struct verb_option options[] = {KDF_OPTIONS, {0}};

const struct verb verb_passwd = {
    .name = "passwd",
    .arguments = "IMAGE",
    .summary = "Change the passphrase",
    .details = "Only the header changes. The master key stays, so the old passphrase and an old\n"
               "copy of the image still yield it; 'rbstfs clone --new-key' replaces it.\n"
               "On standard input, the old passphrase is the first line and the new the second.\n",
    .example = "rbstfs passwd vault.img\n"
               "rbstfs passwd vault.img --recovery-keyfile vault.key",
    .options = options,
    .secrets = TAKES_SECRET | TAKES_NEW_SECRET,
    .run = run,
};
