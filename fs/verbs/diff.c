#include "fs/cli/output/document.h"
#include "fs/reader/compare.h"

#include <errno.h>
#include <string.h>

enum { RUNS_LISTED_MAX = 10000, RUNS_PRINTED_MAX = 8 };

/* For the bits of enum difference, in order. */
static const char *const difference_names[] = {
    "only-in-first", "only-in-second", "unreadable", "type", "permissions",
    "owner",         "mtime",          "xattrs",     "data", "links",
};

static int note_path(void *paths, const char *path, unsigned differences)
{
    json_t *entry = json_pack("{so s[]}", "path", document_path(path), "differences");
    TRY(document_append(paths, entry));
    for (size_t bit = 0; differences >> bit; bit++) {
        if (differences >> bit & 1)
            TRY(document_append(json_object_get(entry, "differences"),
                                json_string(difference_names[bit])));
    }
    return 0;
}

static void increment(json_t *object, const char *key)
{
    json_integer_set(json_object_get(object, key), member_number(object, key) + 1);
}

static int note_page(void *pages, uint64_t page)
{
    json_t *runs = json_object_get(pages, "runs");
    json_t *last = json_array_get(runs, json_array_size(runs) - 1);
    increment(pages, "count");
    if (last && member_number(last, "page") + member_number(last, "pages") == (json_int_t)page)
        increment(last, "pages");
    else if (json_array_size(runs) < RUNS_LISTED_MAX)
        return document_append(runs, json_pack("{sI si}", "page", (json_int_t)page, "pages", 1));
    return 0;
}

static bool same_key(struct image *const images[2])
{
    return memcmp(images[0]->master, images[1]->master, CRYPTO_KEY_SIZE) == 0;
}

static bool same_geometry(const struct geometry *a, const struct geometry *b)
{
    return a->pages == b->pages && a->journal_pages == b->journal_pages &&
           a->parity_rows == b->parity_rows && a->group_pages == b->group_pages &&
           a->chunk_size == b->chunk_size && a->index_slots == b->index_slots &&
           a->alpha == b->alpha && a->rho == b->rho && a->inline_max == b->inline_max &&
           a->times == b->times;
}

static bool are_kin(struct image *const images[2])
{
    return same_key(images) &&
           same_geometry(&images[0]->header.geometry, &images[1]->header.geometry);
}

static json_t *image_member(const json_t *document, size_t index)
{
    return json_array_get(json_object_get(document, "images"), index);
}

static int compare_paths(struct cli *cli, struct image *const images[2], json_t *document)
{
    CLEANUP(source_close) struct source first = {0};
    CLEANUP(source_close) struct source second = {0};
    struct source *sources[2] = {&first, &second};
    for (size_t i = 0; i < 2; i++) {
        cli->subject = cli->arguments[i];
        TRY(source_open(sources[i], &images[i]->medium, false, &cli->cause));
        TRY(document_set(image_member(document, i), "root_digest",
                         document_label(&sources[i]->state.root)));
    }
    cli->subject = NULL;
    return compare_contents(&first, &second, are_kin(images), note_path,
                            json_object_get(document, "paths"));
}

static bool is_listed(const json_t *paths, const json_t *path)
{
    size_t count = json_array_size(paths);
    return count && json_equal(json_object_get(json_array_get(paths, count - 1), "path"), path);
}

/* The comparison took equal labels for equal contents without reading them, so paths whose objects
 * turn out to be damaged are added as unreadable. */
static int note_damage(json_t *paths, const struct findings *findings)
{
    const struct finding *all = findings->list.items;
    for (size_t i = 0; i < findings->list.count; i++) {
        if (!all[i].path || problem_kind(all[i].problem)->verdict != VERDICT_DAMAGED)
            continue;
        AUTO_JSON json_t *path = document_path(all[i].path);
        if (!is_listed(paths, path))
            TRY(note_path(paths, all[i].path, DIFFERS_UNREADABLE));
    }
    return 0;
}

/* Why equal contents are in different bytes. Returns 1 if an image has a bad sector. */
static int find_reasons(struct cli *cli, struct image *const images[2], json_t *document)
{
    static const char *const not_canonical[2] = {"first-not-canonical", "second-not-canonical"};
    json_t *reasons = json_object_get(document, "reasons");
    const struct header *a = &images[0]->header;
    const struct header *b = &images[1]->header;
    if (!same_key(images))
        TRY(document_append(reasons, json_string("key")));
    else if (memcmp(a->wrapped, b->wrapped, sizeof a->wrapped) != 0)
        TRY(document_append(reasons, json_string("passphrase")));
    if (!same_geometry(&a->geometry, &b->geometry))
        TRY(document_append(reasons, json_string("geometry")));
    bool failing = false;
    for (size_t i = 0; i < 2; i++) {
        cli->subject = cli->arguments[i];
        CLEANUP(verification_free) struct verification verified = {0};
        TRY(verify_image(images[i], &(struct verify_options){.progress = cli->progress}, &verified,
                         &cli->cause));
        failing |= verification_status(cli, &verified) == STATUS_TROUBLE;
        enum verdict verdict = findings_verdict(&verified.findings);
        TRY(document_set(image_member(document, i), "verdict",
                         json_string(verdict_term(verdict)->name)));
        if (verdict != VERDICT_CANONICAL)
            TRY(document_append(reasons, json_string(not_canonical[i])));
        TRY(note_damage(json_object_get(document, "paths"), &verified.findings));
    }
    return failing;
}

