#include "fs/transfer/pack.h"
#include "fs/cli/interruption.h"
#include "fs/cli/options.h"
#include "fs/cli/selection_options.h"
#include "fs/transfer/preview.h"
#include "fs/transfer/transfer.h"

#include <errno.h>
#include <inttypes.h>
#include <libgen.h>
#include <string.h>
#include <strings.h>

static const struct verb_option options[] = {
    EXCLUDE_OPTION,
    OWNER_OPTION,
    {"dry-run", NULL, "list what would be lost, and change nothing", 'n'},
    {"max-delete", "N", "refuse to delete more than N names, and do not ask"},
    {"yes", NULL, "do not ask before deleting", 'y'},
    {0},
};

struct packing {
    struct cli *cli;
    struct pack pack;
    enum exit_status status;
};

/* The image's own directory is the likeliest to have room for a second one. */
static const char *choose_scratch(char *real_path, const struct stat *image)
{
    const char *beside = real_path && S_ISREG(image->st_mode) ? dirname(real_path) : NULL;
    if (beside && eaccess(beside, W_OK) == 0)
        return beside;
    const char *temporary = getenv("TMPDIR");
    return temporary && *temporary ? temporary : "/var/tmp";
}

static void note_disturbance(void *context, enum disturbance what, const char *path)
{
    static const char *const texts[] = {
        [DISTURBED_VANISHED] = "it was deleted during the pack, and is not stored",
        [DISTURBED_KEPT] = "it was deleted during the pack; the image keeps its earlier copy",
        [DISTURBED_REPLACED] = "it kept being replaced during the pack, and was not copied",
        [DISTURBED_RECOPIED] = "it changed while it was being copied; its later state is stored",
        [DISTURBED_TORN] = "it kept changing while it was being copied; the copy may be torn",
        [DISTURBED_UNLINKED] =
            "it changed during the pack, and is stored apart from its other names",
    };
    struct packing *packing = context;
    cli_warn(packing->cli, "%s: %s", path, texts[what]);
    if (what != DISTURBED_VANISHED)
        packing->status = STATUS_DIFFERENT;
}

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
    return isatty(STDIN_FILENO) && isatty(STDERR_FILENO);
}

static void print_deletions(FILE *out, const struct preview *preview)
{
    fprintf(out, "would delete %" PRIu64 " of %" PRIu64 " %s, with %" PRIu64 " KiB of data",
            preview->deleted, preview->names, preview->names == 1 ? "name" : "names",
            divide_up(preview->deleted_bytes, 1024));
}

static int ask(struct cli *cli, const struct preview *preview)
{
    cli_progress_clear(cli);
    fputs("This ", stderr);
    print_deletions(stderr, preview);
    fputs(", for good.\n--dry-run lists them. Go on? [y/N] ", stderr);
    fflush(stderr);
    AUTO_FREE char *answer = NULL;
    size_t capacity = 0;
    if (getline(&answer, &capacity, stdin) < 0)
        putc('\n', stderr);
    else if (strcasecmp(answer, "y\n") == 0 || strcasecmp(answer, "yes\n") == 0)
        return 0;
    return cause_set(&cli->cause, -ECANCELED, "nothing was changed");
}

static int check_limit(struct packing *packing, const struct preview *preview)
{
    const struct mirror_watch *watch = &packing->pack.watch;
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
    struct mirror_watch *watch = &packing->pack.watch;
    if (!watch->limited && (cli_option(cli, "yes") || !is_attended(cli)))
        return 0;
    struct preview preview = {0};
    TRY(preview_losses(volume, packing->pack.source, &preview, &cli->cause));
    if (watch->limited)
        return check_limit(packing, &preview);
    watch->limited = true;
    watch->deletions_max = preview.deleted;
    return preview.deleted ? ask(cli, &preview) : 0;
}

static void print_loss(void *cli, enum loss_kind kind, const char *path)
{
    cli_progress_clear(cli);
    fputs(kind == LOSS_DELETED ? "delete " : "overwrite ", stdout);
    cli_print_text(stdout, path, strlen(path));
    putchar('\n');
}

static int rehearse(struct packing *packing)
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
    int closed = volume_close(volume);
    return error ? error : closed;
}

/* Adds to a failure what the user is left with. */
static int advise(struct packing *packing, int error)
{
    struct cause *cause = &packing->cli->cause;
    struct cause reason = *cause;
    return cause_set(cause, error, "%s%s%s", cause_text(&reason, error),
                     packing->pack.too_large ? "; 'rbstfs resize' makes room" : "",
                     packing->pack.half_done ? "; the image is half packed, so run pack again"
                                             : "");
}

/* Before the user types anything. */
static int open_folder(struct cli *cli, struct file_tree **tree)
{
    cli->subject = cli->arguments[1];
    int error = file_tree_from_host(cli->arguments[1], tree);
    if (error == -ENOTDIR)
        return cause_set(&cli->cause, error, "%s; pack takes IMAGE, then SRC", strerror(ENOTDIR));
    return error;
}

static int run(struct cli *cli)
{
    struct packing packing = {.cli = cli, .pack.progress = cli->progress};
    struct pack *pack = &packing.pack;
    pack->watch =
        (struct mirror_watch){note_disturbance, &packing, cli_option(cli, "max-delete") != NULL};
    TRY(cli_number(cli, "max-delete", &pack->watch.deletions_max));
    CLEANUP(selection_free) struct selection selection = {0};
    TRY(selection_options_read(cli, &selection));
    CLEANUP(file_tree_free_at) struct file_tree *source = NULL;
    TRY(open_folder(cli, &source));

    bool dry_run = cli_option(cli, "dry-run");
    AUTO_IMAGE struct image *image = NULL;
    TRY(cli_open(cli, cli->arguments[0], dry_run ? IMAGE_READ : IMAGE_WRITE, &image));
    pack->medium = &image->medium;
    if (fstat(image->fd, &pack->image) < 0)
        return -errno;
    AUTO_FREE char *real_path = realpath(cli->arguments[0], NULL);
    pack->scratch = choose_scratch(real_path, &pack->image);

    pack->source = source;
    source->selection = &selection;
    TRY(pack_survey(pack, &cli->cause));
    selection_options_warn_unused(cli, &selection);
    int error = dry_run ? rehearse(&packing) : apply(&packing);
    return error < 0 ? advise(&packing, error) : (int)packing.status;
}

const struct verb verb_pack = {
    .name = "pack",
    .arguments = "IMAGE SRC",
    .summary = "Replace the contents of an image with those of a directory",
    .details = "Needs no mount. Whatever the image held, it ends with the bytes that\n"
               "'cp -a SRC/. MOUNTPOINT' by root gives an empty one. What SRC lacks, or\n"
               "--exclude leaves out, is deleted for good; if you typed the passphrase, pack\n"
               "asks first. Nothing is changed unless all of SRC can be opened and is known to\n"
               "fit. A file that is rewritten meanwhile is named, and the exit status is 1.\n",
    .example = "rbstfs pack vault.img ~/documents --dry-run\n"
               "rbstfs pack vault.img site --exclude .git --owner 0:0 --max-delete 20",
    .options = options,
    .secrets = TAKES_SECRET,
    .run = run,
};
