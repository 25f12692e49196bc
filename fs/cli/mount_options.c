#include "fs/cli/mount_options.h"

#include "fs/cli/options.h"
#include "fs/cli/quantity.h"

#include <errno.h>
#include <fnmatch.h>
#include <limits.h>
#include <string.h>

#define CACHE_BYTES_DEFAULT (UINT64_C(256) << 20)
#define CACHE_BYTES_MIN (UINT64_C(8) << 20)

/* Lists of patterns, each ending with NULL. */

static const char *const for_verb[] = {"passfile",         "passcmd",     "keyfile",
                                       "recovery-keyfile", "expect-root", NULL};

static const char *const kernel_flags[] = {
    "allow_other", "allow_root", "suid",  "nosuid",  "dev",   "nodev",   "exec",
    "noexec",      "sync",       "async", "dirsync", "atime", "noatime", NULL,
};

static const char *const kernel_settings[] = {"context", "fscontext", "defcontext", "rootcontext",
                                              NULL};

/* These speak to mount(8) or systemd, or ask for what is so anyway or means nothing here. */
static const char *const ignored[] = {
    "defaults",
    "auto",
    "noauto",
    "nofail",
    "_netdev",
    "user",
    "users",
    "nouser",
    "owner",
    "noowner",
    "group",
    "nogroup",
    "comment",
    "[xX]-*",
    "silent",
    "loud",
    "iversion",
    "noiversion",
    "relatime",
    "norelatime",
    "strictatime",
    "nostrictatime",
    "diratime",
    "nodiratime",
    "lazytime",
    "nolazytime",
    "mand",
    "nomand",
    "default_permissions",
    "user_xattr",
    "acl",
    NULL,
};

static bool is_among(const char *name, const char *const *patterns)
{
    while (*patterns && fnmatch(*patterns, name, 0) != 0)
        patterns++;
    return *patterns != NULL;
}

static void append(struct buffer *text, const char *more)
{
    write_bytes(text, more, strlen(more));
}

static int apply_flag(struct cli *cli, struct mount_options *options, const char *name)
{
    if (strcmp(name, "ro") == 0 || strcmp(name, "rw") == 0) {
        options->read_only = strcmp(name, "ro") == 0;
    } else if (strcmp(name, "noxattr") == 0) {
        options->no_xattrs = true;
    } else if (strcmp(name, "nonempty") == 0) {
        options->nonempty = true;
    } else if (is_among(name, kernel_flags)) {
        append(&options->kernel, name);
        append(&options->kernel, ",");
    } else if (strcmp(name, "remount") == 0) {
        return cli_misuse(cli, "a mount's options cannot change: unmount, and mount again");
    } else if (is_among(name, for_verb) || !strcmp(name, "cache") || !strcmp(name, "idle")) {
        return cli_misuse(cli, "-o %s needs a value", name);
    } else {
        return cli_misuse(cli, "unknown mount option '%s'", name);
    }
    return 0;
}

static int apply_setting(struct cli *cli, struct mount_options *options, const char *name,
                         const char *value)
{
    uint64_t number;
    if (strcmp(name, "cache") == 0) {
        if (parse_size(value, &number) < 0 || number < CACHE_BYTES_MIN)
            return cli_misuse(cli, "-o cache needs a size of at least 8M, not '%s'", value);
        options->cache_bytes = number;
    } else if (strcmp(name, "idle") == 0) {
        if (parse_duration(value, &number) < 0 || number > INT_MAX / 1000)
            return cli_misuse(cli, "-o idle needs a time such as 90s or 2h, up to 24d, not '%s'",
                              value);
        options->idle_seconds = (unsigned)number;
    } else if (is_among(name, for_verb)) {
        return options_add(cli, name, value);
    } else if (is_among(name, kernel_settings) && !strpbrk(value, ",\\")) {
        append(&options->kernel, name);
        append(&options->kernel, "=");
        append(&options->kernel, value);
        append(&options->kernel, ",");
    } else {
        return cli_misuse(cli, "unknown mount option '%s='", name);
    }
    return 0;
}

int mount_options_parse(struct cli *cli, struct mount_options *options)
{
    struct buffer *lists = &cli->option_text;
    for (const struct given_option *given = NULL; (given = options_next(cli, given));) {
        if (given->option->letter == 'o') {
            append(lists, given->value);
            append(lists, ",");
        }
    }
    write_uint(lists, '\0', 1);
    *options = (struct mount_options){.cache_bytes = CACHE_BYTES_DEFAULT};
    TRY(write_end(lists));

    for (char *list = (char *)lists->data, *name, *value; options_split(&list, &name, &value);) {
        if (!is_among(name, ignored))
            TRY(value ? apply_setting(cli, options, name, value) : apply_flag(cli, options, name));
    }
    write_bytes(&options->kernel, options->read_only ? "ro" : "rw", sizeof "ro");
    return write_end(&options->kernel);
}
