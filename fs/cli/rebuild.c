#include "fs/cli/rebuild.h"

#include "crypto/secret.h"
#include "fs/cli/options/geometry_options.h"
#include "fs/cli/output/interruption.h"
#include "fs/image/lease.h"
#include "fs/image/lock.h"
#include "fs/transfer/rebuild.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/stat.h>

enum { MIB = 1 << 20 };

int rebuild_check_options(struct cli *cli)
{
    if (!cli_option(cli, "new-key") && cli_names_new_secret(cli))
        return cli_misuse(cli, "a new passphrase needs --new-key; 'rbstfs passwd' keeps the key");
    return 0;
}

int cli_claim_destination(struct cli *cli, const char *action, int *fd)
{
    const char *path = cli->subject = cli->arguments[1];
    struct stat status;
    bool exists = stat(path, &status) == 0;
    if (is_same_storage(cli->arguments[0], path))
        return cause_set(&cli->cause, -EINVAL, "it is the image that is being %s", action);
    if (!cli_option(cli, "force"))
        return cli_offer_force(cli, image_check_absent(path, &cli->cause));
    if (!exists || S_ISBLK(status.st_mode))
        return 0;
    if (!S_ISREG(status.st_mode))
        return cause_set(&cli->cause, -EINVAL, "it is not a file or block device");
    *fd = open(path, O_RDWR | O_CLOEXEC);
    return *fd < 0 ? -errno : lock_take(*fd, true, &cli->cause);
}

/* Whether a new key goes under the secret that opened the old one. */
static bool keeps_secret(const struct cli *cli)
{
    return !cli_names_new_secret(cli) && !cli_secret(cli)->is_master;
}

static int choose_header(struct cli *cli, const struct rebuild *rebuild, struct header *header,
                         uint8_t *master)
{
    cli->subject = rebuild->from_path;
    *header = rebuild->from->header;
    uint64_t bytes = header->geometry.pages * PAGE_BYTES;
    if (header->geometry.final) /* it lacks a journal, and any room to write in */
        bytes += (bytes / MIB / 4 + 16) * MIB;
    TRY(cli_size(cli, "size", &bytes));
    TRY(geometry_options_apply(cli, bytes, &header->geometry));
    if (!rebuild->selection) /* what is left of the contents may need less */
        TRY(rebuild_check_room(rebuild->from, &header->geometry, &cli->cause));
    if (!cli_option(cli, "new-key")) {
        memcpy(master, rebuild->from->master, CRYPTO_KEY_SIZE);
        return header_sign(header, master);
    }

    cli->subject = rebuild->path;
    const struct secret *secret = cli_secret(cli);
    if (!keeps_secret(cli))
        TRY(cli_new_secret(cli, &secret));
    return header_generate(header, secret, master, &cli->cause);
}

static int fill(struct cli *cli, const struct rebuild *rebuild, struct image *image)
{
    int error = rebuild_fill(rebuild->from, image, rebuild->selection, cli->progress, &cli->cause);
    cli->subject = error == -ERR_DAMAGED ? rebuild->from_path : rebuild->path;
    if (error == -ENOSPC && (rebuild->selection || !rebuild_keeps_objects(rebuild->from, image)))
        return cause_set(&cli->cause, error, "the contents do not fit; give a larger --size");
    return error;
}

/* A writer that no lock shows may have used the image that is about to be replaced. Its work must
 * not go, and what it did to the copying, whose result is given, must not pass for damage. */
static int check_sole_writer(struct cli *cli, struct device *device, int result)
{
    int error = result == 0 || result == -ERR_DAMAGED ? lease_take(device) : 0;
    return error ? cause_set(&cli->cause, error, "%s", error_text(error)) : result;
}

