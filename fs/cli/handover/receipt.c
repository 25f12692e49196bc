#include "fs/cli/handover/receipt.h"

#include "fs/format/plain.h"
#include "fs/reader/image_digest.h"
#include "fs/util/thread.h"

#include <errno.h>

struct hashing {
    const struct image *image;
    uint8_t digest[DIGEST_SIZE];
    int result;
};

static void *hash_image(void *context)
{
    struct hashing *hashing = context;
    hashing->result = image_digest(hashing->image, hashing->digest, NULL);
    return NULL;
}

static json_t *list_keep(unsigned keep)
{
    AUTO_JSON json_t *words = json_array();
    for (unsigned kind = 0; kind < KEEP_KINDS; kind++) {
        if (keep >> kind & 1 && document_append(words, json_string(keep_word(kind))) < 0)
            return NULL;
    }
    return TAKE(words);
}

int receipt_make(struct cli *cli, const struct image *image, unsigned keep, uint64_t names,
                 json_t **receipt)
{
    struct hashing hashing = {image};
    pthread_t thread;
    TRY(thread_start(&thread, "hash", hash_image, &hashing));
    struct verify_options options = {
        .strict = true, .keep = keep, .parity_is_own = true, .progress = cli->progress};
    CLEANUP(verification_free) struct verification verified = {0};
    int result = verify_image(image, &options, &verified, &cli->cause);
    pthread_join(thread, NULL);
    TRY(result);
    TRY(hashing.result);

    enum verdict verdict = findings_verdict(&verified.findings);
    if (verdict != VERDICT_CANONICAL || verified.inventory.names != names)
        return cause_set(&cli->cause, -EIO,
                         "the new image did not read back as it was written (%s); the disk may be "
                         "failing",
                         verdict == VERDICT_CANONICAL ? "other names"
                                                      : verdict_term(verdict)->name);
    *receipt =
        json_pack("{so sI so so}", "image_sha256", document_hex(hashing.digest, DIGEST_SIZE),
                  "image_bytes", document_number(image->header.geometry.pages * PAGE_BYTES),
                  "root_digest", document_label(&verified.totals.root), "keep", list_keep(keep));
    return *receipt ? 0 : -ENOMEM;
}

void receipt_print(FILE *out, const json_t *receipt)
{
    fprintf(out, "rbstfs receipt 1\nimage-sha256: %s\nimage-bytes: %lld\nroot-digest: %s\nkeep: ",
            member_text(receipt, "image_sha256"), member_number(receipt, "image_bytes"),
            member_text(receipt, "root_digest"));
    const json_t *keep = json_object_get(receipt, "keep");
    for (size_t i = 0; i < json_array_size(keep); i++)
        fprintf(out, "%s%s", i ? "," : "", json_string_value(json_array_get(keep, i)));
    fputs(json_array_size(keep) ? "\n" : "none\n", out);
}

int receipt_save(const char *path, const json_t *receipt)
{
    FILE *out = fopen(path, "wxe");
    if (!out)
        return -errno;
    receipt_print(out, receipt);
    int result = fflush(out) == 0 && fsync(fileno(out)) == 0 ? 0 : -errno;
    if (fclose(out) != 0 && result == 0)
        result = -errno;
    if (result < 0)
        unlink(path);
    return result;
}
