#include "fs/cli/cli.h"
#include "fs/secret/printed_key.h"

#include <string.h>

/* Reads a number of decimal digits, and the character after it. 0 if they are not there. */
static unsigned take_number(const char **text, char after)
{
    size_t digits = strspn(*text, "0123456789");
    if (digits > 3 || (*text)[digits] != after)
        return 0;
    unsigned number = (unsigned)strtoul(*text, NULL, 10);
    *text += digits + 1;
    return number;
}

static int parse_split(struct cli *cli, const char *text, unsigned *needed, unsigned *count)
{
    const char *rest = text;
    *needed = take_number(&rest, '/');
    *count = take_number(&rest, '\0');
    if (*needed < SHARES_NEEDED_MIN || *needed > *count || *count > SHAMIR_POINTS_MAX)
        return cli_misuse(cli, "--split needs K/N, such as 3/5, with %d <= K <= N <= %u, not '%s'",
                          SHARES_NEEDED_MIN, SHAMIR_POINTS_MAX, text);
    return 0;
}

static int run(struct cli *cli)
{
    const char *split = cli_option(cli, "split");
    unsigned needed = 0;
    unsigned count = 0;
    if (split)
        TRY(parse_split(cli, split, &needed, &count));
    AUTO_IMAGE struct image *image = NULL;
    TRY(cli_open(cli, cli->arguments[0], IMAGE_READ, &image));
    setvbuf(stdout, NULL, _IONBF, 0);
    return split ? shares_print(stdout, image->master, needed, count)
                 : recovery_key_print(stdout, image->master);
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
               "the key. Shares from two runs do not fit together.\n",
    .example = "(umask 077; rbstfs recovery-key vault.img > vault.key)\n"
               "rbstfs recovery-key vault.img --split 3/5",
    .options = options,
    .secrets = TAKES_SECRET,
    .run = run,
};
