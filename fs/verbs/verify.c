#include "fs/cli/output/document.h"

static int run(struct cli *cli)
{
    uint8_t root[LABEL_SIZE];
    TRY(cli_expected_root(cli, root));
    AUTO_IMAGE struct image *image = NULL;
    TRY(cli_open(cli, cli->arguments[0], IMAGE_READ, &image));
    struct verify_options options = {
        .expect_root = cli_option(cli, "expect-root") ? root : NULL,
        .progress = cli->progress,
    };
    CLEANUP(verification_free) struct verification verified = {0};
    TRY(verify_image(image, &options, &verified, &cli->cause));
    AUTO_JSON json_t *document = json_object();
    TRY(document_add_verification(document, &verified));

    cli_progress_clear(cli);
    if (cli_option(cli, "json")) {
        print_json(document);
        return verification_status(cli, &verified);
    }
    print_problems(document);
    print_verdict(document);
    enum verdict verdict = findings_verdict(&verified.findings);
    struct cause excess;
    if (verified.findings.counts[PROBLEM_PAGE_UNREADABLE])
        puts("the disk may be failing: copy the image with ddrescue, and 'rbstfs repair' the copy");
    else if (verdict == VERDICT_NEEDS_RECOVERY)
        puts("'rbstfs repair' recovers it, and so does mounting it");
    else if (image_check_end(image, &excess) < 0)
        puts(excess.text);
    else if (verdict == VERDICT_DAMAGED || verdict == VERDICT_NOT_CANONICAL)
        puts("'rbstfs repair' mends what it can, and drops nothing unless told to");
    return verification_status(cli, &verified);
}

static const struct verb_option options[] = {
    {"expect-root", "HEX", "fail for an image with any other root digest"},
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
               "not canonical, and 2 if any of it cannot be read. It never writes to the image.\n",
    .example = "rbstfs verify vault.img\n"
               "rbstfs verify whole-disk.dd --offset 1M",
    .options = options,
    .secrets = TAKES_SECRET,
    .run = run,
};
