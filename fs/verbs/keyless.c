#include "fs/verbs/keyless.h"

#include "fs/cli/options/options.h"
#include "fs/cli/output/document.h"
#include "fs/verify/bad_sectors.h"
#include "fs/verify/decay.h"

#include <errno.h>
#include <inttypes.h>
#include <string.h>

struct keyless {
    struct cli *cli;
    struct image *image; /* has no header */
    struct stripes stripes;

    /* From the latest pass. */
    struct parity_check check;
    struct findings findings;
};

static void keyless_free(struct keyless *keyless)
{
    image_close(keyless->image);
    findings_free(&keyless->findings);
}

static uint64_t whole_bytes(const struct keyless *keyless)
{
    return stripe_page(&keyless->stripes, 0, ROWS) * PAGE_BYTES;
}

static int check_options(struct cli *cli)
{
    for (const struct given_option *given = NULL; (given = options_next(cli, given));) {
        const char *name = given->option->name;
        if (strcmp(name, "no-key") != 0 && strcmp(name, "json") != 0 && strcmp(name, "offset") != 0)
            return cli_misuse(cli, "--%s cannot go with --no-key", name);
    }
    return 0;
}

static int open_image(struct keyless *keyless, enum image_access access, uint64_t start)
{
    struct cli *cli = keyless->cli;
    const char *path = cli->arguments[0];
    TRY(check_options(cli));
    cli->subject = path;
    TRY(image_open_bare(path, start, access, &keyless->image, &cli->cause));
    struct device *device = keyless->image->medium.device;
    TRY(parity_locate(device, cli->progress, &keyless->stripes, &cli->cause));
    if (device->bytes < whole_bytes(keyless))
        cli_warn(cli, "warning: %s is cut short: it has %" PRIu64 " of its %" PRIu64 " bytes", path,
                 device->bytes, whole_bytes(keyless));
    return 0;
}

static int take_pass(struct keyless *keyless, struct device *device, bool mend)
{
    findings_free(&keyless->findings);
    keyless->check = (struct parity_check){.device = device,
                                           .stripes = &keyless->stripes,
                                           .mend = mend,
                                           .progress = keyless->cli->progress};
    TRY(decay_check(&keyless->check, &keyless->findings));
    if (!device->fixed_size && device->bytes > whole_bytes(keyless))
        findings_add(&keyless->findings, PROBLEM_EXCESS, NULL);
    cli_progress_clear(keyless->cli);
    return 0;
}

static int examine(struct keyless *keyless)
{
    CLEANUP(bad_sectors_free) struct bad_sectors bad;
    TRY(take_pass(keyless, bad_sectors_init(&bad, keyless->image->medium.device), false));
    bad_sectors_report(&bad, &keyless->findings);
    return 0;
}

static json_t *describe(const struct keyless *keyless)
{
    static const struct term intact = {"intact", "every page agrees with its hash and its parity"};
    static const struct term damaged = {"damaged", "part of the image has decayed or is missing"};
    enum verdict found = findings_verdict(&keyless->findings);
    const struct term *verdict = found == VERDICT_CANONICAL ? &intact
                                 : found == VERDICT_DAMAGED ? &damaged
                                                            : verdict_term(found);
    AUTO_JSON json_t *document =
        json_pack("{ss ss sI sI}", "verdict", verdict->name, "description", verdict->text,
                  "wrong_pages", document_number(keyless->check.flawed), "mendable_pages",
                  document_number(keyless->check.mendable));
    return document && document_add_problems(document, &keyless->findings) == 0 ? TAKE(document)
                                                                                : NULL;
}

static const char *pages_word(uint64_t count)
{
    return count == 1 ? "page" : "pages";
}

static void print_advice(const struct keyless *keyless)
{
    uint64_t mendable = keyless->check.mendable;
    uint64_t lost = keyless->check.flawed - mendable;
    if (mendable)
        printf("'rbstfs repair --no-key' can mend %" PRIu64 " %s\n", mendable,
               pages_word(mendable));
    if (lost)
        printf("parity cannot mend %" PRIu64 " %s; with the key, 'rbstfs verify' names any files "
               "that this costs, and 'rbstfs unpack' gets the rest; 'rbstfs replicate --full' "
               "restores it from a sound copy\n",
               lost, pages_word(lost));
    if (keyless->findings.counts[PROBLEM_EXCESS])
        printf("'truncate -s %" PRIu64 "' cuts off what follows the image\n", whole_bytes(keyless));
}

static int conclude(const struct keyless *keyless, bool as_json, bool with_problems)
{
    AUTO_JSON json_t *document = describe(keyless);
    if (!document)
        return -ENOMEM;
    if (as_json) {
        print_json(document);
    } else {
        if (with_problems)
            print_problems(document);
        print_verdict(document);
        print_advice(keyless);
    }
    return findings_status(keyless->cli, &keyless->findings);
}

int keyless_verify(struct cli *cli)
{
    CLEANUP(keyless_free) struct keyless keyless = {cli};
    uint64_t start = 0;
    TRY(cli_size(cli, "offset", &start));
    TRY(open_image(&keyless, IMAGE_READ, start));
    TRY(examine(&keyless));
    return conclude(&keyless, cli_option(cli, "json"), true);
}

static int restore_length(struct keyless *keyless)
{
    struct device *device = keyless->image->medium.device;
    if (device->bytes >= whole_bytes(keyless))
        return 0;
    if (device->fixed_size)
        return cause_set(&keyless->cli->cause, -ERR_TRUNCATED,
                         "the device is too short for its image; copy it to a file, and mend that");
    if (ftruncate(keyless->image->fd, (off_t)whole_bytes(keyless)) < 0)
        return -errno;
    device->bytes = whole_bytes(keyless);
    return 0;
}

int keyless_repair(struct cli *cli)
{
    CLEANUP(keyless_free) struct keyless keyless = {cli};
    TRY(open_image(&keyless, IMAGE_WRITE, 0));
    TRY(restore_length(&keyless));
    TRY(take_pass(&keyless, keyless.image->medium.device, true));
    AUTO_JSON json_t *before = describe(&keyless);
    if (!before)
        return -ENOMEM;
    print_problems(before);

    /* A failing disk may not keep what was written, so the verdict comes from reading it again. */
    uint64_t written = keyless.check.mendable;
    if (written)
        printf("rewrote %" PRIu64 " %s\n", written, pages_word(written));
    if (keyless.check.flawed)
        TRY(examine(&keyless));
    return conclude(&keyless, false, false);
}
