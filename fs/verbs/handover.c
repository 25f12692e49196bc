#include "crypto/secret.h"
#include "fs/cli/handover/receipt.h"
#include "fs/cli/handover/summary.h"
#include "fs/cli/options/selection_options.h"
#include "fs/cli/output/interruption.h"
#include "fs/cli/rebuild.h"
#include "fs/cli/secrets/shares.h"
#include "fs/format/stripes.h"
#include "fs/transfer/final.h"
#include "fs/transfer/transfer.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <libgen.h>
#include <string.h>

/* With what final_write and then verify_image take, this stays within 256 MiB. */
#define SOURCE_MEMORY ((size_t)48 << 20)

struct handover {
    struct cli *cli;
    const char *from_path;
    const char *path;
    struct selection selection;
    struct split split;
    unsigned parity_percent;
    struct header header; /* of the new image */
    uint8_t *master;
    int replaced; /* the file at `path`, locked; or -1 */

    struct image *from;
    struct volume *volume;
    struct file_tree *tree;
    struct summary summary;
};

static void close_source(struct handover *handover)
{
    if (handover->tree)
        file_tree_free(TAKE(handover->tree));
    volume_close(TAKE(handover->volume));
    image_close(TAKE(handover->from));
}

static void handover_free(struct handover *handover)
{
    close_source(handover);
    summary_free(&handover->summary);
    selection_free(&handover->selection);
    split_forget(&handover->split);
    secret_free(handover->master);
    close_at(&handover->replaced);
}

/* Before anyone types */

static int read_parity(struct cli *cli, unsigned *percent)
{
    const char *text = cli_option(cli, "parity");
    if (!text)
        return 0;
    size_t digits = strspn(text, "0123456789");
    unsigned long number = strtoul(text, NULL, 10);
    if (!digits || text[digits + (text[digits] == '%')] || number > PARITY_PERCENT_MAX)
        return cli_misuse(cli, "--parity needs a whole percentage of at most %d, not '%s'",
                          PARITY_PERCENT_MAX, text);
    *percent = (unsigned)number;
    return 0;
}

static int read_options(struct handover *handover)
{
    struct cli *cli = handover->cli;
    struct selection *selection = &handover->selection;
    const char *traces = cli_option(cli, "traces");
    if (traces && strcmp(traces, "drop") != 0 && strcmp(traces, "keep") != 0)
        return cli_misuse(cli, "--traces is 'drop' or 'keep', not '%s'", traces);
    selection->drops_traces = traces && strcmp(traces, "drop") == 0;
    selection->makes_plain = true;
    TRY(cli_keep(cli, &selection->keep));
    TRY(selection_options_read(cli, selection));

    TRY(cli_split(cli, &handover->split));
    if (handover->split.count && cli_names_new_secret(cli))
        return cli_misuse(cli, "--split gives shares in the place of a new passphrase");
    TRY(read_parity(cli, &handover->parity_percent));

    handover->header.geometry = geometry_default(UINT32_MAX); /* final_write chooses the real one */
    handover->header.geometry.times = selection->keep & KEEP_TIMES ? TIMES_EXPLICIT : TIMES_NONE;
    handover->header.kdf = KDF_COST_DEFAULT;
    TRY(cli_kdf_cost(cli, &handover->header.kdf));
    return header_check(&handover->header, &cli->cause);
}

static int check_directory(const char *path)
{
    AUTO_FREE char *copy = strdup(path);
    if (!copy)
        return -ENOMEM;
    return eaccess(dirname(copy), W_OK | X_OK) < 0 ? -errno : 0;
}

