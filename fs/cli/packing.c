#include "fs/cli/packing.h"

#include <fcntl.h>
#include <libgen.h>

/* The image's own directory is the likeliest to have room for a second one. */
static const char *choose_scratch(char *real_path, const struct stat *image)
{
    const char *beside = real_path && S_ISREG(image->st_mode) ? dirname(real_path) : NULL;
    if (beside && eaccess(beside, W_OK) == 0)
        return beside;
    const char *temporary = getenv("TMPDIR");
    return temporary && *temporary ? temporary : "/var/tmp";
}

static void note_disturbance(void *context, enum disturbance what, const char *path)
{
    static const char *const texts[] = {
        [DISTURBED_VANISHED] = "it was deleted during the pack, and is not stored",
        [DISTURBED_KEPT] = "it was deleted during the pack; the image keeps its earlier copy",
        [DISTURBED_REPLACED] = "it kept being replaced during the pack, and was not copied",
        [DISTURBED_RECOPIED] = "it changed while it was being copied; its later state is stored",
        [DISTURBED_TORN] = "it kept changing while it was being copied; the copy may be torn",
        [DISTURBED_UNLINKED] =
            "it changed during the pack, and is stored apart from its other names",
        [DISTURBED_DAMAGED] = "its copy in the image was damaged, and is written afresh",
    };
    struct packing *packing = context;
    bool is_old = what == DISTURBED_KEPT || what == DISTURBED_REPLACED;
    cli_warn(packing->cli, "%s: %s%s", path, texts[what],
             is_old && packing->pack.trimmed ? "; if the earlier copy differed, it is cut short"
                                             : "");
    if (what != DISTURBED_VANISHED && what != DISTURBED_DAMAGED)
        packing->status = STATUS_DIFFERENT;
}

int packing_init(struct packing *packing, struct cli *cli, const struct image *image)
{
    *packing = (struct packing){
        .cli = cli,
        .pack = {.medium = &image->medium,
                 .progress = cli->progress,
                 .watch = {note_disturbance, packing}},
    };
    if (fstat(image->fd, &packing->pack.image) < 0)
        return -errno;
    packing->pack.scratch =
        choose_scratch(realpath(cli->arguments[0], packing->real_path), &packing->pack.image);
    return 0;
}

int cli_take_standard_input(struct cli *cli, const char *what, int *fd)
{
    if (isatty(STDIN_FILENO))
        return cli_misuse(cli, "%s needs a pipe or a file as standard input", what);
    AUTO_CLOSE int input = open("/dev/tty", O_RDWR | O_CLOEXEC);
    if (input < 0)
        input = open("/dev/null", O_RDONLY | O_CLOEXEC);
    *fd = input < 0 ? -1 : fcntl(STDIN_FILENO, F_DUPFD_CLOEXEC, 0);
    return *fd < 0 || dup2(input, STDIN_FILENO) < 0 ? -errno : 0;
}

int cli_close_volume(struct cli *cli, struct volume *volume, int result)
{
    int closed = volume_close(volume);
    if (!result && closed == -ERR_UNERASED)
        return cause_set(&cli->cause, -ERR_DAMAGED, "%s; run 'rbstfs repair'", error_text(closed));
    return result ? result : closed;
}
