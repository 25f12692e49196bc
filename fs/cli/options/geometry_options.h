/* The options that choose a new image's geometry. */
#ifndef FS_CLI_OPTIONS_GEOMETRY_OPTIONS_H
#define FS_CLI_OPTIONS_GEOMETRY_OPTIONS_H

#include "fs/cli/cli.h"

#define GEOMETRY_OPTIONS                                                                           \
    {"disk", "KIND", "suit the layout to an ssd, hdd or network disk"},                            \
    {                                                                                              \
        "geometry", "LIST", "alpha=,rho=,chunk=,group=,slots=,inline=,journal="                    \
    }

#define FORMAT_OPTION(usual)                                                                       \
    {                                                                                              \
        "format", "1|2", "the image format (default: " usual ")"                                   \
    }

struct time_policy_words {
    const char *name;
    const char *meaning;
};

/* By enum time_policy. */
extern const struct time_policy_words time_policies[TIMES_FILES + 1];

/* Gives `geometry` the size `bytes`, and then whichever of --format, --disk, --times and --geometry
 * were given, in that order. Checks and derives the result. */
int geometry_options_apply(struct cli *cli, uint64_t bytes, struct geometry *geometry);

#endif
