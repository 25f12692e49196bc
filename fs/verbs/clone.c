#include "fs/cli/options/geometry_options.h"
#include "fs/cli/options/selection_options.h"
#include "fs/cli/rebuild.h"

static int run(struct cli *cli)
{
    TRY(rebuild_check_options(cli));
    CLEANUP(selection_free) struct selection selection = {0};
    TRY(selection_options_read(cli, &selection));
    AUTO_CLOSE int replaced = -1;
    TRY(cli_claim_destination(cli, "cloned", &replaced));

    AUTO_IMAGE struct image *image = NULL;
    TRY(cli_open(cli, cli->arguments[0], IMAGE_READ, &image));
    struct rebuild rebuild = {
        .from_path = cli->arguments[0],
        .from = image,
        .path = cli->arguments[1],
        .replaced = replaced,
        .overwrite = cli_option(cli, "force"),
        .selection = selection_omits(&selection) || selection.has_owner ? &selection : NULL,
    };
    TRY(rebuild_run(cli, &rebuild));
    selection_options_warn_unused(cli, &selection);
    return STATUS_OK;
}

static const struct verb_option options[] = {
    {"size", "SIZE", "the size of DST (default: that of SRC)"},
    GEOMETRY_OPTIONS,
    FORMAT_OPTION("that of SRC"),
    {"times", "POLICY", "none, explicit or files (default: as in SRC)"},
    EXCLUDE_OPTION,
    OWNER_OPTION,
    NEW_KEY_OPTION,
    {"force", NULL, "replace an existing file or a device with data"},
    OFFSET_OPTION,
    {0},
};

const struct verb verb_clone = {
    .name = "clone",
    .arguments = "SRC DST",
    .summary = "Copy an image, with another size, layout or key",
    .details =
        "SRC is only read; if it has crashed, DST holds what recovery would give.\n"
        "The clone of a final image is a volume that can be written, and a little larger.\n"
        "With --new-key the passphrase stays the same, unless a --new-... option gives\n"
        "another or SRC was opened with its recovery key. A file DST appears only when it\n"
        "is whole; an interruption leaves DST" REBUILD_SUFFIX " for the next clone to wipe.\n",
    .example = "rbstfs clone vault.img /dev/sdb1 --size 64G --disk hdd --new-key\n"
               "rbstfs clone vault.img fresh.img --new-key --new-passfile fresh.txt\n"
               "rbstfs clone vault.img lean.img --times none --exclude cache/",
    .options = options,
    .secrets = TAKES_SECRET | TAKES_NEW_SECRET,
    .run = run,
};
