#include "fs/repair/repair.h"
#include "fs/cli/options/geometry_options.h"
#include "fs/cli/options/options.h"
#include "fs/cli/output/document.h"
#include "fs/util/error.h"
#include "fs/verbs/keyless.h"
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

static enum repair_policy policy_of(const struct cli *cli)
{
    if (cli_option(cli, "zero-unreadable"))
        return REPAIR_ZERO;
    return cli_option(cli, "drop-unreadable") ? REPAIR_DROP : REPAIR_KEEP;
}

/* Prints what comes before the path. */
static void print_deed(const struct repair_change *change, bool real)
{
    const char *drop = real ? "dropping" : "would drop";
    uint64_t count = change->count;
    switch (change->kind) {
    case REPAIR_DROP_ENTRIES:
        printf("%s %" PRIu64 " unreadable %s of ", drop, count, count == 1 ? "entry" : "entries");
        break;
    case REPAIR_DROP_XATTRS:
        printf("%s the extended attributes of ", drop);
        break;
    case REPAIR_DROP_ROOT:
        printf("%s the attributes and the list of entries of ", drop);
        break;
    case REPAIR_DROP_NAMELESS:
        printf("%s the data of %" PRIu64 " nameless %s after all: the image is too full to list %s",
               drop, count, count == 1 ? "file" : "files", count == 1 ? "it" : "them");
        break;
    case REPAIR_ZERO_BYTES:
        printf("zeroing bytes %" PRIu64 "-%" PRIu64 " of ", change->offset,
               change->offset + count - 1);
        break;
    case REPAIR_FOUND:
        printf("%s %" PRIu64 " nameless %s in ", real ? "keeping" : "would keep", count,
               count == 1 ? "item" : "items");
        break;
    case REPAIR_RESTORED:
        printf("restored %" PRIu64 " %s from a copy", count, count == 1 ? "page" : "pages");
        break;
    default:
        printf("%s ", drop);
    }
}

static void show_change(void *cli, const struct repair_change *change)
{
    cli_progress_clear(cli);
    print_deed(change, policy_of(cli) != REPAIR_KEEP);
    if (change->path)
        cli_print_text(stdout, change->path, strlen(change->path));
    putchar('\n');
    /* Once the change is made, this line is the only record of it. */
    fflush(stdout);
    if (change->kind == REPAIR_FOUND && change->loose)
        cli_warn(cli, "a crash left released objects in the image, so that directory may hold data "
                      "that had been deleted; look through it before the image is handed over");
}

/* The images that --from names. */
struct copies {
    VECTOR(struct image *) images;
    VECTOR(struct donor) donors;
};

static void copies_free(struct copies *copies)
{
    for (size_t i = 0; i < copies->images.count; i++)
        image_close(copies->images.items[i]);
    vector_free(&copies->images);
    vector_free(&copies->donors);
}

/* The image's master key opens the copy, whatever passphrase that had when it was made. */
static int open_copy(struct cli *cli, const struct image *image, const char *path,
                     struct copies *copies)
{
    if (is_same_storage(path, cli->arguments[0]))
        return cli_misuse(cli, "--from needs another image than the one to repair");
    AUTO_IMAGE struct image *copy = NULL;
    TRY(cli_open_header(cli, path, IMAGE_READ, &copy));
    struct secret key = {image->master, CRYPTO_KEY_SIZE, .is_master = true};
    int error = image_unlock(copy, &key, &cli->cause);
    if (error == -ERR_WRONG_SECRET)
        return cause_set(&cli->cause, -EINVAL,
                         "it is under another key, so it has nothing that --from could use");
    TRY(error);
    TRY(vector_push(&copies->donors, (struct donor){&copy->medium, path}));
    TRY(vector_push(&copies->images, TAKE(copy)));
    cli->subject = cli->arguments[0];
    return 0;
}

static int run(struct cli *cli)
{
    if (cli_option(cli, "no-key"))
        return keyless_repair(cli);
    AUTO_IMAGE struct image *image = NULL;
    TRY(repair_open(cli, cli->arguments[0], &image));
    CLEANUP(copies_free) struct copies copies = {0};
    for (const struct given_option *given = NULL; (given = options_next(cli, given));)
        if (strcmp(given->option->name, "from") == 0)
            TRY(open_copy(cli, image, given->value, &copies));
    struct repair_options options = {
        .policy = policy_of(cli),
        .donors = copies.donors.items,
        .donor_count = copies.donors.count,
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
        puts(
            "--from takes what is lost from a copy; --zero-unreadable keeps a file's other chunks\n"
            "nothing was dropped; to give up what cannot be read, add --drop-unreadable");
    return verification_status(cli, &verified);
}

static const struct verb_option options[] = {
    {"from", "COPY", "take what is lost from COPY; may be repeated"},
    {"drop-unreadable", NULL, "remove what cannot be read, naming each path"},
    {"zero-unreadable", NULL, "the same, but only zero the lost chunks of a file"},
    {"no-key", NULL, "mend a final image from its parity, with no secret"},
    {"header", "FILE", "first put back the header saved in FILE"},
    {"force", NULL, "restore a header even over what may be a later volume"},
    {"times", "POLICY", "for a new header: the image's time policy"},
    FORMAT_OPTION("what its pages show"),
    GEOMETRY_OPTIONS,
    KDF_OPTIONS,
    {0},
};

const struct verb verb_repair = {
    .name = "repair",
    .arguments = "IMAGE",
    .summary = "Recover an image after a crash, and mend damage",
    .details = "Rebuilds whatever can be derived: tables, counts, filler, and either copy of the\n"
               "header or superblock. Lost contents are taken from each COPY, which is any image\n"
               "under the same key, of any age or size. What still cannot be read is named, and\n"
               "is given up only with --drop-unreadable or --zero-unreadable. What is readable\n"
               "but has lost its name then goes to /lost+found. Exits 0 once the image is\n"
               "canonical. It is safe to interrupt, and to run again.\n"
               "\n"
               "If both headers are lost, give --header; or give the recovery key or its shares,\n"
               "and a new passphrase. The layout of any --disk is then found without help.\n"
               "\n"
               "A final image is mended only by --no-key, from its own parity.\n",
    .example = "rbstfs repair vault.img\nrbstfs repair vault.img --from backup.img\n"
               "rbstfs repair vault.img --zero-unreadable\n"
               "rbstfs repair case.img --no-key\n"
               "rbstfs repair /dev/sdb --recovery-keyfile vault.key",
    .options = options,
    .secrets = TAKES_SECRET | TAKES_NEW_SECRET,
    .run = run,
};
