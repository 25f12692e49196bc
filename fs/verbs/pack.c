#include "fs/cli/options/options.h"
#include "fs/cli/options/selection_options.h"
#include "fs/cli/output/interruption.h"
#include "fs/cli/packing.h"
#include "fs/transfer/archive/archive.h"
#include "fs/transfer/pack/preview.h"
#include "fs/transfer/transfer.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <string.h>

static const struct verb_option options[] = {
    {"archive", "FILE", "take a tar or zip in the place of SRC; - is a pipe"},
    {"charset", "NAME", "the code page of its names, such as CP437"},
    EXCLUDE_OPTION,
    OWNER_OPTION,
    {"dry-run", NULL, "list what would be lost, and change nothing", 'n'},
    {"max-delete", "N", "refuse to delete more than N names, and do not ask"},
    {"yes", NULL, "do not ask before deleting", 'y'},
    {0},
};

/* Whether a person has just typed the passphrase. Every option that is not pack's own names another
 * source of it, as a script would, except for "--passfile -". */
static bool is_attended(const struct cli *cli)
{
    for (const struct given_option *given = NULL; (given = options_next(cli, given));) {
        const struct verb_option *own = options;
        while (own->name && own != given->option)
            own++;
        if (!own->name &&
            (strcmp(given->option->name, "passfile") != 0 || strcmp(given->value, "-") != 0))
            return false;
    }
    return isatty(STDIN_FILENO);
}

static void print_deletions(FILE *out, const struct preview *preview)
{
    fprintf(out, "would delete %" PRIu64 " of %" PRIu64 " %s, with %" PRIu64 " KiB of data",
            preview->deleted, preview->names, preview->names == 1 ? "name" : "names",
            divide_up(preview->deleted_bytes, 1024));
}

static void describe_deletions(FILE *out, const void *preview)
{
    fputs("This ", out);
    print_deletions(out, preview);
    fputs(", for good.\n--dry-run lists them.", out);
}

static int check_limit(struct packing *packing, const struct preview *preview)
{
    const struct import_watch *watch = &packing->pack.watch;
    if (!watch->limited || preview->deleted <= watch->deletions_max)
        return 0;
    return cause_set(
        &packing->cli->cause, -ECANCELED,
        "%" PRIu64 " %s would be deleted, and --max-delete allows %" PRIu64 "; nothing was changed",
        preview->deleted, preview->deleted == 1 ? "name" : "names", watch->deletions_max);
}

/* What the user has agreed to becomes the limit, in case the source changes afterwards. */
static int approve_deletions(struct packing *packing, struct volume *volume)
{
    struct cli *cli = packing->cli;
    struct import_watch *watch = &packing->pack.watch;
    if (!watch->limited && (cli_option(cli, "yes") || !is_attended(cli)))
        return 0;
    struct preview preview = {0};
    TRY(preview_losses(volume, packing->pack.source, &preview, &cli->cause));
    packing->pack.limit_is_given = watch->limited || preview.deleted;
    if (watch->limited)
        return check_limit(packing, &preview);
    watch->limited = true;
    watch->deletions_max = preview.deleted;
    return preview.deleted ? cli_confirm(cli, describe_deletions, &preview) : 0;
}

static void print_loss(void *cli, enum loss_kind kind, const char *path)
{
    cli_progress_clear(cli);
    fputs(kind == LOSS_DELETED ? "delete " : "overwrite ", stdout);
    cli_print_text(stdout, path, strlen(path));
    putchar('\n');
}

static int report_losses(struct packing *packing)
{
    struct cli *cli = packing->cli;
    AUTO_READER struct volume *volume = NULL;
    TRY(volume_open(packing->pack.medium, &READ_VOLUME_OPTIONS, &volume, &cli->cause));
    struct preview preview = {.show = print_loss, .context = cli};
    TRY(preview_losses(volume, packing->pack.source, &preview, &cli->cause));
    cli_progress_clear(cli);
    print_deletions(stdout, &preview);
    printf(", and overwrite %" PRIu64 "\n", preview.overwritten);
    TRY(check_limit(packing, &preview));
    return pack_check_fit(&packing->pack, &cli->cause);
}

static int apply(struct packing *packing)
{
    struct cli *cli = packing->cli;
    struct volume *volume;
    TRY(volume_open(packing->pack.medium, &PACK_VOLUME_OPTIONS, &volume, &cli->cause));
    CLEANUP(interruption_end)
    struct interruption interruption = {
        cli, cli->arguments[0],
        "it may hold part of the old contents and part of the new; run pack again"};
    int error = approve_deletions(packing, volume);
    if (!error) {
        interruption_watch(&interruption);
        error = pack_apply(&packing->pack, volume, &cli->cause);
        if (error == -ECANCELED)
            cause_set(&cli->cause, error,
                      "the source has changed, and more would be deleted than was allowed");
    }
    return cli_close_volume(cli, volume, error);
}

/* Adds to a failure what the user is left with. */
static int advise(struct packing *packing, int error)
{
    struct cause *cause = &packing->cli->cause;
    struct cause reason = *cause;
    const char *remedy = error == -ERR_DAMAGED
                             ? "; the image is half packed, so run 'rbstfs repair "
                               "--drop-unreadable', and then pack again"
                             : "; the image is half packed, so run pack again";
    return cause_set(cause, error, "%s%s%s", cause_text(&reason, error),
                     packing->pack.too_large ? "; 'rbstfs resize' makes room" : "",
                     packing->pack.half_done ? remedy : "");
}

