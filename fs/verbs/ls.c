/* Every selection is a run of ranks in one directory, found by rank and select searches. */
#include "fs/cli/output/document.h"
#include "fs/library/location.h"
#include "fs/transfer/transfer.h"
#include "fs/transfer/tree/file_tree.h"

#include <dirent.h>
#include <errno.h>
#include <inttypes.h>
#include <string.h>
#include <sys/sysmacros.h>

struct query {
    struct cli *cli;
    struct volume *volume;
    struct file_tree *tree;
    uint64_t first;
    uint64_t end;
    bool printing;    /* or only counting */
    uint64_t entries; /* so far */
};

/* Keeps the names with from <= name < to. NULL leaves that end as it is. */
static int narrow(struct query *query, const char *from, const char *to)
{
    struct inode *directory = file_tree_directory(query->tree);
    uint64_t rank;
    if (from) {
        TRY(volume_rank(query->volume, directory, from, &rank));
        query->first = max_u64(query->first, rank);
    }
    if (to) {
        TRY(volume_rank(query->volume, directory, to, &rank));
        query->end = min_u64(query->end, rank);
    }
    query->end = max_u64(query->first, query->end);
    return 0;
}

/* Names with a prefix sort before that prefix with its last byte raised, if one can be. */
static int narrow_to_prefix(struct query *query, const char *prefix)
{
    AUTO_FREE char *beyond = strdup(prefix);
    if (!beyond)
        return -ENOMEM;
    size_t size = strlen(beyond);
    while (size && beyond[size - 1] == '\xff')
        beyond[--size] = '\0';
    if (size)
        beyond[size - 1] = (char)((unsigned char)beyond[size - 1] + 1);
    return narrow(query, prefix, size ? beyond : NULL);
}

/* `file` is the one name to choose from, or "" for all of the directory's. */
static int choose(struct query *query, const char *file, uint64_t nth)
{
    struct cli *cli = query->cli;
    TRY(volume_rank(query->volume, file_tree_directory(query->tree), NULL, &query->end));
    if (*file) {
        TRY(narrow(query, file, NULL));
        query->end = query->first + 1;
    }
    TRY(narrow(query, cli_option(cli, "from"), cli_option(cli, "to")));
    if (cli_option(cli, "prefix"))
        TRY(narrow_to_prefix(query, cli_option(cli, "prefix")));
    if (nth > query->end - query->first)
        return cause_set(&cli->cause, -ERANGE, "--nth is %" PRIu64 ", but the count is %" PRIu64,
                         nth, query->end - query->first);
    if (nth) {
        query->first += nth - 1;
        query->end = query->first + 1;
    }
    return 0;
}

static bool is_device(const struct stat *stat)
{
    return S_ISCHR(stat->st_mode) || S_ISBLK(stat->st_mode);
}

/* A directory's size is no part of the contents. */
static uint64_t size_of(const struct stat *stat)
{
    return S_ISDIR(stat->st_mode) ? 0 : stat->st_size;
}

static int print_object(const char *name, const struct tree_file *file)
{
    const struct stat *stat = &file->stat;
    AUTO_JSON json_t *entry =
        json_pack("{so ss si sI sI sI sI}", "name", document_path(name), "type",
                  type_name(stat->st_mode), "permissions", (int)(stat->st_mode & ALLPERMS), "links",
                  document_number(stat->st_nlink), "uid", document_number(stat->st_uid), "gid",
                  document_number(stat->st_gid), "size", document_number(size_of(stat)));
    if (!entry)
        return -ENOMEM;
    if (S_ISLNK(stat->st_mode))
        TRY(document_set(entry, "target", document_path(file->target)));
    if (is_device(stat))
        TRY(document_merge(entry, json_pack("{sI sI}", "major", (json_int_t)major(stat->st_rdev),
                                            "minor", (json_int_t)minor(stat->st_rdev))));
    if (file->has_time)
        TRY(document_merge(entry, json_pack("{sI sI}", "mtime", (json_int_t)stat->st_mtim.tv_sec,
                                            "mtime_nsec", (json_int_t)stat->st_mtim.tv_nsec)));
    json_dumpf(entry, stdout, 0);
    return 0;
}

