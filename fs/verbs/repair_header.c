#include "fs/verbs/repair_header.h"

#include "crypto/secret.h"
#include "fs/cli/options/geometry_options.h"
#include "fs/cli/secrets/keyring.h"
#include "fs/device/superblock_read.h"
#include "fs/parity/parity.h"
#include "fs/repair/lost_header.h"
#include "fs/store/store.h"

#include <errno.h>
#include <inttypes.h>
#include <string.h>

struct rescue {
    struct cli *cli;
    const char *path;
    struct image *image;  /* opened with no header */
    int stored;           /* the result of reading its headers, into image->header */
    uint8_t *master;      /* locked */
    struct keys *keys;    /* set with `pages` */
    uint64_t pages;       /* as the filler records it */
    struct header header; /* the one to write */
};

static void rescue_free(struct rescue *rescue)
{
    image_close(rescue->image);
    keys_free(rescue->keys);
    secret_free(rescue->master);
}

static bool means_lost(int error)
{
    return error == -ERR_NOT_IMAGE || error == -ERR_DAMAGED;
}

static bool key_opens(const struct rescue *rescue, const struct header *header)
{
    uint8_t opener[CRYPTO_WRAPPED_SIZE];
    CLEANUP(secret_free_at) uint8_t *master = secret_alloc(CRYPTO_KEY_SIZE);
    struct secret key = {rescue->master, CRYPTO_KEY_SIZE, .is_master = true};
    return master && header_unlock(header, &key, master, opener, NULL) == 0;
}

/* -ERR_WRONG_SECRET if the master key is not this image's. */
static int measure(struct rescue *rescue, struct cause *cause)
{
    struct device *device = rescue->image->medium.device;
    TRY(lost_header_pages(device, rescue->master, &rescue->pages));
    if (rescue->pages > device->bytes / PAGE_BYTES)
        return cause_set(cause, -ERR_TRUNCATED,
                         "the image is truncated: it has %" PRIu64 " of its %" PRIu64 " bytes",
                         device->bytes, rescue->pages * PAGE_BYTES);
    return keys_derive(rescue->master, &rescue->keys);
}

static struct medium medium_under(const struct rescue *rescue, const struct geometry *geometry)
{
    return (struct medium){
        .device = rescue->image->medium.device, .keys = rescue->keys, .geometry = *geometry};
}

static int find_format(const struct rescue *rescue, struct geometry *geometry)
{
    struct medium medium = medium_under(rescue, geometry);
    TRY(lost_header_find_format(&medium));
    *geometry = medium.geometry;
    return 0;
}

/* If a later, smaller image has lost its headers too, only its pages show that it is there. Repair
 * would turn them all into filler. */
static int check_start(const struct rescue *rescue, const struct geometry *geometry)
{
    struct medium medium = medium_under(rescue, geometry);
    if (cli_option(rescue->cli, "force") ||
        superblock_read(&medium, 0, &(struct superblock){0}) == 0)
        return 0;
    int foreign = lost_header_start_is_foreign(&medium, rescue->master);
    if (foreign <= 0)
        return foreign;
    return cause_set(&rescue->cli->cause, -EEXIST,
                     "it starts with data that is not of this key, and may be a later volume; "
                     "nothing was written: give that volume's backup or recovery key, or --force "
                     "to erase that data");
}

static int write_header(struct rescue *rescue)
{
    TRY(header_sign(&rescue->header, rescue->master));
    return image_restore_header(rescue->image, &rescue->header, rescue->master);
}

/* From a backup */

static int read_backup(struct cli *cli, const char *path, struct header *header)
{
    cli->subject = path;
    FILE *file = strcmp(path, "-") == 0 ? fdopen(dup(STDIN_FILENO), "r") : fopen(path, "re");
    if (!file)
        return -errno;
    uint8_t page[PAGE_BYTES + 1];
    size_t size = fread(page, 1, sizeof page, file);
    int error = ferror(file) ? -errno : 0;
    fclose(file);
    TRY(error);
    error = size == PAGE_BYTES ? header_decode(page, header, &cli->cause) : -ERR_NOT_IMAGE;
    if (error == -ERR_NOT_IMAGE)
        return cause_set(&cli->cause, error,
                         "not a header, which is the %u bytes that 'rbstfs header-backup' writes",
                         PAGE_BYTES);
    return error;
}

