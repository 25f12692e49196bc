#include "crypto/secret.h"
#include "fs/cli/options/geometry_options.h"
#include "fs/cli/output/interruption.h"
#include "fs/volume/volume.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>

static int apply_options(struct cli *cli, uint64_t bytes, struct header *header)
{
    TRY(geometry_options_apply(cli, bytes, &header->geometry));
    TRY(cli_kdf_cost(cli, &header->kdf));
    return header_check(header, &cli->cause);
}

static int choose_size(struct cli *cli, const char *path, uint64_t *bytes)
{
    if (cli_option(cli, "size"))
        return cli_size(cli, "size", bytes);
    struct stat status;
    if (stat(path, &status) < 0 || !S_ISBLK(status.st_mode))
        return cli_misuse(cli, "--size is missing");
    AUTO_CLOSE int fd = open(path, O_RDONLY | O_CLOEXEC);
    off_t end = fd < 0 ? -1 : lseek(fd, 0, SEEK_END);
    *bytes = (uint64_t)end;
    return end < 0 ? -errno : 0;
}

static int new_header(struct cli *cli, const char *path, struct header *header, uint8_t *master)
{
    uint64_t bytes = 0;
    TRY(choose_size(cli, path, &bytes));
    header->geometry = geometry_default(bytes / PAGE_BYTES);
    header->kdf = KDF_COST_DEFAULT;
    TRY(apply_options(cli, bytes, header));
    const struct secret *secret;
    TRY(cli_new_secret(cli, &secret));
    return header_generate(header, secret, master, &cli->cause);
}

static int borrow_header(struct cli *cli, const char *other, struct header *header, uint8_t *master)
{
    AUTO_IMAGE struct image *image = NULL;
    TRY(cli_open(cli, other, IMAGE_READ, &image));
    if (image->header.geometry.final)
        return cause_set(&cli->cause, -EINVAL,
                         "it is a final image, whose settings no volume can have");
    memcpy(master, image->master, CRYPTO_KEY_SIZE);
    *header = image->header;

    uint64_t bytes = header->geometry.pages * PAGE_BYTES;
    TRY(cli_size(cli, "size", &bytes));
    TRY(apply_options(cli, bytes, header));
    TRY(header_sign(header, master));
    if (!crypto_equal(header->mac, image->header.mac, sizeof header->mac))
        return cli_misuse(cli, "--like takes every setting from %s, and another option differs",
                          other);
    return 0;
}

static int write_empty_volume(const struct cli *cli, const struct image *image)
{
    CLEANUP(interruption_end)
    struct interruption interruption = {
        cli, cli->subject, image->unfinished ? "nothing was made" : "it holds no image now",
        image->unfinished};
    interruption_watch(&interruption);
    return volume_format(&image->medium, geteuid(), getegid(), cli->progress);
}

static int run(struct cli *cli)
{
    const char *path = cli->subject = cli->arguments[0];
    const char *other = cli_option(cli, "like");
    bool force = cli_option(cli, "force");
    if (other && is_same_storage(path, other))
        return cause_set(&cli->cause, -EINVAL, "it is the image that --like names");
    if (!force)
        TRY(cli_offer_force(cli, image_check_absent(path, &cli->cause))); /* before any prompt */

    struct header header = {0};
    CLEANUP(secret_free_at) uint8_t *master = secret_alloc(CRYPTO_KEY_SIZE);
    if (!master)
        return -ENOMEM;
    TRY(other ? borrow_header(cli, other, &header, master)
              : new_header(cli, path, &header, master));

    AUTO_IMAGE struct image *image = NULL;
    TRY(cli_create(cli, path, &header, master, force, &image));
    const struct time_policy_words *policy = &time_policies[header.geometry.times];
    if (isatty(STDERR_FILENO))
        cli_warn(cli, "--times %s: %s", policy->name, policy->meaning);
    TRY(write_empty_volume(cli, image));
    return image_write_header(image);
}

static const struct verb_option options[] = {
    {"size", "SIZE", "at least 16M; a block device's default is all of it"},
    {"times", "POLICY", "which to store: none (default), explicit or files"},
    {"like", "OTHER", "take the key and settings of the image OTHER"},
    KDF_OPTIONS,
    GEOMETRY_OPTIONS,
    FORMAT_OPTION("2; rbstfs 1.1 reads 1"),
    {"force", NULL, "overwrite an existing file or a device with data"},
    {0},
};

const struct verb verb_init = {
    .name = "init",
    .arguments = "IMAGE",
    .summary = "Write a new, empty image",
    .details = "IMAGE is a file or a block device. Every page of it is written.\n"
               "Two images can be equal only under one header: copy an empty one, or use --like.\n"
               "On a spinning or network disk, --disk makes large files many times faster.\n"
               "--times explicit stores the modification times that a program sets, as cp -p\n"
               "does. --times files stores that of every file, which make and rsync -u need.\n"
               "--geometry is for tests and experiments.\n",
    .example = "rbstfs init vault.img --size 4G\n"
               "rbstfs init work.img --size 4G --times files\n"
               "rbstfs init /dev/sdb1 --disk hdd\n"
               "rbstfs init twin.img --like vault.img",
    .options = options,
    .secrets = TAKES_SECRET,
    .run = run,
};
