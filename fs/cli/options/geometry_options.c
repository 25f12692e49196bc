#include "fs/cli/options/geometry_options.h"

#include "fs/cli/options/options.h"
#include "fs/cli/options/quantity.h"
#include "fs/library/new_image.h"

#include <errno.h>
#include <string.h>

static uint32_t *geometry_field(struct geometry *geometry, const char *name)
{
    const struct {
        const char *name;
        uint32_t *field;
    } fields[] = {
        {"alpha", &geometry->alpha},           {"rho", &geometry->rho},
        {"chunk", &geometry->chunk_size},      {"group", &geometry->group_pages},
        {"slots", &geometry->index_slots},     {"inline", &geometry->inline_max},
        {"journal", &geometry->journal_pages},
    };
    for (size_t i = 0; i < sizeof fields / sizeof *fields; i++) {
        if (strcmp(name, fields[i].name) == 0)
            return fields[i].field;
    }
    return NULL;
}

static int apply_geometry(struct cli *cli, const char *text, struct geometry *geometry)
{
    AUTO_FREE char *copy = strdup(text);
    if (!copy)
        return -ENOMEM;
    bool has_rho = false;
    for (char *list = copy, *name, *value; options_split(&list, &name, &value);) {
        uint32_t *field = geometry_field(geometry, name);
        uint64_t number;
        if (!field)
            return cli_misuse(cli, "--geometry has no setting '%s'", name);
        if (!value || parse_size(value, &number) < 0 || number > UINT32_MAX)
            return cli_misuse(cli, "--geometry needs a number for '%s'", name);
        *field = (uint32_t)number;
        has_rho |= field == &geometry->rho;
        if (field == &geometry->alpha && !has_rho)
            geometry->rho = 4 * geometry->alpha;
    }
    return 0;
}

static int apply_disk(struct cli *cli, const char *name, struct geometry *geometry)
{
    for (size_t i = 0; i < DISK_PRESETS; i++) {
        if (strcmp(name, disk_presets[i].name) != 0)
            continue;
        struct geometry preset = geometry_preset(&disk_presets[i], geometry->pages);
        preset.times = geometry->times;
        preset.format = geometry->format;
        *geometry = preset;
        return 0;
    }
    return cli_misuse(cli, "--disk is 'ssd', 'hdd' or 'network', not '%s'", name);
}

const struct time_policy_words time_policies[TIMES_FILES + 1] = {
    [TIMES_NONE] = {"none", "no time is stored: every file's date is forgotten at unmount, so make "
                            "and rsync -u then cannot tell which file is newer"},
    [TIMES_EXPLICIT] =
        {"explicit",
         "times that a program sets, as cp -p does, are stored; that of an edit is not"},
    [TIMES_FILES] = {"files", "the time of each file's last change is stored, which shows the "
                              "order of the files that remain"},
};

static int apply_times(struct cli *cli, const char *name, struct geometry *geometry)
{
    for (uint32_t times = TIMES_NONE; times <= TIMES_FILES; times++) {
        if (strcmp(name, time_policies[times].name) != 0)
            continue;
        geometry->times = times;
        return 0;
    }
    return cli_misuse(cli, "--times is 'files', 'none' or 'explicit', not '%s'", name);
}

static int apply_format(struct cli *cli, const char *name, struct geometry *geometry)
{
    if (strcmp(name, "1") != 0 && strcmp(name, "2") != 0)
        return cli_misuse(cli, "--format is '1' or '2', not '%s'", name);
    geometry->format = name[0] == '1' ? FORMAT_1 : FORMAT_2;
    return 0;
}

/* As cli_option, for a verb that may not have the option at all. */
static const char *value_of(const struct cli *cli, const char *name)
{
    const char *value = NULL;
    for (const struct given_option *given = NULL; (given = options_next(cli, given));) {
        if (strcmp(given->option->name, name) == 0)
            value = given->value;
    }
    return value;
}

int geometry_options_apply(struct cli *cli, uint64_t bytes, struct geometry *geometry)
{
    geometry_resize(geometry, bytes / PAGE_BYTES);
    if (value_of(cli, "format"))
        TRY(apply_format(cli, value_of(cli, "format"), geometry));
    if (value_of(cli, "disk"))
        TRY(apply_disk(cli, value_of(cli, "disk"), geometry));
    if (value_of(cli, "times"))
        TRY(apply_times(cli, value_of(cli, "times"), geometry));
    if (value_of(cli, "geometry"))
        TRY(apply_geometry(cli, value_of(cli, "geometry"), geometry));
    return new_image_check_geometry(geometry, &cli->cause);
}
