#include "fs/reader/manifest.h"
#include "fs/cli/output/document.h"

#include <dirent.h>
#include <errno.h>
#include <inttypes.h>
#include <sys/stat.h>

/* Each entry is printed as it comes, so that no manifest has to fit in memory. */
struct printer {
    const struct cli *cli;
    int (*print)(const struct printer *printer, const struct manifest_entry *entry);
    bool terminal;
    uint64_t entries;
    uint64_t problems;
};

static void print_hex(const uint8_t sum[DIGEST_SIZE])
{
    for (size_t i = 0; i < DIGEST_SIZE; i++)
        printf("%02x", sum[i]);
}

/* Both sha256sum and mtree pass over a comment, and a reader of the file sees what it lacks. */
static int print_comment(const struct manifest_entry *entry)
{
    fputs("# incomplete: ", stdout);
    cli_print_text(stdout, entry->path, strlen(entry->path));
    printf(": %s\n", problem_kind(entry->problem)->text);
    return 0;
}

/* sha256sum escapes three characters, and marks a line that has any with a leading backslash. A
 * path starts with "./", since a bare "-" would mean standard input. */
static int print_sum(const struct printer *printer, const struct manifest_entry *entry)
{
    if (entry->problem)
        return print_comment(entry);
    if (!entry->sha256)
        return 0;
    if (!printer->terminal && strpbrk(entry->path, "\\\n\r"))
        putchar('\\');
    print_hex(entry->sha256);
    fputs("  .", stdout);
    if (printer->terminal)
        cli_print_text(stdout, entry->path, strlen(entry->path));
    for (const char *at = entry->path; !printer->terminal && *at; at++) {
        if (strchr("\\\n\r", *at))
            putchar('\\');
        putchar(*at == '\n' ? 'n' : *at == '\r' ? 'r' : *at);
    }
    putchar('\n');
    return 0;
}

/* Besides what would end a word, mtree gives a meaning to comments and to patterns. */
static void print_mtree_word(const void *text, size_t size)
{
    for (const uint8_t *at = text; size--; at++)
        printf(*at <= ' ' || *at > '~' || strchr("\\#=*?[]", *at) ? "\\%03o" : "%c", *at);
}

static int print_mtree(const struct printer *printer, const struct manifest_entry *entry)
{
    static const char *const types[IFTODT(S_IFMT) + 1] = {
        [DT_REG] = "file",    [DT_DIR] = "dir",  [DT_LNK] = "link",  [DT_FIFO] = "fifo",
        [DT_SOCK] = "socket", [DT_CHR] = "char", [DT_BLK] = "block",
    };
    if (!printer->entries)
        puts("#mtree");
    if (entry->problem)
        return print_comment(entry);
    const struct record *record = entry->record;
    putchar('.');
    print_mtree_word(entry->path, entry->path[1] ? strlen(entry->path) : 0);
    printf(" type=%s mode=%04" PRIo32 " uid=%" PRIu32 " gid=%" PRIu32, types[IFTODT(record->mode)],
           record->mode & ALLPERMS, record->uid, record->gid);
    if (entry->names > 1)
        printf(" nlink=%" PRIu32, entry->names);
    if (record->has_time)
        printf(" time=%lld.%09ld", (long long)record->time.tv_sec, (long)record->time.tv_nsec);
    if (entry->sha256) {
        printf(" size=%" PRIu64 " sha256digest=", record->data.size);
        print_hex(entry->sha256);
    } else if (S_ISLNK(record->mode)) {
        fputs(" link=", stdout);
        print_mtree_word(entry->target.data, entry->target.size);
    } else if (S_ISCHR(record->mode) || S_ISBLK(record->mode)) {
        printf(" device=native,%" PRIu32 ",%" PRIu32, record->major, record->minor);
    }
    putchar('\n');
    return 0;
}

