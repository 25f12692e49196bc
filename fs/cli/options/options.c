#include "fs/cli/options/options.h"

#include "fs/cli/options/quantity.h"

#include <assert.h>
#include <errno.h>
#include <stdarg.h>
#include <string.h>

static const struct {
    unsigned needs;
    struct verb_option option;
} common_options[] = {
    {TAKES_SECRET, {"passfile", "FILE", "read the passphrase from FILE's first line"}},
    {TAKES_SECRET, {"passcmd", "COMMAND", "read it from a shell command's output"}},
    {TAKES_SECRET, {"keyfile", "FILE", "use all of FILE's bytes in its place"}},
    {TAKES_SECRET, {"recovery-keyfile", "FILE", "use the recovery key in FILE in its place"}},
    {TAKES_SECRET, {"share", "FILE", "use shares in its place; give this once for each"}},
    {TAKES_NEW_SECRET, {"new-passfile", "FILE", "as --passfile, for the new passphrase"}},
    {TAKES_NEW_SECRET, {"new-passcmd", "COMMAND", "as --passcmd, for the new passphrase"}},
    {TAKES_NEW_SECRET, {"new-keyfile", "FILE", "as --keyfile, for the new passphrase"}},
    {0, {"help", NULL, "show this help", 'h'}},
};

const struct verb_option *verb_option_at(const struct verb *verb, size_t index)
{
    for (const struct verb_option *option = verb->options; option && option->name; option++) {
        if (index-- == 0)
            return option;
    }
    for (size_t i = 0; i < sizeof common_options / sizeof *common_options; i++) {
        unsigned needs = common_options[i].needs;
        if ((verb->secrets & needs) == needs && index-- == 0)
            return &common_options[i].option;
    }
    return NULL;
}

/* Unlike getopt_long this takes no abbreviations, which a later option could make ambiguous. */
static const struct verb_option *find_long(const struct verb *verb, const char *name, size_t length)
{
    const struct verb_option *option;
    for (size_t i = 0; (option = verb_option_at(verb, i)); i++) {
        if (strlen(option->name) == length && memcmp(option->name, name, length) == 0)
            break;
    }
    return option;
}

static const struct verb_option *find_short(const struct verb *verb, char letter)
{
    const struct verb_option *option;
    for (size_t i = 0; (option = verb_option_at(verb, i)); i++) {
        if (option->letter == letter)
            break;
    }
    return option;
}

static int give(struct cli *cli, const struct verb_option *option, const char *value)
{
    if (!value)
        return cli_misuse(cli, "--%s needs a value, %s", option->name, option->value);
    return vector_push(&cli->given, (struct given_option){option, value});
}

int options_add(struct cli *cli, const char *name, const char *value)
{
    const struct verb_option *option = find_long(cli->verb, name, strlen(name));
    assert(option);
    return give(cli, option, value);
}

/* These two return how many words they used. */

static int parse_long(struct cli *cli, char **words)
{
    const char *name = words[0] + 2;
    size_t length = strcspn(name, "=");
    const char *attached = name[length] ? name + length + 1 : NULL;
    const struct verb_option *option = find_long(cli->verb, name, length);
    if (!option)
        return cli_misuse(cli, "unknown option '--%.*s'", (int)length, name);
    if (!option->value && attached)
        return cli_misuse(cli, "--%s takes no value", option->name);
    TRY(give(cli, option, !option->value ? "" : attached ? attached : words[1]));
    return option->value && !attached ? 2 : 1;
}

static int parse_short(struct cli *cli, char **words)
{
    for (const char *letter = words[0] + 1; *letter; letter++) {
        const struct verb_option *option = find_short(cli->verb, *letter);
        if (!option)
            return cli_misuse(cli, "unknown option '-%c'", *letter);
        if (option->value) {
            TRY(give(cli, option, letter[1] ? letter + 1 : words[1]));
            return letter[1] ? 1 : 2;
        }
        TRY(give(cli, option, ""));
    }
    return 1;
}

