#include "fs/cli/output/document.h"

#include <dirent.h>
#include <errno.h>
#include <string.h>
#include <sys/stat.h>

json_t *document_name(const void *bytes, size_t size)
{
    AUTO_FREE char *text = NULL;
    size_t length = 0;
    FILE *out = open_memstream(&text, &length);
    if (!out)
        return NULL;
    cli_print_text(out, bytes, size);
    bool failed = ferror(out);
    return fclose(out) == 0 && !failed ? json_stringn(text, length) : NULL;
}

json_t *document_path(const char *path)
{
    return document_name(path, strlen(path));
}

json_t *document_hex(const uint8_t *bytes, size_t size)
{
    AUTO_FREE char *text = malloc(2 * size);
    for (size_t i = 0; text && i < 2 * size; i++)
        text[i] = "0123456789abcdef"[bytes[i / 2] >> (i % 2 ? 0 : 4) & 15];
    return json_stringn(text, 2 * size);
}

json_t *document_label(const struct ref *ref)
{
    return ref_is_null(ref) ? json_null() : document_hex(ref->label, LABEL_SIZE);
}

json_int_t document_number(uint64_t number)
{
    return (json_int_t)min_u64(number, INT64_MAX);
}

json_t *document_numbers(const struct numeric *numbers)
{
    AUTO_JSON json_t *object = json_object();
    for (; numbers->name; numbers++) {
        if (document_set(object, numbers->name, json_integer(document_number(numbers->value))) < 0)
            return NULL;
    }
    return TAKE(object);
}

const char *type_name(uint32_t mode)
{
    static const char *const names[IFTODT(S_IFMT) + 1] = {
        [DT_REG] = "file",         [DT_DIR] = "directory", [DT_LNK] = "symlink",
        [DT_FIFO] = "fifo",        [DT_SOCK] = "socket",   [DT_CHR] = "character-device",
        [DT_BLK] = "block-device",
    };
    return names[IFTODT(mode)];
}

int document_set(json_t *object, const char *key, json_t *value)
{
    return json_object_set_new(object, key, value) ? -ENOMEM : 0;
}

int document_append(json_t *array, json_t *value)
{
    return json_array_append_new(array, value) ? -ENOMEM : 0;
}

int document_merge(json_t *object, json_t *members)
{
    return json_object_update_new(object, members) ? -ENOMEM : 0;
}

const char *member_text(const json_t *object, const char *key)
{
    return json_string_value(json_object_get(object, key));
}

json_int_t member_number(const json_t *object, const char *key)
{
    return json_integer_value(json_object_get(object, key));
}

static int list_checks(json_t *list, const struct verification *verified)
{
    for (int check = 0; check < CHECKS; check++) {
        if (verified->omitted[check])
            continue;
        const char *result = verified->skipped[check] ? "skipped" : "passed";
        if (findings_in_check(&verified->findings, check))
            result = "failed";
        const struct term *term = check_term(check);
        TRY(document_append(list, json_pack("{ss ss ss}", "name", term->name, "result", result,
                                            "description", term->text)));
    }
    return 0;
}

/* Lists the problems that have pages, or those that have none. */
static int list_problems(json_t *list, const struct findings *findings, bool of_pages)
{
    for (size_t i = 0; i < findings->list.count; i++) {
        const struct finding *finding = &findings->list.items[i];
        if ((finding->pages > 0) != of_pages)
            continue;
        const struct problem_kind *kind = problem_kind(finding->problem);
        json_t *problem = json_pack("{ss ss ss}", "kind", kind->name, "check",
                                    check_term(kind->check)->name, "description", kind->text);
        TRY(document_append(list, problem));
        if (finding->path)
            TRY(document_set(problem, "path", document_path(finding->path)));
        if (of_pages)
            TRY(document_merge(problem, json_pack("{sI sI}", "page", document_number(finding->page),
                                                  "pages", document_number(finding->pages))));
    }
    return 0;
}

static json_t *describe_note(const struct note_kind *kind, uint64_t count)
{
    json_t *text = kind->unit ? json_sprintf("%s (%lld %s%s)", kind->text, document_number(count),
                                             kind->unit, count == 1 ? "" : "s")
                              : json_string(kind->text);
    return json_pack("{ss sI so}", "kind", kind->name, "count", document_number(count),
                     "description", text);
}

