#include "fs/cli/handover/summary.h"

#include "fs/transfer/tree/review.h"

#include <inttypes.h>
#include <string.h>

enum { TRACES_LISTED_MAX = 200 };

struct summing {
    const struct cli *cli;
    const struct selection *selection;
    struct summary *summary;
};

static const char *plural(uint64_t count)
{
    return count == 1 ? "" : "s";
}

static json_t *document_tree_path(const char *path)
{
    AUTO_FREE char *absolute = NULL;
    return asprintf(&absolute, "/%s", path) < 0 ? NULL : document_path(absolute);
}

/* Adding up */

static void amount_add(struct amount *amount, const struct stat *stat)
{
    *(S_ISDIR(stat->st_mode) ? &amount->directories : &amount->files) += 1;
    if (S_ISREG(stat->st_mode) &&
        __builtin_add_overflow(amount->bytes, stat->st_size, &amount->bytes))
        amount->bytes = UINT64_MAX;
}

static bool is_within(const char *path, const char *directory)
{
    size_t size = strlen(directory);
    return strncmp(path, directory, size) == 0 && (!path[size] || path[size] == '/');
}

/* A walk meets the paths that were asked for in their own order. */
static bool starts_branch(const struct summing *summing, const char *path)
{
    const struct selection *selection = summing->selection;
    uint64_t next = summing->summary->branch_count;
    if (!selection->only.count || !*selection->only.items[0])
        return !strchr(path, '/');
    return next < selection->only.count && strcmp(path, selection->only.items[next]) == 0;
}

static int add_to_branch(const struct summing *summing, const struct review_entry *entry)
{
    struct summary *summary = summing->summary;
    summary->branch_count += starts_branch(summing, entry->path);
    if (!summary->branch_count || summary->branch_count > SUMMARY_BRANCHES_MAX)
        return 0;
    struct branch *branch = &summary->branches[summary->branch_count - 1];
    if (!branch->path && !(branch->path = strdup(entry->path)))
        return -ENOMEM;
    if (is_within(entry->path, branch->path))
        amount_add(&branch->amount, &entry->file->stat);
    return 0;
}

static int add_entry(void *context, const struct review_entry *entry)
{
    const struct summing *summing = context;
    struct summary *summary = summing->summary;
    if (entry->trace && summary->trace_count++ < TRACES_LISTED_MAX)
        TRY(document_append(
            summary->traces,
            json_pack("{so ss}", "path", document_tree_path(entry->path), "kind", entry->trace)));
    for (unsigned kind = 0; kind < KEEP_KINDS; kind++)
        summary->dropped[kind] += (entry->surplus & ~summing->selection->keep) >> kind & 1;
    summary->omitted += !entry->taken;
    if (!entry->taken || !*entry->path)
        return 0;
    amount_add(&summary->total, &entry->file->stat);
    progress_show(summing->cli->progress, "looking at files", summary->total.files, 0);
    return add_to_branch(summing, entry);
}

int summary_take(struct cli *cli, struct file_tree *tree, struct summary *summary)
{
    summary->traces = json_array();
    if (!summary->traces)
        return -ENOMEM;
    return review_tree(tree, add_entry, &(struct summing){cli, tree->selection, summary},
                       &cli->cause);
}

void summary_free(struct summary *summary)
{
    for (size_t i = 0; i < SUMMARY_BRANCHES_MAX; i++)
        free(summary->branches[i].path);
    json_decref(summary->traces);
}

/* Showing the sum */

static void print_amount(FILE *out, const struct amount *amount)
{
    fprintf(out, "%" PRIu64 " file%s, %" PRIu64 " KiB", amount->files, plural(amount->files),
            amount->bytes / 1024 + (amount->bytes % 1024 > 0));
}

