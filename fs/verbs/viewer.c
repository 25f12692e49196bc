#include "fs/cli/cli.h"

#include <errno.h>

/* fs/viewer/embed.sh defines it. It is empty if the page could not be built. */
extern const char viewer_page[];

static int run(struct cli *cli)
{
    if (!viewer_page[0])
        return cause_set(
            &cli->cause, -ENOENT,
            "this rbstfs was built without the viewer, which needs Node.js 18 or later "
            "and npm; install them, run 'meson setup --reconfigure' and build again");
    if (isatty(STDOUT_FILENO))
        return cli_misuse(cli, "the viewer is a web page; save it with '> viewer.html'");
    fputs(viewer_page, stdout);
    return STATUS_OK;
}

static const struct verb_option options[] = {{0}};

const struct verb verb_viewer = {
    .name = "viewer",
    .arguments = "",
    .summary = "Print a web page that opens and verifies images",
    .details = "The page is one file, for a recipient who has no rbstfs. It works offline in a\n"
               "browser on any system, and only reads.\n",
    .example = "rbstfs viewer > viewer.html",
    .options = options,
    .run = run,
};
