#include "fs/cli/options/selection_options.h"

#include "fs/cli/options/options.h"
#include "fs/cli/options/quantity.h"
#include "fs/format/plain.h"

#include <errno.h>
#include <string.h>

static int read_owner(struct cli *cli, const char *text, struct selection *selection)
{
    AUTO_FREE char *user = strdup(text);
    if (!user)
        return -ENOMEM;
    char *group = strchr(user, ':');
    if (group)
        *group++ = '\0';
    uint64_t uid;
    uint64_t gid;
    if (!group || parse_number(user, &uid) < 0 || parse_number(group, &gid) < 0 ||
        uid >= UINT32_MAX || gid >= UINT32_MAX)
        return cli_misuse(cli, "--owner needs two numbers such as 1000:1000, not '%s'", text);
    selection->has_owner = true;
    selection->uid = (uid_t)uid;
    selection->gid = (gid_t)gid;
    return 0;
}

int selection_options_read(struct cli *cli, struct selection *selection)
{
    for (const struct given_option *given = NULL; (given = options_next(cli, given));) {
        if (strcmp(given->option->name, "owner") == 0)
            TRY(read_owner(cli, given->value, selection));
        if (strcmp(given->option->name, "exclude") != 0)
            continue;
        int error = selection_exclude(selection, given->value);
        if (error == -EINVAL)
            return cli_misuse(cli, "--exclude needs a name or a path, not '%s'", given->value);
        TRY(error);
    }
    return 0;
}

static int read_keep(struct cli *cli, const char *text, unsigned *keep)
{
    AUTO_FREE char *words = strdup(text);
    if (!words)
        return -ENOMEM;
    char *rest = words;
    for (const char *word; (word = strsep(&rest, ","));) {
        unsigned kind = 0;
        while (kind < KEEP_KINDS && strcmp(word, keep_word(kind)) != 0)
            kind++;
        if (kind == KEEP_KINDS)
            return cli_misuse(cli, "--keep takes any of times,owners,modes,xattrs, not '%s'", word);
        *keep |= 1U << kind;
    }
    return 0;
}

int cli_keep(struct cli *cli, unsigned *keep)
{
    *keep = 0;
    for (const struct given_option *given = NULL; (given = options_next(cli, given));) {
        if (strcmp(given->option->name, "keep") == 0)
            TRY(read_keep(cli, given->value, keep));
    }
    return 0;
}

void selection_options_warn_unused(const struct cli *cli, const struct selection *selection)
{
    for (size_t i = 0; i < selection->exclusions.count; i++) {
        const struct exclusion *each = &selection->exclusions.items[i];
        if (!each->used)
            cli_warn(cli, "warning: --exclude '%s' matched nothing", each->given);
    }
}