static int check_arguments(struct cli *cli, size_t given)
{
    const char *word = cli->verb->arguments;
    for (; given && *word; given--) {
        word += strcspn(word, " ");
        word += strspn(word, " ");
    }
    /* The extra word is not repeated, in case it is a passphrase. */
    if (given && !strstr(cli->verb->arguments, "..."))
        return cli_misuse(cli, "too many arguments: %s takes %s", cli->verb->name,
                          *cli->verb->arguments ? cli->verb->arguments : "none");
    if (*word && *word != '[')
        return cli_misuse(cli, "%.*s is missing", (int)strcspn(word, " ."), word);
    return 0;
}

int options_parse(struct cli *cli, int argc, char **argv)
{
    /* The verb names fewer arguments than their names have letters. */
    cli->arguments = calloc((size_t)argc + strlen(cli->verb->arguments) + 1, sizeof(char *));
    if (!cli->arguments)
        return -ENOMEM;
    size_t arguments = 0;
    bool options_ended = false;
    for (int i = 1, used; i < argc; i += used) {
        const char *word = argv[i];
        used = 1;
        if (options_ended || word[0] != '-' || !word[1]) {
            cli->arguments[arguments++] = word;
        } else if (strcmp(word, "--") == 0) {
            options_ended = true;
        } else {
            used = word[1] == '-' ? parse_long(cli, argv + i) : parse_short(cli, argv + i);
            TRY(used);
        }
    }
    return cli_option(cli, "help") ? 0 : check_arguments(cli, arguments);
}

const struct given_option *options_next(const struct cli *cli, const struct given_option *previous)
{
    size_t next = previous ? (size_t)(previous - cli->given.items) + 1 : 0;
    return next < cli->given.count ? &cli->given.items[next] : NULL;
}

bool options_split(char **list, char **name, char **value)
{
    char *in = *list + strspn(*list, ",");
    if (!*in)
        return false;
    char *out = *name = in;
    for (; *in && *in != ','; *out++ = *in++)
        in += in[0] == '\\' && (in[1] == ',' || in[1] == '\\');
    *list = *in ? in + 1 : in;
    *out = '\0';
    *value = strchr(*name, '=');
    if (*value)
        *(*value)++ = '\0';
    return true;
}

const char *cli_option(const struct cli *cli, const char *name)
{
    assert(find_long(cli->verb, name, strlen(name)));
    const char *value = NULL;
    for (const struct given_option *given = NULL; (given = options_next(cli, given));) {
        if (strcmp(given->option->name, name) == 0)
            value = given->value;
    }
    return value;
}

int cli_number(struct cli *cli, const char *name, uint64_t *number)
{
    const char *text = cli_option(cli, name);
    if (text && parse_number(text, number) < 0)
        return cli_misuse(cli, "--%s needs a whole number, not '%s'", name, text);
    return 0;
}

int cli_size(struct cli *cli, const char *name, uint64_t *bytes)
{
    const char *text = cli_option(cli, name);
    if (text && parse_size(text, bytes) < 0)
        return cli_misuse(cli, "--%s needs a size such as 512M or 4G, not '%s'", name, text);
    return 0;
}

int cli_expected_root(struct cli *cli, uint8_t root[LABEL_SIZE])
{
    const char *text = cli_option(cli, "expect-root");
    if (!text)
        return 0;
    size_t digits = strspn(text, "0123456789abcdefABCDEF");
    if (digits != 2 * LABEL_SIZE || text[digits])
        return cli_misuse(cli, "--expect-root needs the 32 hexadecimal digits that verify prints");
    for (size_t i = 0; i < LABEL_SIZE; i++)
        root[i] = (uint8_t)strtoul((char[]){text[2 * i], text[2 * i + 1], '\0'}, NULL, 16);
    return 0;
}

int cli_misuse(struct cli *cli, const char *format, ...)
{
    char text[400];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    cli->subject = NULL;
    return cause_set(&cli->cause, -EINVAL, "%s; see 'rbstfs %s --help'", text, cli->verb->name);
}
