#include "fs/cli/options/mount_options.h"

#include "fs/cli/options/options.h"
#include "fs/cli/options/quantity.h"

#include <errno.h>
#include <fnmatch.h>
#include <limits.h>
#include <string.h>

#define CACHE_BYTES_DEFAULT (UINT64_C(256) << 20)
#define CACHE_BYTES_MIN (UINT64_C(8) << 20)

/* Lists of patterns, each ending with NULL. */

static const char *const for_verb[] = {"passfile", "passcmd",     "keyfile", "recovery-keyfile",
                                       "share",    "expect-root", "offset",  NULL};

static const char *const own_settings[] = {"cache", "idle", "uid", "gid", NULL};

static const char *const kernel_flags[] = {
    "allow_other", "allow_root", "suid", "nosuid", "dev",     "nodev",
    "exec",        "noexec",     "sync", "async",  "dirsync", NULL,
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

/* Returns whether the flag is one that the daemon acts on. */
static bool set_flag(struct mount_options *options, const char *name)
{
    const struct {
        const char *name;
        bool *flag;
        bool value;
    } flags[] = {
        {"ro", &options->read_only, true},
        {"rw", &options->read_only, false},
        {"noatime", &options->no_atime, true},
        {"atime", &options->no_atime, false},
        {"sync", &options->server.sync_files, true},
        {"async", &options->server.sync_files, false},
        {"dirsync", &options->server.sync_names, true},
        {"allow_root", &options->server.checks_callers, true},
        {"noxattr", &options->server.no_xattrs, true},
        {"noindex", &options->server.no_indexers, true},
        {"notrash", &options->server.no_trash, true},
        {"nosymfollow", &options->server.no_symfollow, true},
        {"symfollow", &options->server.no_symfollow, false},
        {"ino32", &options->server.short_numbers, true},
        {"nonempty", &options->nonempty, true},
    };
    for (size_t i = 0; i < sizeof flags / sizeof *flags; i++) {
        if (strcmp(name, flags[i].name) == 0) {
            *flags[i].flag = flags[i].value;
            return true;
        }
    }
    return false;
}

static int apply_flag(struct cli *cli, struct mount_options *options, const char *name)
{
    bool known = set_flag(options, name);
    if (is_among(name, kernel_flags)) {
        append(&options->kernel, name);
        append(&options->kernel, ",");
    } else if (strcmp(name, "remount") == 0) {
        return cli_misuse(cli, "a mount's options cannot change: unmount, and mount again");
    } else if (is_among(name, for_verb) || is_among(name, own_settings)) {
        return cli_misuse(cli, "-o %s needs a value", name);
    } else if (!known) {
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
        options->server.idle_seconds = (unsigned)number;
    } else if (strcmp(name, "uid") == 0 || strcmp(name, "gid") == 0) {
        if (parse_number(value, &number) < 0 || number >= ID_AS_STORED)
            return cli_misuse(cli, "-o %s needs a number, as 'id' prints it, not '%s'", name,
                              value);
        *(*name == 'u' ? &options->server.uid : &options->server.gid) = (uint32_t)number;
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
    *options = (struct mount_options){
        .cache_bytes = CACHE_BYTES_DEFAULT,
        .server = {.uid = ID_AS_STORED, .gid = ID_AS_STORED},
    };
    TRY(write_end(lists));

    for (char *list = (char *)lists->data, *name, *value; options_split(&list, &name, &value);) {
        if (!is_among(name, ignored))
            TRY(value ? apply_setting(cli, options, name, value) : apply_flag(cli, options, name));
    }
    options->server.sync_names |= options->server.sync_files;
    /* Newer releases of libfuse refuse "atime", so only its opposite is passed on. */
    append(&options->kernel, options->no_atime ? "noatime," : "");
    write_bytes(&options->kernel, options->read_only ? "ro" : "rw", sizeof "ro");
    return write_end(&options->kernel);
}

void mount_options_set_read_only(struct mount_options *options)
{
    options->read_only = true;
    memcpy(options->kernel.data + options->kernel.size - sizeof "ro", "ro", sizeof "ro");
}