static int unlocks_header(void *context, const struct secret *secret, struct cause *cause)
{
    struct rescue *rescue = context;
    uint8_t opener[CRYPTO_WRAPPED_SIZE];
    return header_unlock(&rescue->header, secret, rescue->master, opener, cause);
}

static int unlocks_backup(void *rescue, const struct secret *secret, struct cause *cause)
{
    return secret_try(secret, unlocks_header, rescue, cause);
}

/* A device may hold a new, smaller image, and beyond it the rest of the one that the backup is
 * from. The first superblock says whose the start of the device is. */
static bool is_now_another_volume(const struct rescue *rescue)
{
    struct medium medium = medium_under(rescue, &rescue->header.geometry);
    return rescue->stored == 0 && !key_opens(rescue, &rescue->image->header) &&
           superblock_read(&medium, 0, &(struct superblock){0}) < 0;
}

static int restore_backup(struct rescue *rescue, const char *backup)
{
    struct cli *cli = rescue->cli;
    struct geometry *geometry = &rescue->header.geometry;
    TRY(read_backup(cli, backup, &rescue->header));
    TRY(cli_try_secrets(cli, backup, unlocks_backup, rescue));
    cli->subject = rescue->path;
    int error = measure(rescue, &cli->cause);
    if (error == -ERR_WRONG_SECRET || (error == 0 && is_now_another_volume(rescue)))
        return cause_set(&cli->cause, -EINVAL,
                         "%s is the header of another volume; nothing was written", backup);
    TRY(error);

    struct fit fit = {FIT_NONE};
    geometry_resize(geometry, rescue->pages); /* the backup may be from before a resize */
    TRY(find_format(rescue, geometry));
    if (geometry_derive(geometry, NULL) == 0) {
        struct medium medium = medium_under(rescue, geometry);
        TRY(lost_header_try(&medium, &fit));
    }
    if (fit.kind == FIT_NONE)
        return cause_set(&cli->cause, -EINVAL,
                         "%s has this volume's key, but is the header of another image of it, "
                         "with other settings; nothing was written",
                         backup);
    TRY(check_start(rescue, geometry));
    TRY(write_header(rescue));
    puts("restored the header: the holders and passphrases are those at the time of the backup");
    return 0;
}

/* From the master key alone */

static int opens_pages(void *context, const struct secret *secret, struct cause *cause)
{
    struct rescue *rescue = context;
    memcpy(rescue->master, secret->bytes, CRYPTO_KEY_SIZE);
    int error = measure(rescue, cause);
    if (error == -ERR_WRONG_SECRET)
        return cause_set(cause, error,
                         "wrong recovery key, or not an rbstfs image: it has no header, and no "
                         "page of this key");
    return error;
}

/* Format 1 has no page that shows it but the superblocks, which are often lost with the headers. */
enum { FORMAT_UNLESS_SHOWN = FORMAT_1 };

/* The best geometry so far, and its fit. */
struct guess {
    struct geometry geometry;
    struct fit fit;
    const char *disk; /* the preset's name, or NULL for the user's own settings */
    const char *also; /* another preset that fits as well, or NULL */
};

/* Contents with no time in them fit every policy, and those with any fit both of the others. So
 * without --times, take the policy that will store least from now on. */
static int try_geometry(const struct rescue *rescue, struct guess *guess)
{
    if (!cli_option(rescue->cli, "format"))
        TRY(find_format(rescue, &guess->geometry));
    struct medium medium = medium_under(rescue, &guess->geometry);
    TRY(lost_header_try(&medium, &guess->fit));
    if (guess->fit.kind == FIT_WHOLE || cli_option(rescue->cli, "times"))
        return 0;
    struct fit timed;
    medium.geometry.times = TIMES_EXPLICIT;
    TRY(lost_header_try(&medium, &timed));
    if (fit_is_better(&timed, &guess->fit)) {
        guess->geometry = medium.geometry;
        guess->fit = timed;
    }
    return 0;
}

