#include "fs/repair/repair.h"
#include "fs/cli/options/geometry_options.h"
#include "fs/cli/output/document.h"
#include "fs/verbs/repair_header.h"

#include <inttypes.h>
#include <string.h>

static int print_verification(const struct cli *cli, const struct verification *verified,
                              void (*print)(const json_t *document))
{
    AUTO_JSON json_t *document = json_object();
    TRY(document_add_verification(document, verified));
    cli_progress_clear(cli);
    print(document);
    return 0;
}

static void show_problems(void *cli, const struct verification *verified)
{
    if (print_verification(cli, verified, print_problems) < 0)
        cli_warn(cli, "too little memory to list the problems");
    /* Damage that was copied lies under a table that its repair does not change. */
    if (findings_total(&verified->findings))
        cli_warn(cli, "copies may share these faults; once the image is mended, bring each up to "
                      "date with 'rbstfs replicate --full'");
}

static void show_change(void *cli, enum repair_change change, const char *path, uint64_t count)
{
    bool real = cli_option(cli, "drop-unreadable");
    cli_progress_clear(cli);
    if (change == REPAIR_FOUND)
        printf("%s %" PRIu64 " nameless %s in ", real ? "keeping" : "would keep", count,
               count == 1 ? "item" : "items");
    else
        fputs(real ? "dropping " : "would drop ", stdout);
    if (change == REPAIR_DROP_ENTRIES)
        printf("%" PRIu64 " unreadable %s of ", count, count == 1 ? "entry" : "entries");
    else if (change == REPAIR_DROP_XATTRS)
        fputs("the extended attributes of ", stdout);
    else if (change == REPAIR_DROP_ROOT)
        fputs("the attributes and the list of entries of ", stdout);
    cli_print_text(stdout, path, strlen(path));
    putchar('\n');
    /* Once the change is made, this line is the only record of it. */
    fflush(stdout);
}

static int run(struct cli *cli)
{
    AUTO_IMAGE struct image *image = NULL;
    TRY(repair_open(cli, cli->arguments[0], &image));
    struct repair_options options = {
        .drop_unreadable = cli_option(cli, "drop-unreadable"),
        .examined = show_problems,
        .change = show_change,
        .context = cli,
        .progress = cli->progress,
    };
    CLEANUP(verification_free) struct verification verified = {0};
    int refused = repair_image(image, &options, &verified, &cli->cause);
    TRY(refused);
    TRY(print_verification(cli, &verified, print_verdict));
    if (refused)
        puts("nothing was dropped; to give up what cannot be read, add --drop-unreadable");
    return verification_status(cli, &verified);
}

static const struct verb_option options[] = {
    {"drop-unreadable", NULL, "remove what cannot be read, naming each path"},
    {"header", "FILE", "first put back the header saved in FILE"},
    {"force", NULL, "restore a header even over what may be a later volume"},
    {"times", "POLICY", "for a new header: the image's time policy"},
    GEOMETRY_OPTIONS,
    KDF_OPTIONS,
    {0},
};

const struct verb verb_repair = {
    .name = "repair",
    .arguments = "IMAGE",
    .summary = "Recover an image after a crash, and mend damage",
    .details = "Rebuilds whatever can be derived: tables, counts, filler, and either copy of the\n"
               "header or superblock. Files that cannot be read are named, and are removed only\n"
               "with --drop-unreadable; copy out their readable parts first. What is readable\n"
               "but has lost its name then goes to /lost+found. Exits 0 once the image is\n"
               "canonical. It is safe to interrupt, and to run again.\n"
               "\n"
               "If both headers are lost, give --header; or give the recovery key or its shares,\n"
               "and a new passphrase. The layout of any --disk is then found without help.\n",
    .example = "rbstfs repair vault.img\nrbstfs repair vault.img --drop-unreadable\n"
               "rbstfs repair /dev/sdb --recovery-keyfile vault.key",
    .options = options,
    .secrets = TAKES_SECRET | TAKES_NEW_SECRET,
    .run = run,
};
