#include "fs/report/inspection.h"

#include "fs/cli/options/geometry_options.h"
#include "fs/format/path.h"
#include "fs/reader/randomness.h"

#include <errno.h>
#include <string.h>

enum { CELLS_MAX = 4096, WRONG = PAGE_USES };

static const char *const use_names[PAGE_USES + 1] = {
    [USE_HEADER] = "header",  [USE_SUPERBLOCK] = "superblock",  [USE_JOURNAL] = "journal",
    [USE_TABLE] = "table",    [OBJECT_ROOT] = "root",           [OBJECT_NODE] = "directory_node",
    [OBJECT_INDEX] = "index", [OBJECT_LINK_NODE] = "link_node", [OBJECT_DATA] = "data",
    [USE_FILLER] = "filler",  [USE_PARITY] = "parity",          [WRONG] = "wrong",
};

static const int use_order[PAGE_USES] = {
    USE_HEADER,       USE_SUPERBLOCK, USE_JOURNAL, USE_TABLE,  OBJECT_ROOT, OBJECT_NODE,
    OBJECT_LINK_NODE, OBJECT_INDEX,   OBJECT_DATA, USE_FILLER, USE_PARITY,
};

/* What inspect gathers while the image is verified: where the objects of the entry lie, and the map
 * of pages by use. */
struct inspection {
    const struct geometry *geometry;
    json_t *sites;
    uint64_t cell_pages;
    uint32_t cells[PAGE_USES + 1][CELLS_MAX];
};

static void watch_pages(void *context, enum page_use use, uint64_t page, uint64_t pages)
{
    struct inspection *watch = context;
    while (pages--)
        watch->cells[use][page++ / watch->cell_pages]++;
}

static int watch_object(void *context, uint64_t group, const struct placed *object, uint64_t uses)
{
    (void)uses;
    const struct inspection *watch = context;
    return inspect_locate(watch->sites, watch->geometry, group, object);
}

static int watch_wrong(void *context, enum problem problem, uint64_t page, const uint8_t *right)
{
    (void)problem, (void)right;
    struct inspection *watch = context;
    watch->cells[WRONG][page / watch->cell_pages]++;
    return 0;
}

static int add_header(json_t *document, const struct image *image)
{
    const struct header *header = &image->header;
    const struct geometry *g = &header->geometry;
    const struct numeric fields[] = {
        {"version", g->format},
        {"bytes", g->pages * PAGE_BYTES},
        {"pages", g->pages},
        {"journal_pages", g->journal_pages},
        {"parity_rows", g->parity_rows},
        {"groups", g->groups},
        {"group_pages", g->group_pages},
        {"chunk_bytes", g->chunk_size},
        {"index_slots", g->index_slots},
        {"inline_bytes", g->inline_max},
        {"alpha", g->alpha},
        {"rho", g->rho},
        {"kdf_memory_kib", header->kdf.memory_kib},
        {"kdf_passes", header->kdf.passes},
        {"kdf_lanes", header->kdf.lanes},
        {0},
    };
    json_t *object = document_numbers(fields);
    TRY(document_set(document, "header", object));
    bool equal = memcmp(image->copies, image->copies + PAGE_BYTES, PAGE_BYTES) == 0;
    return document_merge(
        object, json_pack("{ss so sb sb sb}", "times", time_policies[g->times].name, "salt",
                          document_hex(header->salt, sizeof header->salt), "roster",
                          header->has_roster, "final", g->final, "copies_equal", equal));
}

static int add_regions(json_t *document, const struct geometry *g)
{
    uint64_t hashes =
        g->final ? HASH_ROWS / 2 * (g->pages / ROWS) : 0; /* on each side of the parity */
    const struct numeric starts[] = {
        {"header", 0},
        {"superblock", superblock_page(g, 0)},
        {"filler", superblock_page(g, 0) + 1},
        {"groups", GROUPS_START},
        {"tables", g->tables_start},
        {"journal", g->journal_start},
        {"filler", g->journal_start + g->journal_pages},
        {"hashes", g->parity_start},
        {"parity", g->parity_start + hashes},
        {"hashes", g->parity_start + g->parity_pages - hashes},
        {"filler", g->parity_start + g->parity_pages},
        {"superblock", superblock_page(g, 1)},
        {"header", g->pages - 1},
        {NULL, g->pages},
    };
    json_t *regions = json_array();
    TRY(document_set(document, "regions", regions));
    for (const struct numeric *at = starts; at->name; at++) {
        if (at[1].value > at->value)
            TRY(document_append(regions, json_pack("{ss sI sI}", "name", at->name, "page",
                                                   document_number(at->value), "pages",
                                                   document_number(at[1].value - at->value))));
    }
    return 0;
}

static int examine_without_key(struct cli *cli, const struct image *image, json_t *document)
{
    bool random = true;
    json_t *regions = json_object_get(document, "regions");
    for (size_t i = 0; i < json_array_size(regions); i++) {
        json_t *region = json_array_get(regions, i);
        const char *name = member_text(region, "name");
        if (strcmp(name, "header") == 0 || strcmp(name, "hashes") == 0)
            continue;
        struct randomness test;
        TRY(randomness_test(&image->medium, member_number(region, "page"),
                            member_number(region, "pages"), &test, cli->progress));
        TRY(document_merge(region,
                           json_pack("{sf sf sf sI sb}", "entropy", test.entropy, "chi_squared",
                                     test.chi_squared, "p_value", test.p_value, "odd_pages",
                                     document_number(test.odd_pages), "random", test.random)));
        random &= test.random;
    }
    TRY(document_set(document, "random", json_boolean(random)));
    bool equal = json_is_true(json_object_get(json_object_get(document, "header"), "copies_equal"));
    return random && equal && !image_excess_bytes(image) ? STATUS_OK : STATUS_DIFFERENT;
}