static int check_outputs(struct handover *handover)
{
    struct cli *cli = handover->cli;
    struct stat status;
    const char *receipt = cli->subject = cli_option(cli, "receipt");
    if (receipt && (!*receipt || strcmp(receipt, "-") == 0 || strcmp(receipt, handover->path) == 0))
        return cli_misuse(cli, "--receipt needs a file of its own");
    if (receipt && lstat(receipt, &status) == 0)
        return cause_set(&cli->cause, -EEXIST, "it already exists");
    if (receipt)
        TRY(check_directory(receipt));

    cli->subject = handover->path;
    const char *slash = strrchr(handover->path, '/');
    if (!*(slash ? slash + 1 : handover->path))
        return cli_misuse(cli, "DST is the name of the image file to make");
    if (strcmp(handover->path, "-") == 0 ||
        (stat(handover->path, &status) == 0 && S_ISBLK(status.st_mode)))
        return cause_set(&cli->cause, -EINVAL,
                         "a final image is made as a file, which 'rbstfs replicate' can copy");
    TRY(cli_claim_destination(cli, "handed over", &handover->replaced));
    return check_directory(handover->path);
}

/* What goes */

static int open_source(struct handover *handover)
{
    struct cli *cli = handover->cli;
    struct volume_options options = READ_VOLUME_OPTIONS;
    options.memory = SOURCE_MEMORY;
    TRY(cli_open(cli, handover->from_path, IMAGE_READ, &handover->from));
    TRY(volume_open(&handover->from->medium, &options, &handover->volume, &cli->cause));
    TRY(file_tree_from_volume(handover->volume, volume_root(handover->volume), "",
                              &handover->tree));
    handover->tree->selection = &handover->selection;
    for (const char **path = cli->arguments + 2; *path; path++)
        TRY(file_tree_select(handover->tree, *path, &cli->cause));
    return 0;
}

static int check_exclusions(const struct handover *handover)
{
    for (size_t i = 0; i < handover->selection.exclusions.count; i++) {
        const struct exclusion *exclusion = &handover->selection.exclusions.items[i];
        if (!exclusion->used)
            return cause_set(&handover->cli->cause, -ENOENT,
                             "--exclude '%s' matches nothing that would be handed over",
                             exclusion->given);
    }
    return 0;
}

static int check_traces(const struct handover *handover)
{
    uint64_t count = handover->summary.trace_count;
    if (!count || cli_option(handover->cli, "traces"))
        return 0;
    return cause_set(&handover->cli->cause, -ECANCELED,
                     "%" PRIu64 " %s of the past, and nothing was written; give --traces drop or "
                     "--traces keep, or --exclude some",
                     count, count == 1 ? "name tells" : "names tell");
}

static int rehearse(const struct handover *handover)
{
    struct cli *cli = handover->cli;
    if (cli_option(cli, "json")) {
        AUTO_JSON json_t *document = summary_document(&handover->summary);
        TRY(document_set(document, "receipt", json_null()));
        TRY(print_json_with_names(cli, handover->tree, document));
    } else {
        TRY(print_names(cli, handover->tree));
        summary_print(stdout, &handover->summary);
    }
    return check_traces(handover);
}

static void describe(FILE *out, const void *context)
{
    const struct handover *handover = context;
    uint64_t traces = handover->summary.trace_count;
    summary_print(out, &handover->summary);
    if (traces)
        fprintf(out, "Traces of the past: %" PRIu64 ", %s\n", traces,
                handover->selection.drops_traces ? "left out" : "handed over too");
    fputs("--dry-run lists every name.", out);
}

static int approve(const struct handover *handover)
{
    struct cli *cli = handover->cli;
    int stopped = check_traces(handover);
    if (stopped && cli_option(cli, "json")) {
        AUTO_JSON json_t *document = summary_document(&handover->summary);
        TRY(document_set(document, "receipt", json_null()));
        print_json(document);
    } else if (stopped) {
        summary_warn_of_traces(cli, &handover->summary);
    }
    TRY(stopped);
    if (!handover->summary.branch_count)
        cli_warn(cli, "warning: there is nothing to hand over, so the image will be empty");
    return isatty(STDIN_FILENO) && !cli_option(cli, "yes") ? cli_confirm(cli, describe, handover)
                                                           : 0;
}