/* Small files are stored alike whatever the size of a chunk. Of two presets that fit equally, take
 * the one that leaves more room. */
static void keep_better(struct guess *best, struct guess guess)
{
    if (guess.fit.kind == FIT_NONE || fit_is_better(&best->fit, &guess.fit))
        return;
    if (fit_is_better(&guess.fit, &best->fit)) {
        *best = guess;
    } else if (guess.geometry.capacity > best->geometry.capacity) {
        guess.also = best->disk;
        *best = guess;
    } else {
        best->also = guess.disk;
    }
}

static int try_presets(const struct rescue *rescue, struct guess *best)
{
    struct cli *cli = rescue->cli;
    for (size_t i = 0; i < DISK_PRESETS; i++) {
        struct guess guess = {geometry_preset(&disk_presets[i], rescue->pages),
                              .disk = disk_presets[i].name};
        guess.geometry.format = FORMAT_UNLESS_SHOWN;
        if (geometry_derive(&guess.geometry, NULL) < 0)
            continue;
        TRY(geometry_options_apply(cli, rescue->pages * PAGE_BYTES, &guess.geometry));
        TRY(try_geometry(rescue, &guess));
        keep_better(best, guess);
    }
    if (best->fit.kind == FIT_NONE)
        return cause_set(&cli->cause, -EINVAL,
                         "the key is right, but no --disk setting fits the contents; give the "
                         "--geometry and --times that the image was made with");
    if (best->fit.kind == FIT_DOUBTFUL)
        return cause_set(&cli->cause, -EINVAL,
                         "the key is right, but other damage leaves the settings in doubt; the "
                         "likeliest is '--disk %s': give that, or the image's own --geometry",
                         best->disk);
    return 0;
}

/* Release 1.0.0 made images with a journal that is too small for a new one. They are valid. */
static int apply_settings(const struct rescue *rescue, struct geometry *geometry)
{
    int error = geometry_options_apply(rescue->cli, rescue->pages * PAGE_BYTES, geometry);
    if (geometry_derive(geometry, NULL) < 0 || store_geometry_works(geometry, NULL) == 0)
        return error;
    rescue->cli->cause.text[0] = '\0';
    return 0;
}

static int find_geometry(const struct rescue *rescue, struct guess *guess)
{
    struct cli *cli = rescue->cli;
    if (!cli_option(cli, "geometry") && !cli_option(cli, "disk"))
        return try_presets(rescue, guess);
    guess->geometry = geometry_default(rescue->pages);
    guess->geometry.format = FORMAT_UNLESS_SHOWN;
    TRY(apply_settings(rescue, &guess->geometry));
    TRY(try_geometry(rescue, guess));
    if (guess->fit.kind == FIT_NONE)
        return cause_set(&cli->cause, -EINVAL,
                         "the key is right, but the contents do not fit these settings; nothing "
                         "was written");
    return 0;
}

static void report_guess(const struct cli *cli, const struct guess *guess)
{
    puts("wrote a new header, with the new secret as its only holder");
    if (guess->disk)
        printf("the contents fit --disk %s\n", guess->disk);
    if (guess->also)
        printf("they would fit --disk %s too; 'rbstfs clone --disk' changes that\n", guess->also);
    if (!cli_option(cli, "times"))
        printf("the time policy is now '%s', the least that fits; 'rbstfs clone --times' changes "
               "that\n",
               guess->geometry.times == TIMES_NONE ? "none" : "explicit");
}

/* A volume's layout may fit a final image too, and its journal would then replace the parity. */
static int refuse_final(struct rescue *rescue)
{
    struct stripes stripes;
    if (parity_locate(rescue->image->medium.device, rescue->cli->progress, &stripes, NULL) < 0 ||
        stripe_page(&stripes, 0, ROWS) != rescue->pages)
        return 0;
    return cause_set(&rescue->cli->cause, -EROFS,
                     "it is a final image, whose headers 'rbstfs repair --no-key' brings back");
}

