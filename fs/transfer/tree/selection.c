#include "fs/transfer/tree/selection.h"

#include "fs/util/cleanup.h"

#include <string.h>

int selection_exclude(struct selection *selection, const char *text)
{
    TRY(vector_push(&selection->exclusions, (struct exclusion){.given = text}));
    return pattern_init(&selection->exclusions.items[selection->exclusions.count - 1].pattern,
                        text);
}

/* Orders paths as a walk meets them, except that a directory equals all that is within it. */
static int compare_branches(const char *a, const char *b)
{
    while (*a && *b) {
        size_t a_size = strcspn(a, "/");
        size_t b_size = strcspn(b, "/");
        int order = memcmp(a, b, a_size < b_size ? a_size : b_size);
        if (order || a_size != b_size)
            return order ? order : a_size < b_size ? -1 : 1;
        a += a_size + (a[a_size] == '/');
        b += b_size + (b[b_size] == '/');
    }
    return 0;
}

/* The index of the first of `only` that does not come before the path. */
static size_t find_branch(const struct selection *selection, const char *path)
{
    size_t low = 0;
    for (size_t high = selection->only.count; low < high;) {
        size_t middle = low + (high - low) / 2;
        if (compare_branches(selection->only.items[middle], path) < 0)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

static bool is_on_branch(const struct selection *selection, size_t index, const char *path)
{
    return index < selection->only.count &&
           compare_branches(selection->only.items[index], path) == 0;
}

int selection_add_path(struct selection *selection, const char *path)
{
    TRY(vector_reserve(&selection->only, 1));
    char **only = selection->only.items;
    size_t first = find_branch(selection, path);
    if (is_on_branch(selection, first, path) && strlen(only[first]) <= strlen(path))
        return 0;
    char *copy = strdup(path);
    if (!copy)
        return -ENOMEM;

    size_t end = first; /* of the paths within the new one, which it replaces */
    while (is_on_branch(selection, end, path))
        free(only[end++]);
    size_t later = selection->only.count - end;
    memmove(only + first + 1, only + end, later * sizeof *only);
    only[first] = copy;
    selection->only.count = first + 1 + later;
    return 0;
}

void selection_free(struct selection *selection)
{
    for (size_t i = 0; i < selection->exclusions.count; i++)
        pattern_free(&selection->exclusions.items[i].pattern);
    vector_free(&selection->exclusions);
    for (size_t i = 0; i < selection->only.count; i++)
        free(selection->only.items[i]);
    vector_free(&selection->only);
}

bool selection_omits(const struct selection *selection)
{
    return selection &&
           (selection->exclusions.count || selection->only.count || selection->drops_traces);
}

int selection_needs_type(const struct selection *selection, const char *path)
{
    int needed = 0;
    for (size_t i = 0; i < selection->exclusions.count && !needed; i++) {
        const struct pattern *pattern = &selection->exclusions.items[i].pattern;
        needed = pattern->directories_only ? pattern_matches(pattern, path) : 0;
    }
    return needed;
}

int selection_excludes(struct selection *selection, const char *path, bool is_directory)
{
    if (selection->only.count && !is_on_branch(selection, find_branch(selection, path), path))
        return 1;
    bool excluded = false;
    for (size_t i = 0; i < selection->exclusions.count; i++) {
        struct exclusion *exclusion = &selection->exclusions.items[i];
        if (exclusion->pattern.directories_only && !is_directory)
            continue;
        int matches = pattern_matches(&exclusion->pattern, path);
        TRY(matches);
        if (matches)
            excluded = exclusion->used = true;
    }
    return excluded;
}
