/* The options, advice and warnings that a user gets when fs/image opens or makes an image. */
#include "fs/cli/cli.h"
#include "fs/cli/daemon/mount_table.h"
#include "fs/cli/options/options.h"
#include "fs/cli/recognise.h"
#include "fs/cli/replica/remote.h"
#include "fs/cli/replica/replica_side.h"
#include "fs/image/host.h"
#include "fs/transfer/replace/replacement.h"

#include <errno.h>
#include <inttypes.h>
#include <string.h>
#include <sys/stat.h>

bool is_same_storage(const char *first, const char *second)
{
    struct stat a;
    struct stat b;
    if (stat(first, &a) < 0 || stat(second, &b) < 0)
        return false;
    if (S_ISBLK(a.st_mode) && S_ISBLK(b.st_mode))
        return a.st_rdev == b.st_rdev;
    return a.st_dev == b.st_dev && a.st_ino == b.st_ino;
}

/* The name of the option that says where the image at `path` starts, or NULL if there is none. */
static const char *offset_option(const struct cli *cli, const char *path)
{
    const char *name = path == cli->arguments[0]   ? "offset"
                       : path == cli->arguments[1] ? "second-offset"
                                                   : NULL;
    const struct verb_option *option;
    for (size_t i = 0; name && (option = verb_option_at(cli->verb, i)); i++) {
        if (strcmp(option->name, name) == 0)
            return name;
    }
    return NULL;
}

static int explain_refusal(struct cli *cli, const struct refused *file, int error)
{
    const char *path = file->path;
    if (error == -ERR_NOT_IMAGE)
        recognise_other_kind(file, &cli->cause);
    if (error == -ERR_TRUNCATED && !recognise_first_part(file, &cli->cause))
        cause_append(&cli->cause, "; if it is one part of a split copy, join the parts; failing a "
                                  "whole copy, extend it with 'truncate' and run 'rbstfs repair', "
                                  "or for a final image just run 'rbstfs repair --no-key'");
    struct mount_entry entry;
    if (error == -EBUSY && mount_table_find_image(path, &entry) == 0 && entry.is_rbstfs)
        return cause_set(&cli->cause, error, "the image is in use: it is mounted on %s",
                         entry.directory);
    if (mount_table_find(path, &entry) == 0 && entry.is_rbstfs)
        return cause_set(&cli->cause, -EISDIR, "it is a mount point; its image is %s%s",
                         entry.image, entry.read_only ? "" : ", which must be unmounted first");
    struct location location;
    if (error == -ENOENT && location_parse(path, &location, NULL) == 0 && location.host[0])
        return cause_set(&cli->cause, error, "%s; only 'rbstfs replicate' takes HOST:PATH",
                         strerror(ENOENT));
    if (error == -ENOENT)
        return cause_set(&cli->cause, error, "%s; 'rbstfs init' makes an image", strerror(ENOENT));
    return error;
}

int cli_open_header(struct cli *cli, const char *path, enum image_access access,
                    struct image **image)
{
    cli->subject = path;
    struct refused file = {path, .option = offset_option(cli, path)};
    if (file.option)
        TRY(cli_size(cli, file.option, &file.start));
    if (file.start && access == IMAGE_WRITE)
        return cli_misuse(cli,
                          "--offset only reads: add -o ro, or write through 'losetup --offset'");
    int result = file.start ? image_open_at(path, file.start, image, &cli->cause)
                            : image_open(path, access, image, &cli->cause);
    if (result == -ERR_HALF_COPIED && access == IMAGE_WRITE &&
        (result = replica_complete(cli, path)) == 0)
        result = image_open(path, access, image, &cli->cause);
    if (result < 0)
        return explain_refusal(cli, &file, result);
    uint64_t excess = image_excess_bytes(*image);
    if (excess)
        cli_warn(cli, "warning: %s goes on for %" PRIu64 " %s past the end of its image", path,
                 excess, excess == 1 ? "byte" : "bytes");
    char copy[REPLACEMENT_PATH_BYTES];
    if (!cli->verb->wipes_leftover && replacement_find_leftover(path, copy))
        cli_warn(cli,
                 "warning: an interrupted resize or clone left earlier contents in %s; "
                 "'rbstfs resize' wipes it",
                 copy);
    return 0;
}

int cli_open(struct cli *cli, const char *path, enum image_access access, struct image **image)
{
    AUTO_IMAGE struct image *opened = NULL;
    TRY(cli_open_header(cli, path, access, &opened));
    TRY(cli_unlock(cli, path, opened));
    if (access == IMAGE_WRITE)
        TRY(image_settle_header(opened));
    *image = TAKE(opened);
    return 0;
}

int cli_kdf_cost(struct cli *cli, struct kdf_cost *cost)
{
    uint64_t memory = (uint64_t)cost->memory_kib << 10;
    uint64_t passes = cost->passes;
    TRY(cli_size(cli, "kdf-memory", &memory));
    TRY(cli_number(cli, "kdf-passes", &passes));
    cost->memory_kib = (uint32_t)min_u64(memory >> 10, UINT32_MAX);
    cost->passes = (uint32_t)min_u64(passes, UINT32_MAX);
    return 0;
}

int cli_offer_force(struct cli *cli, int result)
{
    if (result == -EEXIST)
        cause_append(&cli->cause, "; --force overwrites it");
    return result;
}

void cli_warn_of_host(const struct cli *cli, const char *path, const struct image *image)
{
    enum write_policy policy = host_write_policy(image);
    if (policy == HOST_COPIES_ON_WRITE)
        cli_warn(cli,
                 "warning: %s is on a copy-on-write filesystem, whose snapshots and free space "
                 "can keep earlier states of the image; a partition or ext4 does not",
                 path);
    if (policy == HOST_JOURNALS_DATA)
        cli_warn(cli,
                 "warning: the host journals the data of %s (data=journal, or chattr +j), and so "
                 "keeps earlier states of the image; a partition or data=ordered does not",
                 path);
}

int cli_create(struct cli *cli, const char *path, const struct header *header,
               const uint8_t master[CRYPTO_KEY_SIZE], bool overwrite, struct image **image)
{
    cli->subject = path;
    int result = image_create(path, header, master, overwrite, cli->progress, image, &cli->cause);
    TRY(cli_offer_force(cli, result));
    cli_warn_of_host(cli, path, *image);
    if (image_precedes_data(*image))
        cli_warn(
            cli,
            "warning: %s has data past the new image, which stays; if that is the end of an "
            "older image, erase it with 'rbstfs init --force' on the whole device, and start again",
            path);
    return 0;
}