static int make_header(struct rescue *rescue)
{
    struct cli *cli = rescue->cli;
    struct header *header = &rescue->header;
    TRY(cli_try_secrets(cli, rescue->path, opens_pages, rescue));
    /* On a longer device, the last copy may only have been out of sight. */
    if (copies_read_last(rescue->image, rescue->pages) &&
        key_opens(rescue, &rescue->image->header)) {
        *header = rescue->image->header;
        TRY(check_start(rescue, &header->geometry));
        puts("found the last copy of the header, so the passphrase stays as it was");
        return write_header(rescue);
    }

    TRY(refuse_final(rescue));
    struct guess guess = {0};
    TRY(find_geometry(rescue, &guess));
    TRY(check_start(rescue, &guess.geometry));
    *header = (struct header){.geometry = guess.geometry, .kdf = KDF_COST_DEFAULT};
    TRY(cli_kdf_cost(cli, &header->kdf));
    TRY(header_check(header, &cli->cause));
    TRY(crypto_salt(rescue->master, header->salt));
    const struct secret *secret;
    TRY(cli_new_secret(cli, &secret));
    TRY(header_wrap(header, secret, rescue->master, &cli->cause));
    TRY(write_header(rescue));
    report_guess(cli, &guess);
    return 0;
}

/* Choosing */

/* The first option given that only a new header has use for, or NULL. */
static const char *new_header_option(const struct cli *cli)
{
    static const char *const names[] = {"new-passfile", "new-passcmd", "new-keyfile",
                                        "kdf-memory",   "kdf-passes",  "disk",
                                        "geometry",     "times",       "format"};
    for (size_t i = 0; i < sizeof names / sizeof *names; i++) {
        if (cli_option(cli, names[i]))
            return names[i];
    }
    return NULL;
}

/* `refusal` is what an ordinary open returned, with its cause in place. */
static int rescue_image(struct rescue *rescue, int refusal)
{
    struct cli *cli = rescue->cli;
    struct cause why = cli->cause;
    cli->cause.text[0] = '\0';
    TRY(image_open_bare(rescue->path, 0, IMAGE_WRITE, &rescue->image, &cli->cause));
    rescue->stored = copies_read(rescue->image, NULL);
    if (!(rescue->master = secret_alloc(CRYPTO_KEY_SIZE)))
        return -ENOMEM;
    if (cli_option(cli, "header"))
        return restore_backup(rescue, cli_option(cli, "header"));
    if (!means_lost(rescue->stored))
        return cause_set(&cli->cause, refusal, "%s", why.text);
    if (cli_option(cli, "recovery-keyfile") || cli_option(cli, "share"))
        return make_header(rescue);
    return cause_set(&cli->cause, refusal,
                     "%s; if both headers are lost, repair needs --recovery-keyfile, --share or "
                     "--header, or for a final image --no-key",
                     why.text);
}

static int open_sound(struct cli *cli, const char *path, struct image *image)
{
    TRY(cli_unlock(cli, path, image));
    if (new_header_option(cli))
        cli_warn(cli, "warning: the header is not lost, so it stays as it is, and --%s has no use",
                 new_header_option(cli));
    return image_settle_header(image);
}

int repair_open(struct cli *cli, const char *path, struct image **image)
{
    bool has_backup = cli_option(cli, "header");
    if (has_backup && new_header_option(cli))
        return cli_misuse(cli, "--header takes everything from the backup, so --%s has no use",
                          new_header_option(cli));
    int result = cli_open_header(cli, path, IMAGE_WRITE, image);
    if (result == 0 && !has_backup)
        return open_sound(cli, path, *image);
    /* A backup also replaces a header that is not valid, or that claims another length. */
    bool is_wrong = result == -EINVAL || result == -ERR_TRUNCATED;
    if (result < 0 && !means_lost(result) && !(has_backup && is_wrong))
        return result;

    image_close(TAKE(*image));
    CLEANUP(rescue_free) struct rescue rescue = {.cli = cli, .path = path};
    TRY(rescue_image(&rescue, result));
    image_close(TAKE(rescue.image));
    TRY(cli_open_header(cli, path, IMAGE_WRITE, image));
    return image_unlock(*image, &(struct secret){rescue.master, CRYPTO_KEY_SIZE, .is_master = true},
                        &cli->cause);
}