void summary_print(FILE *out, const struct summary *summary)
{
    fputs("To hand over: ", out);
    print_amount(out, &summary->total);
    putc('\n', out);
    for (size_t i = 0; i < min_u64(summary->branch_count, SUMMARY_BRANCHES_MAX); i++) {
        const struct branch *branch = &summary->branches[i];
        fputs("  /", out);
        cli_print_text(out, branch->path, strlen(branch->path));
        if (branch->amount.directories) {
            fputs("/: ", out);
            print_amount(out, &branch->amount);
        }
        putc('\n', out);
    }
    if (summary->branch_count > SUMMARY_BRANCHES_MAX)
        fprintf(out, "  and %" PRIu64 " more\n", summary->branch_count - SUMMARY_BRANCHES_MAX);
    if (summary->omitted)
        fprintf(out, "Left out: %" PRIu64 " name%s, with all below\n", summary->omitted,
                plural(summary->omitted));
    for (unsigned kind = 0; kind < KEEP_KINDS; kind++) {
        if (summary->dropped[kind])
            fprintf(out, "Dropped: the %s of %" PRIu64 " name%s\n", keep_word(kind),
                    summary->dropped[kind], plural(summary->dropped[kind]));
    }
}

void summary_warn_of_traces(const struct cli *cli, const struct summary *summary)
{
    cli_progress_clear(cli);
    size_t listed = json_array_size(summary->traces);
    for (size_t i = 0; i < listed; i++) {
        const json_t *trace = json_array_get(summary->traces, i);
        fprintf(stderr, "%s: %s\n", member_text(trace, "kind"), member_text(trace, "path"));
    }
    if (summary->trace_count > listed)
        fprintf(stderr, "and %" PRIu64 " more, which --dry-run lists\n",
                summary->trace_count - listed);
}

json_t *summary_document(const struct summary *summary)
{
    const struct numeric totals[] = {
        {"files", summary->total.files},
        {"directories", summary->total.directories},
        {"bytes", summary->total.bytes},
        {0},
    };
    struct numeric dropped[KEEP_KINDS + 1] = {0};
    for (unsigned kind = 0; kind < KEEP_KINDS; kind++)
        dropped[kind] = (struct numeric){keep_word(kind), summary->dropped[kind]};
    return json_pack("{so so sO sI}", "contents", document_numbers(totals), "dropped",
                     document_numbers(dropped), "traces", summary->traces, "traces_omitted",
                     document_number(summary->trace_count - json_array_size(summary->traces)));
}

/* Showing each name */

static int print_line(void *context, const struct review_entry *entry)
{
    (void)context;
    if (!*entry->path)
        return 0;
    mode_t mode = entry->file ? entry->file->stat.st_mode : 0;
    fputs(entry->taken ? "take /" : "omit /", stdout);
    cli_print_text(stdout, entry->path, strlen(entry->path));
    fputs(S_ISDIR(mode) ? "/" : S_ISLNK(mode) ? " -> " : "", stdout);
    if (entry->file && S_ISLNK(mode))
        cli_print_text(stdout, entry->file->target, strlen(entry->file->target));
    if (entry->trace)
        printf(" (%s)", entry->trace);
    putchar('\n');
    return 0;
}

int print_names(struct cli *cli, struct file_tree *tree)
{
    cli_progress_clear(cli);
    return review_tree(tree, print_line, NULL, &cli->cause);
}

static int print_object(void *context, const struct review_entry *entry)
{
    (void)context;
    const struct tree_file *file = entry->file;
    AUTO_JSON json_t *object = json_pack("{so ss? sb ss?}", "path", document_tree_path(entry->path),
                                         "type", file ? type_name(file->stat.st_mode) : NULL,
                                         "taken", entry->taken, "trace", entry->trace);
    if (!object)
        return -ENOMEM;
    if (file && S_ISREG(file->stat.st_mode))
        TRY(document_set(object, "size", json_integer(file->stat.st_size)));
    if (file && S_ISLNK(file->stat.st_mode))
        TRY(document_set(object, "target", document_path(file->target)));
    fputs(*entry->path ? ",\n    " : "\n    ", stdout);
    return json_dumpf(object, stdout, 0) == 0 || ferror(stdout) ? 0 : -ENOMEM;
}

int print_json_with_names(struct cli *cli, struct file_tree *tree, const json_t *document)
{
    cli_progress_clear(cli);
    fputs("{\n  \"entries\": [", stdout);
    TRY(review_tree(tree, print_object, NULL, &cli->cause));
    fputs("\n  ],", stdout);
    json_dumpf(document, stdout, JSON_INDENT(2) | JSON_EMBED);
    puts("}");
    return 0;
}