static int add_account(json_t *document, const struct verification *verified,
                       const struct geometry *geometry)
{
    const struct numeric fill[] = {
        {"objects", verified->totals.objects},
        {"unreachable_objects", verified->unreachable},
        {"pages", verified->totals.pages},
        {"capacity", geometry->capacity},
        {0},
    };
    struct numeric account[PAGE_USES + 1] = {0};
    for (size_t i = 0; i < PAGE_USES; i++)
        account[i] = (struct numeric){use_names[use_order[i]], verified->account[use_order[i]]};
    TRY(document_set(document, "fill", document_numbers(fill)));
    return document_set(document, "account", document_numbers(account));
}

static int add_map(json_t *document, const struct inspection *watch)
{
    json_t *map = json_pack("{sI s{}}", "cell_pages", document_number(watch->cell_pages), "cells");
    TRY(document_set(document, "map", map));
    for (size_t use = 0; use <= WRONG; use++) {
        json_t *cells = json_array();
        TRY(document_set(json_object_get(map, "cells"), use_names[use], cells));
        for (size_t i = 0; i * watch->cell_pages < watch->geometry->pages; i++)
            TRY(document_append(cells, json_integer(watch->cells[use][i])));
    }
    return 0;
}

/* Damage that hides the path is no reason to withhold the rest. */
static int add_entry(struct cli *cli, const struct image *image, json_t *document, json_t *sites)
{
    const char *path = cli->arguments[1] ? cli->arguments[1] : "/";
    CLEANUP(source_close) struct source source = {0};
    TRY(source_open(&source, &image->medium, false, &cli->cause));
    int error = inspect_entry(document, &source, path, sites);
    if (error == -ERR_DAMAGED || error == -ERR_OVERFULL) {
        cli_warn(cli, "%s: %s cannot be read", cli->subject, path);
        return document_set(document, "entry", json_null());
    }
    return error ? cause_at(&cli->cause, error, path, NULL) : 0;
}

static int examine(struct cli *cli, const struct image *image, json_t *document)
{
    const struct geometry *geometry = &image->medium.geometry;
    AUTO_JSON json_t *sites = json_object();
    AUTO_FREE struct inspection *watch = calloc(1, sizeof *watch);
    if (!watch || !sites)
        return -ENOMEM;
    watch->geometry = geometry;
    watch->sites = sites;
    watch->cell_pages = divide_up(geometry->pages, CELLS_MAX);
    AUTO_JSON json_t *last = json_object();
    if (cli->arguments[1] || cli_option(cli, "html"))
        TRY(add_entry(cli, image, last, sites));

    struct verify_options options = {
        .progress = cli->progress,
        .observer = {watch_pages, json_object_size(sites) ? watch_object : NULL, watch_wrong,
                     watch},
    };
    CLEANUP(verification_free) struct verification verified = {0};
    TRY(verify_image(image, &options, &verified, &cli->cause));
    TRY(document_add_verification(document, &verified));
    TRY(add_account(document, &verified, geometry));
    TRY(add_map(document, watch));
    TRY(document_merge(document, json_incref(last)));
    return verification_status(cli, &verified);
}

static int write_report(struct cli *cli, const struct image *image, json_t *document)
{
    AUTO_JSON json_t *report = json_copy(document);
    TRY(document_set(report, "program", json_string("rbstfs " RBSTFS_VERSION)));
    TRY(report_add_evidence(cli, image, report));
    cli->subject = cli_option(cli, "html");
    return report_write(cli->subject, report, &cli->cause);
}

static int run(struct cli *cli)
{
    bool keyless = cli_option(cli, "no-key");
    const char *html = cli_option(cli, "html");
    if (keyless && cli->arguments[1])
        return cli_misuse(cli, "a path cannot be found without the key");
    cli->subject = html;
    if (html)
        TRY(report_check_path(html, &cli->cause));
    AUTO_IMAGE struct image *image = NULL;
    TRY((keyless ? cli_open_header : cli_open)(cli, cli->arguments[0], IMAGE_READ, &image));

    AUTO_JSON json_t *document = json_object();
    TRY(document_set(document, "image", document_path(cli->arguments[0])));
    TRY(add_header(document, image));
    TRY(add_regions(document, &image->medium.geometry));
    int status = (keyless ? examine_without_key : examine)(cli, image, document);
    TRY(status);

    if (html)
        TRY(write_report(cli, image, document));
    cli_progress_clear(cli);
    /* The web page shows the root directory if no path is given; text and JSON do not. */
    if (!cli->arguments[1])
        json_object_del(document, "entry");
    (cli_option(cli, "json") ? print_json : inspect_print)(document);
    if (html && !keyless)
        cli_warn(cli, "%s holds decrypted names, so it is private: only you can read it", html);
    return status;
}

static const struct verb_option options[] = {
    JSON_OPTION,
    {"html", "FILE", "also write a report as one private web page"},
    {"no-key", NULL, "show only what can be learnt without the secret"},
    OFFSET_OPTION,
    {0},
};

const struct verb verb_inspect = {
    .name = "inspect",
    .arguments = "IMAGE [PATH]",
    .summary = "Account for every page, and show a directory's tree",
    .details = "Shows the header, the fill and what every page holds, with the verdict of verify\n"
               "and its exit status. For a directory it lists the tree block by block, and for a\n"
               "file its pages. With --no-key it asks for no secret, and tests each region for\n"
               "randomness. The web page holds decrypted names. It never writes to the image.\n",
    .example = "rbstfs inspect vault.img /photos --html report.html\n"
               "rbstfs inspect vault.img --no-key",
    .options = options,
    .secrets = TAKES_SECRET,
    .run = run,
};
