#include "fs/cli/options/selection_options.h"
#include "fs/cli/output/document.h"
#include "fs/verbs/keyless.h"

static void print_notes(const struct cli *cli, const json_t *document)
{
    const json_t *notes = json_object_get(document, "notes");
    for (size_t i = 0; i < json_array_size(notes); i++)
        cli_warn(cli, "note: %s", member_text(json_array_get(notes, i), "description"));
}

static void print_advice(const struct image *image, const struct verification *verified)
{
    enum verdict verdict = findings_verdict(&verified->findings);
    struct cause excess;
    if (image->header.geometry.final && verdict == VERDICT_DAMAGED)
        puts("'rbstfs repair --no-key' mends what its parity can");
    else if (verified->findings.counts[PROBLEM_PAGE_UNREADABLE])
        puts("the disk may be failing: copy the image with ddrescue, and 'rbstfs repair' the copy");
    else if (verdict == VERDICT_NEEDS_RECOVERY)
        puts("'rbstfs repair' recovers it, and so does mounting it");
    else if (image_check_end(image, &excess) < 0)
        puts(excess.text);
    else if (!image->header.geometry.final &&
             (verdict == VERDICT_DAMAGED || verdict == VERDICT_NOT_CANONICAL))
        puts("'rbstfs repair' mends what it can, and drops nothing unless told to");
}

static int run(struct cli *cli)
{
    if (cli_option(cli, "no-key"))
        return keyless_verify(cli);
    uint8_t root[LABEL_SIZE];
    struct verify_options options = {
        .expect_root = cli_option(cli, "expect-root") ? root : NULL,
        .strict = cli_option(cli, "strict"),
        .progress = cli->progress,
    };
    TRY(cli_expected_root(cli, root));
    TRY(cli_keep(cli, &options.keep));
    if (options.keep && !options.strict)
        return cli_misuse(cli, "--keep needs --strict");
    AUTO_IMAGE struct image *image = NULL;
    TRY(cli_open(cli, cli->arguments[0], IMAGE_READ, &image));
    CLEANUP(verification_free) struct verification verified = {0};
    TRY(verify_image(image, &options, &verified, &cli->cause));
    AUTO_JSON json_t *document = json_object();
    TRY(document_add_verification(document, &verified));

    cli_progress_clear(cli);
    print_notes(cli, document);
    if (cli_option(cli, "json")) {
        print_json(document);
    } else {
        print_problems(document);
        print_verdict(document);
        print_advice(image, &verified);
    }
    return verification_status(cli, &verified);
}

static const struct verb_option options[] = {
    {"expect-root", "HEX", "fail for an image with any other root digest"},
    {"strict", NULL, "fail if the maker had any choice but the files"},
    KEEP_OPTION,
    {"no-key", NULL, "look for decay in a final image, with no secret"},
    JSON_OPTION,
    OFFSET_OPTION,
    {0},
};

const struct verb verb_verify = {
    .name = "verify",
    .arguments = "IMAGE",
    .summary = "Prove that an image holds its contents and nothing else",
    .details = "Works out from the header and the contents what every byte should be, and\n"
               "compares. Prints the root digest, which stands for all of the contents, and\n"
               "names each damaged path. Exits 1 if the image is damaged, needs recovery or is\n"
               "not canonical, and 2 if any of it cannot be read. It never writes to the image.\n"
               "Whatever else the maker was free to choose, such as owners or the size, is\n"
               "noted on standard error. With --strict, a note that --keep does not name fails.\n",
    .example = "rbstfs verify vault.img\n"
               "rbstfs verify case.img --strict\n"
               "rbstfs verify case.img --no-key\n"
               "rbstfs verify whole-disk.dd --offset 1M",
    .options = options,
    .secrets = TAKES_SECRET,
    .run = run,
};
