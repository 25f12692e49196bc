#include "fs/cli/options/options.h"

#include <string.h>

enum { OPTION_COLUMNS = 27 };

static void print_option(const struct verb_option *option)
{
    int columns = option->letter ? printf("  -%c, ", option->letter) : printf("  ");
    columns += printf("--%s", option->name);
    if (option->value)
        columns += printf(" %s", option->value);
    if (columns >= OPTION_COLUMNS) {
        putchar('\n');
        columns = 0;
    }
    printf("%*s%s\n", OPTION_COLUMNS - columns, "", option->help);
}

static void print_secret_options(void)
{
    puts("\nA passphrase comes from the terminal or standard input, or else:");
    const struct verb any = {.secrets = TAKES_SECRET};
    /* The last option of every verb is --help. */
    for (size_t i = 0; verb_option_at(&any, i + 1); i++)
        print_option(verb_option_at(&any, i));
}

void help_print_overview(const struct verb_list *lists)
{
    puts("Usage: rbstfs VERB [options] ARGUMENTS\n"
         "\n"
         "An encrypted filesystem whose image depends only on its key and its contents.");
    for (const struct verb_list *list = lists; list->heading; list++) {
        printf("\n%s:\n", list->heading);
        for (const struct verb *const *verb = list->verbs; *verb; verb++)
            printf("  %-15s%s\n", (*verb)->name, (*verb)->summary);
    }
    print_secret_options();
    puts("\n"
         "Example:\n"
         "  rbstfs init vault.img --size 1G\n"
         "  rbstfs mount vault.img vault\n"
         "  rbstfs unmount vault\n"
         "\n"
         "Exit status: 0 fine or equal; 1 different, damaged or not canonical;\n"
         "2 usage or other trouble; 3 wrong passphrase.\n"
         "\n"
         "See also 'rbstfs VERB --help', 'rbstfs --version' and 'man rbstfs'.");
}

void help_print_verb(const struct verb *verb)
{
    printf("Usage: rbstfs %s [options]%s%s\n\n%s.\n", verb->name, *verb->arguments ? " " : "",
           verb->arguments, verb->summary);
    if (verb->details)
        printf("\n%s", verb->details);

    puts("\nOptions:");
    const struct verb_option *option;
    for (size_t i = 0; (option = verb_option_at(verb, i)); i++)
        print_option(option);

    puts("\nExample:");
    for (const char *line = verb->example; *line; line += *line == '\n') {
        int length = (int)strcspn(line, "\n");
        printf("  %.*s\n", length, line);
        line += length;
    }
}