static int write_file(struct cli *cli, const struct rebuild *rebuild,
                      const struct replacement *replacement, const struct header *header,
                      const uint8_t *master)
{
    AUTO_IMAGE struct image *image = NULL;
    int result = cli_create(cli, replacement->spare, header, master, false, &image);
    cli->subject = rebuild->path;
    TRY(result);
    CLEANUP(interruption_end)
    struct interruption interruption = {cli, replacement->spare,
                                        "it is left behind, and the same command wipes it"};
    interruption_watch(&interruption);
    result = fill(cli, rebuild, image);
    if (rebuild->replaced == rebuild->from->fd)
        result = check_sole_writer(cli, rebuild->from->medium.device, result);
    if (result == 0)
        return replacement_finish(replacement, rebuild->replaced, image->fd, &cli->cause);
    replacement_abandon(replacement, image->fd);
    return result;
}

static int write_device(struct cli *cli, const struct rebuild *rebuild, const struct header *header,
                        const uint8_t *master)
{
    AUTO_IMAGE struct image *image = NULL;
    TRY(cli_create(cli, rebuild->path, header, master, rebuild->overwrite, &image));
    return fill(cli, rebuild, image);
}

static void warn(void *cli, const char *text)
{
    cli_warn(cli, "%s", text);
}

int cli_prepare_replacement(struct cli *cli, const char *path, struct replacement *replacement)
{
    *replacement = (struct replacement){cli->progress, warn, cli};
    cli->subject = path;
    return replacement_prepare(replacement, path, &cli->cause);
}

static void warn_of_new_key(const struct cli *cli, const struct rebuild *rebuild)
{
    const char *path = rebuild->path;
    cli_warn(cli,
             "warning: the old recovery key and its shares no longer fit %s; 'rbstfs recovery-key' "
             "prints new ones",
             path);
    if (rebuild->from->header.has_roster)
        cli_warn(cli,
                 "warning: %s opens only with this one secret; 'rbstfs key add' adds the other "
                 "holders again",
                 path);
    if (keeps_secret(cli) || cli_new_secret_opens(cli, rebuild->from) > 0)
        cli_warn(
            cli,
            "warning: the passphrase of %s also opens the old image, which could be put in its "
            "place unnoticed; if the old key is to be shut out, set a new passphrase too, with "
            "'rbstfs passwd'",
            path);
}

static void warn_of_old_key(const struct cli *cli, const struct rebuild *rebuild, bool same_header)
{
    if (rebuild->selection)
        cli_warn(cli,
                 "warning: the key of %s also opens %s, with all that was left out; 'rbstfs "
                 "handover', or --new-key with a new passphrase, prevents that",
                 rebuild->path, rebuild->from_path);
    /* One key encrypts equal objects to equal pages, but the filler differs with the size and the
     * places with the layout. So the pages that the two images share are the ones in use. */
    if (!same_header)
        cli_warn(cli,
                 "warning: %s keeps the key, so beside a copy of the old image it shows, even "
                 "without the passphrase, how full it is; --new-key prevents that",
                 rebuild->path);
}

int rebuild_run(struct cli *cli, const struct rebuild *rebuild)
{
    struct replacement replacement;
    TRY(cli_prepare_replacement(cli, rebuild->path, &replacement));

    struct header header;
    CLEANUP(secret_free_at) uint8_t *master = secret_alloc(CRYPTO_KEY_SIZE);
    if (!master)
        return -ENOMEM;
    TRY(choose_header(cli, rebuild, &header, master));
    bool same_header = crypto_equal(header.mac, rebuild->from->header.mac, sizeof header.mac);
    if (same_header && rebuild->replaced == rebuild->from->fd)
        return 0;

    struct stat status;
    if (stat(rebuild->path, &status) == 0 && S_ISBLK(status.st_mode))
        TRY(write_device(cli, rebuild, &header, master));
    else
        TRY(write_file(cli, rebuild, &replacement, &header, master));
    if (cli_option(cli, "new-key"))
        warn_of_new_key(cli, rebuild);
    else
        warn_of_old_key(cli, rebuild, same_header);
    return 0;
}
