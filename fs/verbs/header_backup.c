#include "fs/cli/secrets/keyring.h"
#include "fs/image/host.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/stat.h>

/* --force is for an earlier backup. It must not cost an image whose name was given by mistake. */
static int check_replaceable(struct cli *cli, const char *path)
{
    struct stat status;
    if (lstat(path, &status) < 0)
        return 0;
    if (!cli_option(cli, "force"))
        return cause_set(&cli->cause, -EEXIST, "it already exists; --force overwrites it");
    if (!S_ISREG(status.st_mode) || status.st_size > PAGE_BYTES)
        return cause_set(&cli->cause, -EEXIST,
                         "it is no earlier backup, so not even --force overwrites it");
    return 0;
}

/* An earlier backup is overwritten in place, so that its old holders do not linger on the host. */
static int save(struct cli *cli, const char *path, const uint8_t page[PAGE_BYTES])
{
    int flags = O_WRONLY | O_CREAT | O_NOFOLLOW | O_CLOEXEC;
    AUTO_CLOSE int fd = open(path, cli_option(cli, "force") ? flags : flags | O_EXCL, 0600);
    if (fd < 0)
        return -errno;
    fchmod(fd, 0600); /* FAT and others have no modes */
    ssize_t written = write(fd, page, PAGE_BYTES);
    if (written != PAGE_BYTES)
        return written < 0 ? -errno : -ENOSPC;
    return fsync(fd) < 0 ? -errno : host_sync_name(path);
}

static int run(struct cli *cli)
{
    const char *path = cli->arguments[0];
    const char *backup = cli->subject = cli->arguments[1];
    bool is_piped = strcmp(backup, "-") == 0;
    if (is_piped && isatty(STDOUT_FILENO))
        return cli_misuse(cli, "a header is not text; name a file, or redirect the output");
    if (!is_piped)
        TRY(check_replaceable(cli, backup));

    AUTO_IMAGE struct image *image = NULL;
    TRY(cli_open_header(cli, path, IMAGE_READ, &image));
    /* Of two copies that differ, only a secret can tell the right one. */
    if (cli_names_secret(cli) || !image_copy_is_current(image, 0) ||
        !image_copy_is_current(image, 1))
        TRY(cli_unlock(cli, path, image));

    uint8_t page[PAGE_BYTES];
    header_encode(&image->header, page);
    cli->subject = backup;
    if (!is_piped)
        return save(cli, backup, page);
    fwrite(page, 1, sizeof page, stdout);
    return STATUS_OK;
}

static const struct verb_option options[] = {
    {"force", NULL, "overwrite an earlier backup"},
    {0},
};

const struct verb verb_header_backup = {
    .name = "header-backup",
    .arguments = "IMAGE FILE",
    .summary = "Save the header, in case both copies are lost",
    .details = "'rbstfs repair --header FILE' puts it back. It needs no secret unless the two\n"
               "copies differ, and checks one that an option names. A FILE of - is standard\n"
               "output. Every passphrase of today opens the image with this backup for good,\n"
               "even one that is later changed or removed.\n",
    .example = "rbstfs header-backup vault.img vault.header",
    .options = options,
    .secrets = TAKES_SECRET,
    .run = run,
};
