/* Opening and making images on a user's behalf. */
#include "fs/cli/cli.h"
#include "fs/cli/mount_table.h"

#include <errno.h>
#include <inttypes.h>
#include <limits.h>
#include <string.h>
#include <sys/stat.h>

#define USUAL_BYTES_MIN (UINT64_C(16) << 20)
#define BYTES_MAX (UINT64_C(1) << 48)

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

static int explain_refusal(struct cli *cli, const char *path, int error)
{
    struct mount_entry entry;
    if (error == -EBUSY && mount_table_find_image(path, &entry) == 0 && entry.is_rbstfs)
        return cause_set(&cli->cause, error, "the image is in use: it is mounted on %s",
                         entry.directory);
    if (error == -ENOENT)
        return cause_set(&cli->cause, error, "%s; 'rbstfs init' makes an image", strerror(ENOENT));
    return error;
}

int cli_open_header(struct cli *cli, const char *path, enum image_access access,
                    struct image **image)
{
    cli->subject = path;
    int result = image_open(path, access, image, &cli->cause);
    if (result < 0)
        return explain_refusal(cli, path, result);
    uint64_t excess = image_excess_bytes(*image);
    if (excess)
        cli_warn(cli, "warning: %s goes on for %" PRIu64 " %s past the end of its image", path,
                 excess, excess == 1 ? "byte" : "bytes");
    char copy[PATH_MAX + sizeof REBUILD_SUFFIX];
    if (strcmp(cli->verb->name, "resize") == 0 || !realpath(path, copy))
        return 0;
    memcpy(copy + strlen(copy), REBUILD_SUFFIX, sizeof REBUILD_SUFFIX);
    if (eaccess(copy, F_OK) == 0)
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

/* A journal in the range of the defaults keeps its distance from the default, wrapping round within
 * that range, so that any chain of sizes that returns to the first returns to its journal. */
static uint32_t journal_for_size(const struct geometry *old, uint64_t pages)
{
    uint32_t least = geometry_default(0).journal_pages;
    uint32_t span = geometry_default(UINT64_MAX).journal_pages - least + 1;
    if (old->journal_pages < least || old->journal_pages - least >= span)
        return old->journal_pages;
    uint32_t shift =
        span + geometry_default(pages).journal_pages - geometry_default(old->pages).journal_pages;
    return least + (old->journal_pages - least + shift) % span;
}

int cli_size_geometry(struct cli *cli, uint64_t bytes, struct geometry *geometry)
{
    bool usual = geometry->journal_pages == geometry_default(geometry->pages).journal_pages;
    if (usual && bytes < USUAL_BYTES_MIN)
        return cause_set(&cli->cause, -EINVAL, "the size is too small: the least is 16M");
    if (bytes > BYTES_MAX)
        return cause_set(&cli->cause, -EINVAL, "the size is too large: the most is 256T");
    geometry->journal_pages = journal_for_size(geometry, bytes / PAGE_BYTES);
    geometry->pages = bytes / PAGE_BYTES;
    return geometry_derive(geometry, &cli->cause);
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

int cli_create(struct cli *cli, const char *path, const struct header *header,
               const uint8_t master[CRYPTO_KEY_SIZE], bool overwrite, struct image **image)
{
    cli->subject = path;
    TRY(image_create(path, header, master, overwrite, image, &cli->cause));
    if ((*image)->copy_on_write)
        cli_warn(cli,
                 "warning: %s is on a copy-on-write filesystem, whose snapshots and free space "
                 "can keep earlier states of the image; a partition or ext4 does not",
                 path);
    return 0;
}
