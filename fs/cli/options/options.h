/* The parser, and the help that is printed from the same tables. Verbs need only cli.h. */
#ifndef FS_CLI_OPTIONS_OPTIONS_H
#define FS_CLI_OPTIONS_OPTIONS_H

#include "fs/cli/cli.h"

struct given_option {
    const struct verb_option *option;
    const char *value;
};

/* Option number `index` of a verb, counting the common ones after its own; NULL after the last. */
const struct verb_option *verb_option_at(const struct verb *verb, size_t index);

/* Fills in the options and arguments of cli->verb. argv[0] is skipped. */
int options_parse(struct cli *cli, int argc, char **argv);

/* Adds an option as if it had been on the command line. `value` must outlive its use. */
int options_add(struct cli *cli, const char *name, const char *value);

/* The option given after `previous`, the first for NULL, or NULL after the last. */
const struct given_option *options_next(const struct cli *cli, const struct given_option *previous);

/* Cuts the next NAME or NAME=VALUE off a comma-separated list, in place, or returns false at its
 * end. `value` is NULL if there is none. A backslash makes a comma or backslash after it literal.
 */
bool options_split(char **list, char **name, char **value);

struct verb_list {
    const char *heading;
    const struct verb *const *verbs; /* ends with NULL */
};

/* `lists` ends with one that has no heading. */
void help_print_overview(const struct verb_list *lists);
void help_print_verb(const struct verb *verb);

#endif
