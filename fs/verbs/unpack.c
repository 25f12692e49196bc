#include "fs/cli/options/options.h"
#include "fs/cli/options/selection_options.h"
#include "fs/cli/output/interruption.h"
#include "fs/transfer/archive/archive.h"
#include "fs/transfer/archive/compress.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>

struct losses {
    const struct cli *cli;
    enum exit_status status;
};

static void note_loss(void *context, int error, const struct cause *cause)
{
    struct losses *losses = context;
    cli_warn(losses->cli, "%s", cause->text);
    losses->status =
        max_u64(losses->status, error == -ERR_DAMAGED ? STATUS_DIFFERENT : STATUS_TROUBLE);
}

static void note_sparse(void *context, const char *path)
{
    const struct cli *cli = ((struct losses *)context)->cli;
    if (!cli_option(cli, "sparse"))
        cli_warn(cli,
                 "warning: %s is written as a sparse file, which 7-Zip and BusyBox cannot "
                 "extract; --sparse never writes out its holes",
                 path);
}

static int read_sparse(struct cli *cli, uint64_t *holes_min)
{
    const char *when = cli_option(cli, "sparse");
    if (when && !cli_option(cli, "archive"))
        return cli_misuse(cli, "--sparse needs --archive");
    if (!when || strcmp(when, "auto") == 0)
        *holes_min = UINT64_C(1) << 30;
    else if (strcmp(when, "always") == 0)
        *holes_min = 0;
    else if (strcmp(when, "never") == 0)
        *holes_min = UINT64_MAX;
    else
        return cli_misuse(cli, "--sparse needs auto, always or never, not '%s'", when);
    return 0;
}

static int select_paths(struct cli *cli, struct volume *volume, struct selection *selection)
{
    CLEANUP(file_tree_free_at) struct file_tree *tree = NULL;
    TRY(file_tree_from_volume(volume, volume_root(volume), "", &tree));
    tree->selection = selection;
    for (const struct given_option *given = NULL; (given = options_next(cli, given));) {
        if (strcmp(given->option->name, "only") == 0)
            TRY(file_tree_select(tree, given->value, &cli->cause));
    }
    return 0;
}

/* Makes a new file, or takes a pipe or a tape as it is. Nothing that holds data is overwritten. */
static int open_archive(struct cli *cli, const char *path, bool *created)
{
    cli->subject = path;
    if (strcmp(path, "-") == 0)
        return fcntl(STDOUT_FILENO, F_DUPFD_CLOEXEC, 0);
    struct stat status;
    if (stat(path, &status) == 0 && (S_ISFIFO(status.st_mode) || S_ISCHR(status.st_mode)))
        return open(path, O_WRONLY | O_NOCTTY | O_CLOEXEC);
    *created = true;
    return open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
}

static int to_archive(struct cli *cli, struct volume *volume, const struct unpack_options *options)
{
    const char *path = options->destination;
    bool created = false;
    int fd = open_archive(cli, path, &created);
    if (fd < 0)
        return -errno;
    cli->subject = NULL;
    CLEANUP(interruption_end)
    struct interruption interruption = {cli, path, "the archive was not finished",
                                        created ? path : NULL};
    interruption_watch(&interruption);
    int error = transfer_to_archive(volume, fd, options, &cli->cause);
    int unwritten = !error && created && fsync(fd) < 0 ? errno : 0;
    if (close(fd) < 0 && !unwritten) /* NFS reports a full disk or quota only now */
        unwritten = errno;
    if (!error && unwritten)
        error =
            cause_set(&cli->cause, -unwritten, "%s: cannot write: %s", path, strerror(unwritten));
    if (error < 0 && created)
        unlink(path);
    struct cause reason = cli->cause;
    if (error == -ERR_DAMAGED)
        cause_set(&cli->cause, error, "%s, or --exclude this file", reason.text);
    return error;
}

static int to_folder(struct cli *cli, struct volume *volume, const struct unpack_options *options)
{
    cli->subject = NULL;
    CLEANUP(interruption_end)
    struct interruption interruption = {cli, options->destination,
                                        "it is incomplete; remove it, and run unpack again"};
    interruption_watch(&interruption);
    return transfer_unpack(volume, options, &cli->cause);
}

static int check_usage(struct cli *cli, const char *archive)
{
    if ((archive != NULL) == (cli->arguments[1] != NULL))
        return cli_misuse(cli, "%s",
                          archive ? "give DEST or --archive, not both" : "DEST is missing");
    const char *promised = archive ? compressor_refusal(archive) : NULL;
    if (promised)
        return cli_misuse(cli, "--archive writes a tar, not %s", promised);
    if (archive && strcmp(archive, "-") == 0 && isatty(STDOUT_FILENO))
        return cli_misuse(cli, "--archive - needs a pipe or a file as standard output");
    if (archive && strcmp(archive, "-") == 0 && is_same_storage(cli->arguments[0], "/dev/stdout"))
        return cli_misuse(cli, "standard output is the image");
    return 0;
}

static int run(struct cli *cli)
{
    const char *archive = cli_option(cli, "archive");
    TRY(check_usage(cli, archive));
    uint64_t sparse_holes_min = 0;
    TRY(read_sparse(cli, &sparse_holes_min));
    CLEANUP(selection_free) struct selection selection = {0};
    TRY(selection_options_read(cli, &selection));
    AUTO_IMAGE struct image *image = NULL;
    AUTO_READER struct volume *volume = NULL;
    TRY(cli_open(cli, cli->arguments[0], IMAGE_READ, &image));
    TRY(volume_open(&image->medium, &READ_VOLUME_OPTIONS, &volume, &cli->cause));
    TRY(select_paths(cli, volume, &selection));

    struct losses losses = {cli, STATUS_OK};
    struct unpack_options options = {
        .destination = archive ? archive : cli->arguments[1],
        .selection = &selection,
        .progress = cli->progress,
        .on_loss = note_loss,
        .context = &losses,
        .stores_times = image->medium.geometry.times != TIMES_NONE,
        .sparse_holes_min = sparse_holes_min,
        .on_sparse = note_sparse,
    };
    TRY(archive ? to_archive(cli, volume, &options) : to_folder(cli, volume, &options));
    selection_options_warn_unused(cli, &selection);
    return losses.status;
}

static const struct verb_option options[] = {
    {"archive", "FILE", "write a tar in the place of DEST; - is a pipe"},
    {"sparse", "WHEN", "keep holes: auto (from 1 GiB), always or never"},
    {"only", "PATH", "take only this file or directory; may be repeated"},
    EXCLUDE_OPTION,
    OFFSET_OPTION,
    {0},
};

const struct verb verb_unpack = {
    .name = "unpack",
    .arguments = "IMAGE [DEST]",
    .summary = "Copy the contents of an image to a directory or an archive",
    .details = "Needs no mount. DEST must be new or empty, and nothing is written outside it.\n"
               "Owners are kept there only for root, but in an archive for anyone.\n"
               "Whatever cannot be restored is named, and the rest is still written: the exit\n"
               "status is then 1 for damage, and 2 for anything that the host refused.\n",
    .example = "rbstfs unpack vault.img restored --exclude '*.iso'\n"
               "rbstfs unpack vault.img --archive - | gpg -e -r agent > vault.tar.gpg",
    .options = options,
    .secrets = TAKES_SECRET,
    .run = run,
};