/* The key */

static int make_key_for_secret(struct handover *handover)
{
    struct cli *cli = handover->cli;
    const struct secret *secret;
    TRY(cli_new_secret(cli, &secret));
    int opens = cli_new_secret_opens(cli, handover->from);
    TRY(opens);
    if (opens)
        return cause_set(
            &cli->cause, -EINVAL,
            "the new secret would open %s too, with all that is left out; choose another",
            handover->from_path);
    return header_generate(&handover->header, secret, handover->master, &cli->cause);
}

/* The shares go out before the long work, while their holders are there, and so that no image is
 * ever left without them. */
static int make_key_for_shares(struct handover *handover)
{
    struct cli *cli = handover->cli;
    TRY(crypto_random(handover->master, CRYPTO_KEY_SIZE));
    TRY(crypto_salt(handover->master, handover->header.salt));
    TRY(header_set_holders(&handover->header, handover->master, &(struct holders){0}));
    TRY(split_make(&handover->split, handover->master));
    if (cli_option(cli, "json"))
        return 0;
    if (!cli_option(cli, "receipt") && !isatty(STDOUT_FILENO))
        cli_warn(cli, "warning: the output holds the shares as well as the receipt; --receipt FILE "
                      "keeps them apart");
    return cli_print_shares(cli, &handover->split);
}

static int make_key(struct handover *handover)
{
    handover->cli->subject = handover->path;
    handover->master = secret_alloc(CRYPTO_KEY_SIZE);
    if (!handover->master)
        return -ENOMEM;
    return (handover->split.count ? make_key_for_shares : make_key_for_secret)(handover);
}

/* Writing */

static int fill(struct handover *handover, const char *spare, struct image **image)
{
    struct cli *cli = handover->cli;
    AUTO_FREE char *copy = strdup(spare);
    if (!copy)
        return -ENOMEM;
    const struct final_plan plan = {
        .path = spare,
        .scratch = dirname(copy),
        .header = &handover->header,
        .master = handover->master,
        .parity_percent = handover->parity_percent,
        .progress = cli->progress,
    };
    int result = final_write(handover->tree, &plan, image, &cli->cause);
    if (result == -ERR_DAMAGED)
        cli->subject = handover->from_path;
    close_source(handover); /* its memory is needed for verifying */
    return result;
}

static int print_document(const struct handover *handover, json_t *receipt)
{
    AUTO_JSON json_t *document = summary_document(&handover->summary);
    TRY(document_set(document, "receipt", json_incref(receipt)));
    if (handover->split.count)
        TRY(document_set(document, "shares", json_array()));
    for (unsigned i = 0; i < handover->split.count; i++)
        TRY(document_append(json_object_get(document, "shares"),
                            json_string(handover->split.lines[i])));
    print_json(document);
    return 0;
}

static int give_receipt(const struct handover *handover, const struct image *image)
{
    struct cli *cli = handover->cli;
    const struct amount *total = &handover->summary.total;
    AUTO_JSON json_t *receipt = NULL;
    TRY(receipt_make(cli, image, handover->selection.keep, total->files + total->directories,
                     &receipt));
    const char *file = cli_option(cli, "receipt");
    cli_progress_clear(cli);
    if (cli_option(cli, "json"))
        TRY(print_document(handover, receipt));
    else if (!file)
        receipt_print(stdout, receipt);
    cli->subject = "standard output";
    if (fflush(stdout) != 0 || ferror(stdout))
        return cause_set(&cli->cause, -EIO, "cannot write: %s", strerror(errno));
    cli->subject = file;
    return file ? receipt_save(file, receipt) : 0;
}

/* Whoever stops it may have seen a file that must not go. The next image may well have the same
 * secret and travel on the same disk, whose free blocks must then not hold this one. */
