/* Inspect's document as text. */
#include "fs/report/inspection.h"

#include <string.h>

enum { INDENT_MAX = 24 };

static double member_real(const json_t *object, const char *key)
{
    return json_real_value(json_object_get(object, key));
}

static double percent(json_int_t part, json_int_t whole)
{
    return 100.0 * (double)part / (double)whole;
}

static void print_header(const json_t *document)
{
    const json_t *h = json_object_get(document, "header");
    printf("image      %s: format %lld, %lld bytes, %lld pages\n", member_text(document, "image"),
           member_number(h, "version"), member_number(h, "bytes"), member_number(h, "pages"));
    printf("layout     %lld groups of %lld pages, ", member_number(h, "groups"),
           member_number(h, "group_pages"));
    if (json_is_true(json_object_get(h, "final")))
        printf("final, with %lld of 256 rows for parity\n", member_number(h, "parity_rows"));
    else
        printf("a journal of %lld pages\n", member_number(h, "journal_pages"));
    printf("trees      alpha %lld, rho %lld\n", member_number(h, "alpha"), member_number(h, "rho"));
    printf("files      chunks of %lld bytes, %lld to an index, inline up to %lld bytes\n",
           member_number(h, "chunk_bytes"), member_number(h, "index_slots"),
           member_number(h, "inline_bytes"));
    printf("times      %s\n", member_text(h, "times"));
    printf("key        Argon2id: memory %lld KiB, passes %lld, lanes %lld\n",
           member_number(h, "kdf_memory_kib"), member_number(h, "kdf_passes"),
           member_number(h, "kdf_lanes"));
    printf("holders    %s\n", json_is_true(json_object_get(h, "roster"))
                                  ? "a sealed list; see 'rbstfs key list'"
                                  : "one, with no label");
    printf("salt       %s\n", member_text(h, "salt"));
    printf("headers    the two copies %s\n",
           json_is_true(json_object_get(h, "copies_equal")) ? "are equal" : "differ");
}

static void print_regions(const json_t *document)
{
    const json_t *regions = json_object_get(document, "regions");
    printf("\n%-10s %11s %11s %9s %12s %8s %9s\n", "region", "first page", "pages", "bits/byte",
           "chi-squared", "p", "odd pages");
    for (size_t i = 0; i < json_array_size(regions); i++) {
        const json_t *region = json_array_get(regions, i);
        const json_t *random = json_object_get(region, "random");
        printf("%-10s %11lld %11lld", member_text(region, "name"), member_number(region, "page"),
               member_number(region, "pages"));
        if (random)
            printf(" %9.5f %12.1f %8.3f %9lld%s", member_real(region, "entropy"),
                   member_real(region, "chi_squared"), member_real(region, "p_value"),
                   member_number(region, "odd_pages"), json_is_true(random) ? "" : "  not random");
        putchar('\n');
    }
    puts(json_is_true(json_object_get(document, "random"))
             ? "\nrandom: all but the headers passes for random bytes"
             : "\nnot random: some region does not pass for random bytes");
    if (!json_is_true(json_object_get(json_object_get(document, "header"), "copies_equal")))
        puts("damaged: the two copies of the header differ");
}

static void print_account(const json_t *document)
{
    const json_t *c = json_object_get(document, "contents");
    const json_t *fill = json_object_get(document, "fill");
    printf(
        "contents   names %lld: directories %lld, files %lld, symlinks %lld, special files %lld\n",
        member_number(c, "names"), member_number(c, "directories"), member_number(c, "files"),
        member_number(c, "symlinks"), member_number(c, "special_files"));
    printf("fill       %.1f%%: %lld of %lld pages, objects %lld\n",
           percent(member_number(fill, "pages"), member_number(fill, "capacity")),
           member_number(fill, "pages"), member_number(fill, "capacity"),
           member_number(fill, "objects"));

    json_int_t pages = member_number(json_object_get(document, "header"), "pages");
    json_int_t sum = 0;
    const char *use;
    json_t *count;
    printf("\n%-15s %11s %7s\n", "use", "pages", "share");
    json_object_foreach(json_object_get(document, "account"), use, count)
    {
        print_words(use);
        printf("%*s %11lld %6.2f%%\n", 15 - (int)strlen(use), "", json_integer_value(count),
               percent(json_integer_value(count), pages));
        sum += json_integer_value(count);
    }
    printf("%-15s %11lld %6.2f%%\n\n", "total", sum, percent(sum, pages));
}

static void print_site(const json_t *object)
{
    const json_t *runs = json_object_get(object, "runs");
    for (size_t i = 0; i < json_array_size(runs); i++) {
        fputs(i ? " and " : ", ", stdout);
        print_run(json_array_get(runs, i));
    }
}

static void print_block(const json_t *block, json_int_t alpha)
{
    const json_t *separators = json_object_get(block, "separators");
    json_int_t depth = member_number(block, "depth");
    printf("%*s%s: depth %lld, weight %lld, keys %zu/%lld, fan-out %lld",
           2 * (int)min_u64(depth, INDENT_MAX), "", member_text(block, "role"), depth,
           member_number(block, "weight"), json_array_size(json_object_get(block, "names")), alpha,
           member_number(block, "fanout"));
    print_site(block);
    if (member_text(block, "problem"))
        printf(", %s", member_text(block, "problem"));
    /* No name holds a slash. */
    for (size_t i = 0; i < json_array_size(separators); i++)
        printf("%s%s",
               i ? " / " : ", separators: ", json_string_value(json_array_get(separators, i)));
    putchar('\n');
}

static void print_entry(const json_t *entry, json_int_t alpha)
{
    printf("%s: %s, permissions %04llo, owner %lld:%lld, links %lld", member_text(entry, "path"),
           member_text(entry, "type"), (unsigned long long)member_number(entry, "permissions"),
           member_number(entry, "uid"), member_number(entry, "gid"), member_number(entry, "links"));
    const json_t *tree = json_object_get(entry, "tree");
    const json_t *blocks = json_object_get(tree, "blocks");
    const json_t *objects = json_object_get(entry, "objects");
    if (tree)
        printf("\nentries %lld, blocks %zu, depth %lld, load %.2f\n",
               member_number(tree, "entries"), json_array_size(blocks),
               member_number(tree, "depth"), member_real(tree, "load"));
    else
        printf(", %lld bytes%s\n", member_number(entry, "size"),
               json_array_size(objects) ? "" : ", no pages of its own");
    for (size_t i = 0; i < json_array_size(blocks); i++)
        print_block(json_array_get(blocks, i), alpha);
    for (size_t i = 0; i < json_array_size(objects); i++) {
        const json_t *object = json_array_get(objects, i);
        printf("%s%s: offset %lld, %lld bytes",
               strcmp(member_text(object, "body"), "data") == 0 ? "" : "attribute ",
               member_text(object, "kind"), member_number(object, "offset"),
               member_number(object, "bytes"));
        print_site(object);
        putchar('\n');
    }
    putchar('\n');
}

void inspect_print(const json_t *document)
{
    print_header(document);
    if (!member_text(document, "verdict")) {
        print_regions(document);
        return;
    }
    print_account(document);
    const json_t *entry = json_object_get(document, "entry");
    if (json_is_object(entry))
        print_entry(entry, member_number(json_object_get(document, "header"), "alpha"));
    print_problems(document);
    print_verdict(document);
}
