#include "fs/cli/secrets/shares.h"

static int run(struct cli *cli)
{
    CLEANUP(split_forget) struct split split = {0};
    TRY(cli_split(cli, &split));
    AUTO_IMAGE struct image *image = NULL;
    TRY(cli_open(cli, cli->arguments[0], IMAGE_READ, &image));
    if (!split.count) {
        setvbuf(stdout, NULL, _IONBF, 0);
        return recovery_key_print(stdout, image->master);
    }
    TRY(split_make(&split, image->master));
    return cli_print_shares(cli, &split);
}

static const struct verb_option options[] = {
    {"split", "K/N", "print N shares, of which any K open the image"},
    OFFSET_OPTION,
    {0},
};

const struct verb verb_recovery_key = {
    .name = "recovery-key",
    .arguments = "IMAGE",
    .summary = "Print the master key, for safe keeping",
    .details = "With --recovery-keyfile it opens the image whatever the passphrase, now and\n"
               "after any 'rbstfs passwd'. Keep it as you would the contents.\n"
               "With --split, each line is a share for one person. Fewer than K say nothing of\n"
               "the key. Shares from two runs do not fit together. A terminal shows one at a\n"
               "time, and keeps none on the screen.\n",
    .example = "(umask 077; rbstfs recovery-key vault.img > vault.key)\n"
               "rbstfs recovery-key vault.img --split 3/5",
    .options = options,
    .secrets = TAKES_SECRET,
    .run = run,
};