static void wipe_spare(const void *context)
{
    struct replacement quiet = *(const struct replacement *)context;
    quiet.progress = NULL;
    AUTO_CLOSE int fd = open(quiet.spare, O_WRONLY | O_NOFOLLOW | O_CLOEXEC);
    if (fd >= 0)
        replacement_abandon(&quiet, fd);
}

/* The image gets its name last, when all else has gone well. */
static int write_image(struct handover *handover, const struct replacement *replacement)
{
    struct cli *cli = handover->cli;
    AUTO_IMAGE struct image *image = NULL;
    struct interruption interruption = {cli, handover->path, "nothing was written",
                                        .clean_up = wipe_spare, .context = replacement};
    interruption_watch(&interruption);
    int result = fill(handover, replacement->spare, &image);
    if (result == 0)
        result = give_receipt(handover, image);
    if (result < 0 && image)
        replacement_abandon(replacement, image->fd);
    interruption_end(&interruption);
    TRY(result);

    cli->subject = handover->path;
    result = replacement_finish(replacement, handover->replaced, image->fd, &cli->cause);
    struct stat status;
    if (cli_option(cli, "receipt") && fstat(image->fd, &status) == 0 && status.st_nlink == 0)
        unlink(cli_option(cli, "receipt")); /* the image was abandoned */
    return result;
}

static int run(struct cli *cli)
{
    CLEANUP(handover_free)
    struct handover handover = {cli, cli->arguments[0], cli->arguments[1],
                                .parity_percent = PARITY_PERCENT_DEFAULT, .replaced = -1};
    TRY(read_options(&handover));
    TRY(check_outputs(&handover));
    TRY(open_source(&handover));
    TRY(summary_take(cli, handover.tree, &handover.summary));
    TRY(check_exclusions(&handover));
    if (cli_option(cli, "dry-run"))
        return rehearse(&handover);
    TRY(approve(&handover));

    struct replacement replacement;
    TRY(cli_prepare_replacement(cli, handover.path, &replacement));
    signal(SIGPIPE, SIG_IGN); /* a reader that has gone is a failure like any other */
    TRY(make_key(&handover));
    return write_image(&handover, &replacement);
}

static const struct verb_option options[] = {
    EXCLUDE_OPTION,
    {"traces", "ACTION", "drop or keep trash, backups and the like"},
    KEEP_OPTION,
    {"split", "K/N", "give N shares, of which any K open DST"},
    {"parity", "PERCENT", "how much decay can be mended (default: 5)"},
    KDF_OPTIONS,
    {"receipt", "FILE", "write the receipt there, not on standard output"},
    {"dry-run", NULL, "list every name, and write nothing", 'n'},
    {"yes", NULL, "do not ask on a terminal", 'y'},
    {"force", NULL, "replace an existing DST"},
    JSON_OPTION,
    OFFSET_OPTION,
    {0},
};

const struct verb verb_handover = {
    .name = "handover",
    .arguments = "SRC DST [PATH...]",
    .summary = "Make a final image of chosen files, for someone else",
    .details = "DST holds these literal paths at their places, or everything, under a new key\n"
               "and a new secret. It has the names and bytes of files, and no times, owners,\n"
               "modes or attributes unless --keep names them. It is as small as it can be, has\n"
               "parity, and never changes. A path or pattern that matches nothing is an error.\n"
               "Trash, version control and other traces of the past stop it, until --traces\n"
               "says what to do. DST appears once it has been verified, with a receipt.\n",
    .example = "rbstfs handover vault.img case.img cases/2041 --exclude drafts/ --dry-run\n"
               "rbstfs handover vault.img case.img cases/2041 --traces drop > receipt.txt\n"
               "rbstfs handover box.img sealed.img --split 3/5 --receipt receipt.txt",
    .options = options,
    .secrets = TAKES_SECRET | TAKES_NEW_SECRET,
    .run = run,
};