/* Returns as find_reasons does. */
static int compare(struct cli *cli, struct image *const images[2], json_t *document)
{
    TRY(compare_paths(cli, images, document));
    if (are_kin(images)) {
        json_t *pages = json_pack("{si s[]}", "count", 0, "runs");
        TRY(document_set(document, "pages", pages));
        TRY(compare_pages(&images[0]->medium, &images[1]->medium, note_page, pages, cli->progress));
        if (member_number(pages, "count") == 0 && !image_excess_bytes(images[0]) &&
            !image_excess_bytes(images[1]))
            return document_merge(document, json_pack("{ss s[]}", "result", "identical", "paths"));
    }
    if (json_array_size(json_object_get(document, "paths")))
        return 0;
    int failing = find_reasons(cli, images, document);
    if (failing >= 0 && !json_array_size(json_object_get(document, "paths")))
        TRY(document_set(document, "result", json_string("same-contents")));
    return failing;
}

static void print_path(const json_t *document, const json_t *entry)
{
    const json_t *differences = json_object_get(entry, "differences");
    const char *first = json_string_value(json_array_get(differences, 0));
    printf("%s: ", member_text(entry, "path"));
    for (size_t side = 0; side < 2; side++) {
        if (strcmp(first, difference_names[side]) == 0) {
            printf("only in %s\n", member_text(image_member(document, side), "image"));
            return;
        }
    }
    bool unreadable = strcmp(first, "unreadable") == 0;
    if (unreadable)
        fputs("damage keeps it from being compared in full", stdout);
    const char *lead = unreadable ? "; differs in " : "differs in ";
    for (size_t i = unreadable; i < json_array_size(differences); i++)
        printf("%s%s", i == unreadable ? lead : ", ",
               json_string_value(json_array_get(differences, i)));
    putchar('\n');
}

static void print_reasons(const json_t *document)
{
    const json_t *reasons = json_object_get(document, "reasons");
    for (size_t i = 0; i < json_array_size(reasons); i++) {
        const char *reason = json_string_value(json_array_get(reasons, i));
        if (!strchr(reason, '-')) {
            printf("the images differ in their %s\n", reason);
            continue;
        }
        const json_t *image = image_member(document, strncmp(reason, "first", 5) != 0);
        printf("%s: ", member_text(image, "image"));
        print_words(member_text(image, "verdict"));
        puts("; 'rbstfs verify' says where");
    }
}

static void print_pages(const json_t *pages)
{
    const json_t *runs = json_object_get(pages, "runs");
    json_int_t count = member_number(pages, "count");
    printf("%lld %s", count, count == 1 ? "page differs" : "pages differ");
    for (size_t i = 0; i < min_u64(json_array_size(runs), RUNS_PRINTED_MAX); i++) {
        fputs(i ? ", " : ": ", stdout);
        print_span(json_array_get(runs, i));
    }
    puts(json_array_size(runs) > RUNS_PRINTED_MAX ? ", ..." : "");
}

static void print_text(const json_t *document)
{
    const json_t *paths = json_object_get(document, "paths");
    const json_t *pages = json_object_get(document, "pages");
    for (size_t i = 0; i < json_array_size(paths); i++)
        print_path(document, json_array_get(paths, i));
    print_reasons(document);
    if (member_number(pages, "count"))
        print_pages(pages);
    if (json_array_size(paths))
        printf("different: the contents differ at %zu %s\n", json_array_size(paths),
               json_array_size(paths) == 1 ? "path" : "paths");
    else if (strcmp(member_text(document, "result"), "identical") == 0)
        puts("identical: the images are equal in every byte");
    else
        puts("same contents, in different bytes");
}

static int run(struct cli *cli)
{
    AUTO_IMAGE struct image *first = NULL;
    AUTO_IMAGE struct image *second = NULL;
    TRY(cli_open(cli, cli->arguments[0], IMAGE_READ, &first));
    TRY(cli_open(cli, cli->arguments[1], IMAGE_READ, &second));
    AUTO_JSON json_t *document =
        json_pack("{ss s[{so sn} {so sn}] s[] s[] sn}", "result", "different", "images", "image",
                  document_path(cli->arguments[0]), "verdict", "image",
                  document_path(cli->arguments[1]), "verdict", "paths", "reasons", "pages");
    if (!document)
        return -ENOMEM;
    int failing = compare(cli, (struct image *[]){first, second}, document);
    TRY(failing);
    cli_progress_clear(cli);
    (cli_option(cli, "json") ? print_json : print_text)(document);
    if (failing)
        return STATUS_TROUBLE;
    return strcmp(member_text(document, "result"), "identical") == 0 ? STATUS_OK : STATUS_DIFFERENT;
}

static const struct verb_option options[] = {JSON_OPTION, OFFSET_OPTION, SECOND_OFFSET_OPTION, {0}};

const struct verb verb_diff = {
    .name = "diff",
    .arguments = "IMAGE IMAGE",
    .summary = "Say whether two images differ, and in which paths and pages",
    .details = "If the contents are equal but the bytes are not, it says why: another key,\n"
               "passphrase or geometry, or which image is not canonical. Exits 0 only if the\n"
               "images are identical. The secret is tried on both; give a second one if they\n"
               "need two. It never writes to either image.\n",
    .example = "rbstfs diff monday.img tuesday.img",
    .options = options,
    .secrets = TAKES_SECRET | TAKES_SECOND_SECRET,
    .run = run,
};
