/* What the web page has beyond inspect's document, to tie it to one image and to its files. */
#include "fs/report/inspection.h"

#include "fs/reader/image_digest.h"
#include "fs/reader/manifest.h"
#include "fs/transfer/tree/traces.h"

#include <errno.h>
#include <sys/stat.h>

/* A browser must be able to show them all. */
enum { ENTRIES_MAX = 10000 };

/* Holes and repeated chunks let a small image hold files that would take years to hash. */
#define HASHED_BYTES_SPARE (UINT64_C(1) << 30)

static int add_entry(void *entries, const struct manifest_entry *entry)
{
    if (!entry->problem && !entry->path[1])
        return 0;
    if (json_array_size(entries) == ENTRIES_MAX)
        return -ECANCELED;
    json_t *object = json_pack("{so}", "path", document_path(entry->path));
    TRY(document_append(entries, object));
    if (entry->problem)
        return document_set(object, "problem", json_string(problem_kind(entry->problem)->text));

    const struct record *record = entry->record;
    TRY(document_merge(object, json_pack("{ss sI ss*}", "type", type_name(record->mode), "size",
                                         document_number(record->data.size), "trace",
                                         trace_kind(entry->path + 1, record->mode))));
    if (S_ISLNK(record->mode))
        TRY(document_set(object, "target", document_name(entry->target.data, entry->target.size)));
    return entry->sha256 ? document_set(object, "sha256", document_hex(entry->sha256, DIGEST_SIZE))
                         : 0;
}

static int add_inventory(struct cli *cli, const struct image *image, json_t *document)
{
    CLEANUP(source_close) struct source source = {0};
    TRY(source_open(&source, &image->medium, false, &cli->cause));
    AUTO_JSON json_t *entries = json_array();
    uint64_t hashed_max = 2 * image->header.geometry.pages * PAGE_BYTES + HASHED_BYTES_SPARE;
    int result = manifest_walk(&source, hashed_max, add_entry, entries, cli->progress);
    if (result != -ECANCELED)
        TRY(result);
    return document_set(document, "inventory",
                        json_pack("{sO sb}", "entries", entries, "complete", result == 0));
}

int report_add_evidence(struct cli *cli, const struct image *image, json_t *document)
{
    uint8_t digest[DIGEST_SIZE];
    int result = image_digest(image, digest, cli->progress);
    if (result != -EIO) /* the verdict tells of bad sectors */
        TRY(result);
    TRY(document_merge(document, json_pack("{so sI}", "image_sha256",
                                           result ? json_null() : document_hex(digest, DIGEST_SIZE),
                                           "offset", document_number(image->start))));
    return image->master ? add_inventory(cli, image, document) : 0;
}