static char type_letter(mode_t mode)
{
    static const char letters[IFTODT(S_IFMT) + 1] = {
        [DT_REG] = '-',  [DT_DIR] = 'd', [DT_LNK] = 'l', [DT_FIFO] = 'p',
        [DT_SOCK] = 's', [DT_CHR] = 'c', [DT_BLK] = 'b',
    };
    return letters[IFTODT(mode)];
}

static void print_columns(const struct stat *stat)
{
    putchar(type_letter(stat->st_mode));
    for (int who = 0; who < 3; who++) {
        unsigned bits = stat->st_mode >> (6 - 3 * who);
        const char *execute = !(stat->st_mode & S_ISUID >> who) ? "-x" : who < 2 ? "Ss" : "Tt";
        printf("%c%c%c", bits & 4 ? 'r' : '-', bits & 2 ? 'w' : '-', execute[bits & 1]);
    }
    printf(" %3ju %5u %5u ", (uintmax_t)stat->st_nlink, stat->st_uid, stat->st_gid);
    if (is_device(stat))
        printf("%5u, %5u ", major(stat->st_rdev), minor(stat->st_rdev));
    else
        printf("%12" PRIu64 " ", size_of(stat));
}

static int print_entry(struct query *query, const char *name, const struct tree_file *file)
{
    bool json = cli_option(query->cli, "json");
    bool detailed = cli_option(query->cli, "long");
    bool is_first = query->entries++ == 0;
    if (!query->printing)
        return 0;
    if (json)
        fputs(is_first ? "\n  " : ",\n  ", stdout);
    if (json)
        return print_object(name, file);
    if (cli_option(query->cli, "zero")) {
        fwrite(name, 1, strlen(name) + 1, stdout);
        return 0;
    }
    if (detailed)
        print_columns(&file->stat);
    cli_print_text(stdout, name, strlen(name));
    if (detailed && S_ISLNK(file->stat.st_mode)) {
        fputs(" -> ", stdout);
        cli_print_text(stdout, file->target, strlen(file->target));
    }
    putchar('\n');
    return 0;
}

/* A walk below one of the chosen names. */
struct descent {
    struct query *query;
    struct file_tree *tree;
};

static int print_below(void *context, const char *name)
{
    struct descent *descent = context;
    struct file_tree *tree = descent->tree;
    return name ? print_entry(descent->query, (const char *)tree->path.data, &tree->file) : 0;
}

static int leave_directory(void *context, const char *name)
{
    (void)context;
    (void)name;
    return 0;
}

static int print_name(struct query *query, const char *name)
{
    static const struct tree_visitor visitor = {
        .enter = print_below, .file = print_below, .leave = leave_directory};
    struct cli *cli = query->cli;
    bool recursive = cli_option(cli, "recursive");
    if (recursive || cli_option(cli, "json") || cli_option(cli, "long"))
        TRY(query->tree->calls->open(query->tree, name));
    TRY(print_entry(query, name, &query->tree->file));
    if (!recursive || !S_ISDIR(query->tree->file.stat.st_mode))
        return 0;

    AUTO_HOLD struct hold top = {0};
    CLEANUP(file_tree_free_at) struct file_tree *tree = NULL;
    TRY(hold_name(query->volume, file_tree_directory(query->tree), name, &top));
    TRY(file_tree_from_volume(query->volume, top.inode, name, &tree));
    return file_tree_walk(tree, &visitor, &(struct descent){query, tree}, &cli->cause);
}

/* JSON is written an entry at a time, so that no directory is too large for it. */
static int visit_entries(struct query *query, bool printing)
{
    query->printing = printing;
    query->entries = 0;
    char first[NAME_BYTES_MAX + 1];
    const char *name = first;
    CLEANUP(tree_listing_free) struct tree_listing listing = {0};
    for (uint64_t rank = query->first; rank < query->end && !ferror(stdout); rank++) {
        if (rank == query->first) {
            TRY(volume_select(query->volume, file_tree_directory(query->tree), rank, first));
            TRY(tree_listing_start_after(&listing, first));
        } else {
            TRY(tree_listing_next(query->tree, &listing, &name));
        }
        if (!name)
            return -ERR_DAMAGED;
        TRY(print_name(query, name));
    }
    return 0;
}