static int describe(json_t *object, const struct manifest_entry *entry)
{
    const struct record *record = entry->record;
    const struct numeric numbers[] = {
        {"permissions", record->mode & ALLPERMS},
        {"links", S_ISDIR(record->mode) ? 2 + record->subdirectories : entry->names},
        {"uid", record->uid},
        {"gid", record->gid},
        {"size", record->data.size},
        {0},
    };
    const struct numeric device[] = {{"major", record->major}, {"minor", record->minor}, {0}};
    TRY(document_set(object, "type", json_string(type_name(record->mode))));
    TRY(document_merge(object, document_numbers(numbers)));
    if (record->has_time)
        TRY(document_merge(object, json_pack("{sI sI}", "mtime", (json_int_t)record->time.tv_sec,
                                             "mtime_nsec", (json_int_t)record->time.tv_nsec)));
    if (entry->sha256)
        return document_set(object, "sha256", document_hex(entry->sha256, DIGEST_SIZE));
    if (S_ISLNK(record->mode))
        return document_set(object, "target",
                            document_name(entry->target.data, entry->target.size));
    bool is_device = S_ISCHR(record->mode) || S_ISBLK(record->mode);
    return is_device ? document_merge(object, document_numbers(device)) : 0;
}

static int print_object(const struct printer *printer, const struct manifest_entry *entry)
{
    AUTO_JSON json_t *object = json_object();
    TRY(document_set(object, "path", document_path(entry->path)));
    if (entry->problem)
        TRY(document_set(object, "problem", json_string(problem_kind(entry->problem)->name)));
    else
        TRY(describe(object, entry));
    fputs(printer->entries ? ",\n    " : "{\n  \"entries\": [\n    ", stdout);
    return json_dumpf(object, stdout, 0) == 0 || ferror(stdout) ? 0 : -ENOMEM;
}

static int print_entry(void *context, const struct manifest_entry *entry)
{
    struct printer *printer = context;
    if (entry->problem) {
        printer->problems++;
        cli_warn(printer->cli, "%s: %s: %s", printer->cli->subject, entry->path,
                 problem_kind(entry->problem)->text);
    }
    TRY(printer->print(printer, entry));
    printer->entries++;
    return ferror(stdout) ? -EPIPE : 0;
}

static int run(struct cli *cli)
{
    bool json = cli_option(cli, "json");
    bool mtree = cli_option(cli, "mtree");
    if (json && mtree)
        return cli_misuse(cli, "give --json or --mtree, not both");
    AUTO_IMAGE struct image *image = NULL;
    TRY(cli_open(cli, cli->arguments[0], IMAGE_READ, &image));
    CLEANUP(source_close) struct source source = {0};
    TRY(source_open(&source, &image->medium, false, &cli->cause));

    struct printer printer = {cli, print_sum, isatty(STDOUT_FILENO)};
    if (json || mtree)
        printer.print = json ? print_object : print_mtree;
    int error = manifest_walk(&source, UINT64_MAX, print_entry, &printer,
                              printer.terminal ? NULL : cli->progress);
    if (ferror(stdout))
        return STATUS_TROUBLE; /* main says why */
    TRY(error);
    if (json)
        printf("\n  ],\n  \"complete\": %s\n}\n", printer.problems ? "false" : "true");
    return printer.problems ? STATUS_DIFFERENT : STATUS_OK;
}

static const struct verb_option options[] = {
    {"mtree", NULL, "list every path with its attributes, as mtree does"},
    JSON_OPTION,
    OFFSET_OPTION,
    {0},
};

const struct verb verb_manifest = {
    .name = "manifest",
    .arguments = "IMAGE",
    .summary = "List every file with its SHA-256",
    .details = "Prints what 'sha256sum -c' can check in a mount or in an unpacked copy. It is\n"
               "the same under any key and geometry. --mtree and --json add directories, other\n"
               "kinds of file, and attributes. Names each path that damage hides, goes on, and\n"
               "then exits 1. It never writes to the image.\n",
    .example = "rbstfs manifest vault.img > SHA256SUMS\n"
               "(cd vault && sha256sum --check --quiet) < SHA256SUMS",
    .options = options,
    .secrets = TAKES_SECRET,
    .run = run,
};
