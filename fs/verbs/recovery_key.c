#include "crypto/secret.h"
#include "fs/cli/cli.h"

#include <errno.h>

enum { GROUP_BYTES = 4, TEXT_BYTES = 2 * CRYPTO_KEY_SIZE + CRYPTO_KEY_SIZE / GROUP_BYTES };

static int run(struct cli *cli)
{
    static const char digits[] = "0123456789abcdef";
    AUTO_IMAGE struct image *image = NULL;
    TRY(cli_open(cli, cli->arguments[0], IMAGE_READ, &image));
    CLEANUP(secret_free_at) char *text = secret_alloc(TEXT_BYTES);
    if (!text)
        return -ENOMEM;

    char *out = text;
    for (size_t i = 0; i < CRYPTO_KEY_SIZE; i++) {
        if (i && i % GROUP_BYTES == 0)
            *out++ = '-';
        *out++ = digits[image->master[i] >> 4];
        *out++ = digits[image->master[i] & 0xf];
    }
    *out = '\n';
    setvbuf(stdout, NULL, _IONBF, 0); /* a buffer would be neither locked nor wiped */
    fwrite(text, 1, TEXT_BYTES, stdout);
    return STATUS_OK;
}

const struct verb verb_recovery_key = {
    .name = "recovery-key",
    .arguments = "IMAGE",
    .summary = "Print the master key, for safe keeping",
    .details = "With --recovery-keyfile it opens the image whatever the passphrase, now and\n"
               "after any 'rbstfs passwd'. Keep it as you would the contents.\n",
    .example = "(umask 077; rbstfs recovery-key vault.img > vault.key)",
    .secrets = TAKES_SECRET,
    .run = run,
};