static int answer(struct query *query)
{
    bool counting = cli_option(query->cli, "count");
    uint64_t count = query->end - query->first;
    bool json = cli_option(query->cli, "json");
    if (cli_option(query->cli, "recursive") && (counting || json)) {
        TRY(visit_entries(query, false));
        count = query->entries;
    }
    if (!json) {
        if (counting)
            printf("%" PRIu64 "\n", count);
        return counting ? 0 : visit_entries(query, true);
    }
    AUTO_JSON json_t *head = json_pack("{sI sI}", "count", document_number(count), "rank",
                                       document_number(query->first));
    if (!head)
        return -ENOMEM;
    putchar('{');
    json_dumpf(head, stdout, JSON_EMBED);
    if (!counting) {
        fputs(", \"entries\": [", stdout);
        TRY(visit_entries(query, true));
        fputs("\n]", stdout);
    }
    puts("}");
    return 0;
}

static int check_options(struct cli *cli, uint64_t *nth)
{
    static const char *const clashes[][2] = {
        {"count", "nth"}, {"zero", "json"}, {"zero", "long"}, {"zero", "count"}};
    for (size_t i = 0; i < sizeof clashes / sizeof *clashes; i++) {
        if (cli_option(cli, clashes[i][0]) && cli_option(cli, clashes[i][1]))
            return cli_misuse(cli, "--%s does not go with --%s", clashes[i][0], clashes[i][1]);
    }
    TRY(cli_number(cli, "nth", nth));
    return cli_option(cli, "nth") && !*nth ? cli_misuse(cli, "--nth counts from 1") : 0;
}

static int run(struct cli *cli)
{
    uint64_t nth = 0;
    TRY(check_options(cli, &nth));
    AUTO_IMAGE struct image *image = NULL;
    AUTO_READER struct volume *volume = NULL;
    CLEANUP(file_tree_free_at) struct file_tree *tree = NULL;
    const char *path = cli->arguments[1] ? cli->arguments[1] : "/";
    char file[NAME_BYTES_MAX + 1];
    TRY(cli_open(cli, cli->arguments[0], IMAGE_READ, &image));
    TRY(volume_open(&image->medium, &(struct volume_options){.read_only = true}, &volume,
                    &cli->cause));
    TRY(file_tree_from_path(volume, path, false, &tree, file, &cli->cause));

    struct query query = {cli, volume, tree};
    TRY(choose(&query, file, nth));
    return answer(&query);
}

static const struct verb_option options[] = {
    {"from", "NAME", "only names from NAME on, NAME included"},
    {"to", "NAME", "only names before NAME"},
    {"prefix", "TEXT", "only names that start with TEXT"},
    {"nth", "K", "only the K-th of those names, counting from 1"},
    {"count", NULL, "print only how many names there are"},
    {"long", NULL, "add mode, links, owner, group, size and target", 'l'},
    {"recursive", NULL, "add all that is below those names, as paths", 'R'},
    {"zero", NULL, "print each name unescaped, and end it with NUL"},
    JSON_OPTION,
    OFFSET_OPTION,
    {0},
};

const struct verb verb_ls = {
    .name = "ls",
    .arguments = "IMAGE [PATH]",
    .summary = "List, count or pick names in a directory of an image",
    .details = "Needs no mount. Names come in byte order, and only the blocks on the way to them\n"
               "are read. A backslash is doubled, and \\xHH stands for each byte of a control\n"
               "character or of what is not UTF-8. End PATH with / to follow a last symlink.\n",
    .example = "rbstfs ls vault.img mail --prefix 2024- --count\n"
               "rbstfs ls vault.img mail --from 2024-06 --nth 10 --long\n"
               "rbstfs ls vault.img -lR",
    .options = options,
    .secrets = TAKES_SECRET,
    .run = run,
};