static int add_notes(json_t *document, const struct notes *notes)
{
    json_t *list = json_array();
    TRY(document_set(document, "notes", list));
    for (int note = 0; note < NOTES; note++) {
        if (notes->given[note])
            TRY(document_append(list, describe_note(note_kind(note), notes->counts[note])));
    }
    return 0;
}

static json_t *describe_inventory(const struct inventory *inventory)
{
    const struct numeric numbers[] = {
        {"names", inventory->names},
        {"directories", inventory->directories},
        {"files", inventory->files},
        {"symlinks", inventory->symlinks},
        {"special_files", inventory->special_files},
        {"linked_names", inventory->linked_names},
        {"stored_times", inventory->stored_times},
        {0},
    };
    AUTO_JSON json_t *object = document_numbers(numbers);
    return document_set(object, "complete", json_boolean(inventory->complete)) ? NULL
                                                                               : TAKE(object);
}

int document_add_problems(json_t *document, const struct findings *findings)
{
    TRY(document_merge(document, json_pack("{s[] sI}", "problems", "problems_omitted",
                                           document_number(findings->omitted))));
    TRY(list_problems(json_object_get(document, "problems"), findings, false));
    return list_problems(json_object_get(document, "problems"), findings, true);
}

int document_add_verification(json_t *document, const struct verification *verified)
{
    const struct term *verdict = verdict_term(findings_verdict(&verified->findings));
    TRY(document_merge(document, json_pack("{ss ss so so s[]}", "verdict", verdict->name,
                                           "description", verdict->text, "root_digest",
                                           document_label(&verified->totals.root), "contents",
                                           describe_inventory(&verified->inventory), "checks")));
    TRY(list_checks(json_object_get(document, "checks"), verified));
    TRY(document_add_problems(document, &verified->findings));
    return add_notes(document, &verified->notes);
}

void print_span(const json_t *run)
{
    json_int_t page = member_number(run, "page");
    json_int_t pages = member_number(run, "pages");
    printf("%lld", page);
    if (pages > 1)
        printf("-%lld", page + pages - 1);
}

void print_run(const json_t *run)
{
    fputs(member_number(run, "pages") > 1 ? "pages " : "page ", stdout);
    print_span(run);
}

void print_words(const char *name)
{
    for (; *name; name++)
        putchar(*name == '-' || *name == '_' ? ' ' : *name);
}

void print_problems(const json_t *document)
{
    const json_t *problems = json_object_get(document, "problems");
    for (size_t i = 0; i < json_array_size(problems); i++) {
        const json_t *problem = json_array_get(problems, i);
        if (member_text(problem, "path"))
            fputs(member_text(problem, "path"), stdout);
        else if (member_number(problem, "pages"))
            print_run(problem);
        else
            fputs("volume", stdout);
        printf(": %s\n", member_text(problem, "description"));
    }
    if (member_number(document, "problems_omitted"))
        printf("and %lld more\n", member_number(document, "problems_omitted"));
}

void print_verdict(const json_t *document)
{
    json_int_t times = member_number(json_object_get(document, "contents"), "stored_times");
    if (times)
        printf("the contents include %lld stored %s, which can show when things were done\n", times,
               times == 1 ? "time" : "times");
    print_words(member_text(document, "verdict"));
    printf(": %s\n", member_text(document, "description"));
    if (member_text(document, "root_digest"))
        printf("root digest: %s\n", member_text(document, "root_digest"));
}

void print_json(const json_t *document)
{
    json_dumpf(document, stdout, JSON_INDENT(2) | JSON_REAL_PRECISION(10));
    putchar('\n');
}

int findings_status(struct cli *cli, const struct findings *findings)
{
    if (findings->counts[PROBLEM_PAGE_UNREADABLE]) {
        cli_progress_clear(cli);
        cli_warn(cli, "%s: the device cannot read all of the image: %s", cli->subject,
                 strerror(EIO));
        return STATUS_TROUBLE;
    }
    return findings_verdict(findings) == VERDICT_CANONICAL ? STATUS_OK : STATUS_DIFFERENT;
}

int verification_status(struct cli *cli, const struct verification *verified)
{
    return findings_status(cli, &verified->findings);
}