/* Before the user types anything. */
static int open_folder(struct cli *cli, struct file_tree **tree)
{
    cli->subject = cli->arguments[1];
    int error = file_tree_from_host(cli->arguments[1], tree);
    if (error == -ENOTDIR)
        return cause_set(&cli->cause, error, "%s; pack takes IMAGE, then SRC or --archive FILE",
                         strerror(ENOTDIR));
    return error;
}

/* Before the user types anything. */
static int open_archive(struct cli *cli, int *fd)
{
    const char *path = cli->subject = cli_option(cli, "archive");
    if (strcmp(path, "-") != 0) {
        *fd = open(path, O_RDONLY | O_CLOEXEC);
        return *fd < 0 ? -errno : 0;
    }
    return cli_take_standard_input(cli, "--archive -", fd);
}

/* An archive with no member is what tar writes when it finds nothing of what it was given. */
static int approve_emptying(struct packing *packing, struct file_tree *source)
{
    struct cli *cli = packing->cli;
    if (cli_option(cli, "yes") || cli_option(cli, "dry-run"))
        return 0;
    AUTO_READER struct volume *volume = NULL;
    TRY(volume_open(packing->pack.medium, &READ_VOLUME_OPTIONS, &volume, &cli->cause));
    struct preview preview = {0};
    TRY(preview_losses(volume, source, &preview, &cli->cause));
    if (!preview.deleted)
        return 0;
    return cause_set(
        &cli->cause, -ECANCELED,
        "the archive has no members; nothing was changed, and --yes empties the volume");
}

static int load_archive(struct packing *packing, int fd, struct selection *selection,
                        struct file_tree **tree)
{
    struct cli *cli = packing->cli;
    const char *path = cli_option(cli, "archive");
    struct archive_notes notes = {0};
    struct archive_source source = {
        .fd = fd,
        .label = strcmp(path, "-") == 0 ? "standard input" : path,
        .charset = cli_option(cli, "charset"),
        .geometry = &packing->pack.medium->geometry,
        .scratch = packing->pack.scratch,
        .selection = selection,
        .progress = cli->progress,
        .notes = &notes,
    };
    struct cause cause = {0};
    int error = file_tree_from_archive(&source, tree, &cause);
    if (!error && *notes.warning.text)
        cli_warn(cli, "warning: %s: %s", source.label, notes.warning.text);
    if (!error)
        return notes.has_members ? 0 : approve_emptying(packing, *tree);
    cli->subject = source.label;
    const char *advice = error == -EILSEQ         ? "; --charset names its code page, such as CP437"
                         : error == -ERR_OVERFULL ? "; 'rbstfs resize' makes room"
                                                  : "";
    return cause_set(&cli->cause, error, "%s%s", cause_text(&cause, error), advice);
}

static int check_usage(struct cli *cli)
{
    bool has_archive = cli_option(cli, "archive");
    if (has_archive == (cli->arguments[1] != NULL))
        return cli_misuse(cli, "%s",
                          has_archive ? "give SRC or --archive, not both" : "SRC is missing");
    if (!has_archive && cli_option(cli, "charset"))
        return cli_misuse(cli, "--charset needs --archive");
    return 0;
}

static int run(struct cli *cli)
{
    TRY(check_usage(cli));
    uint64_t deletions_max = 0;
    TRY(cli_number(cli, "max-delete", &deletions_max));
    CLEANUP(selection_free) struct selection selection = {0};
    TRY(selection_options_read(cli, &selection));
    CLEANUP(file_tree_free_at) struct file_tree *source = NULL;
    AUTO_CLOSE int archive = -1;
    TRY(cli->arguments[1] ? open_folder(cli, &source) : open_archive(cli, &archive));

    bool dry_run = cli_option(cli, "dry-run");
    AUTO_IMAGE struct image *image = NULL;
    TRY(cli_open(cli, cli->arguments[0], dry_run ? IMAGE_READ : IMAGE_WRITE, &image));
    struct packing packing;
    TRY(packing_init(&packing, cli, image));
    struct pack *pack = &packing.pack;
    pack->watch.limited = cli_option(cli, "max-delete");
    pack->watch.deletions_max = deletions_max;

    if (!source)
        TRY(load_archive(&packing, archive, &selection, &source));
    pack->source = source;
    source->selection = &selection;
    TRY(pack_scan(pack, &cli->cause));
    selection_options_warn_unused(cli, &selection);
    int error = dry_run ? report_losses(&packing) : apply(&packing);
    return error < 0 ? advise(&packing, error) : (int)packing.status;
}

const struct verb verb_pack = {
    .name = "pack",
    .arguments = "IMAGE [SRC]",
    .summary = "Replace an image's contents with a directory or an archive",
    .details = "Needs no mount. Whatever the image held, it ends with the bytes that\n"
               "'cp -a SRC/. MOUNTPOINT' by root gives an empty one. What SRC lacks, or\n"
               "--exclude leaves out, is deleted for good; if you typed the passphrase, pack\n"
               "asks first. Nothing is changed unless all of SRC can be opened and is known to\n"
               "fit. A file that is rewritten meanwhile is named, and the exit status is 1.\n",
    .example = "rbstfs pack vault.img ~/documents --dry-run\n"
               "rbstfs pack vault.img site --exclude .git --owner 0:0 --max-delete 20\n"
               "ssh host tar -C /srv -c . | rbstfs pack vault.img --archive -",
    .options = options,
    .secrets = TAKES_SECRET,
    .run = run,
};
