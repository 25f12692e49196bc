/*
 * A pattern for paths, as a person means it.
 *
 * It matches a path whose last names fit it as a shell pattern. A leading "/" or "./" ties it to
 * the top, and a trailing "/" to directories. Wildcards match a slash only in a pattern that holds
 * "**", which as a whole name before a slash also matches no directory at all.
 *
 * Where it can be read in several ways, any of them will do: by UTF-8 characters or by bytes, with
 * brackets and backslashes as syntax or as text, and with accents composed or decomposed.
 */
#ifndef FS_TRANSFER_TREE_PATTERN_H
#define FS_TRANSFER_TREE_PATTERN_H

#include "fs/util/vector.h"

#include <locale.h>
#include <stdbool.h>

struct pattern {
    VECTOR(char *) globs; /* one for each reading, without the slashes at its ends */
    size_t parts;  /* the strings of each glob; any directories may come between their matches */
    int flags;     /* for fnmatch */
    locale_t utf8; /* NULL if the system lacks it */
    bool anchored;
    bool directories_only;
};

/* -EINVAL for a text that names nothing below the top. Call pattern_free even on failure. */
int pattern_init(struct pattern *pattern, const char *text);
void pattern_free(struct pattern *pattern);

/* 1 if it matches a path, whatever the file's type. The path runs from the top, with no slash
 * before it. */
int pattern_matches(const struct pattern *pattern, const char *path);

/* A copy of a path with each name that is UTF-8 in normalisation form C. NULL without memory. */
char *path_compose(const char *path);

#endif
