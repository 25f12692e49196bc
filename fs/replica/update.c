#include "fs/replica/update.h"

#include "fs/image/host.h"
#include "fs/replica/channel.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <limits.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>

/* A part is its size, its tag and its ciphertext. The last holds the image's two ends, and no
 * extent list has that size. */
enum { HEAD_BYTES = 4 + CRYPTO_TAG_SIZE, ENDS_BYTES = 2 * PAGE_BYTES };

struct staged_update {
    int fd;
    char path[PATH_MAX];
    bool beside;
    bool discard; /* the file is ours, and no marker can name it */
    uint8_t key[CRYPTO_KEY_SIZE];
    struct keys *keys;
    uint8_t number[8]; /* of the next part, which is the context of its seal */
};

DEFINE_CLEANUP(struct staged_update, update_free)

void update_free(struct staged_update *update)
{
    if (!update)
        return;
    if (update->discard)
        unlink(update->path);
    close_at(&update->fd);
    keys_free(update->keys);
    free(update);
}

static struct staged_update *update_new(void)
{
    struct staged_update *update = calloc(1, sizeof *update);
    if (update)
        update->fd = -1;
    return update;
}

static struct seal next_seal(const struct staged_update *update)
{
    return (struct seal){update->keys, SEAL_JOURNAL, update->number, sizeof update->number};
}

static void count_part(struct staged_update *update)
{
    store_uint(update->number, load_uint(update->number, 8) + 1, 8);
}

static bool name_beside(const char *image, char path[PATH_MAX])
{
    return snprintf(path, PATH_MAX, "%s" UPDATE_SUFFIX, image) < PATH_MAX;
}

void update_clear(const char *image)
{
    char path[PATH_MAX];
    if (name_beside(image, path))
        unlink(path);
}

/* Writing */

static int cannot_write(const struct staged_update *update, int error, struct cause *cause)
{
    return cause_set(cause, -EDQUOT, "the changes cannot be kept in %s: %s", update->path,
                     error_text(error));
}

/* In a directory that others share, the name follows from the image's path and the user, so that
 * the next run reuses what an interrupted one left. */
static int name_in(struct staged_update *update, const char *image, const char *directory)
{
    uint8_t hash[CRYPTO_HASH_SIZE];
    crypto_sha256((const uint8_t *)image, strlen(image), hash);
    char real[PATH_MAX];
    snprintf(update->path, sizeof update->path, "%s", directory);
    if (!realpath(directory, real))
        return -errno;
    int length = snprintf(update->path, sizeof update->path, "%s/%016" PRIx64 UPDATE_SUFFIX, real,
                          load_uint(hash, 8) ^ geteuid());
    return length < MARKER_PATH_BYTES ? 0 : -ENAMETOOLONG;
}

static int make_file(struct staged_update *update)
{
    unlink(update->path);
    update->fd = open(update->path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, S_IRUSR | S_IWUSR);
    update->discard = update->fd >= 0;
    return update->fd < 0 ? -errno : 0;
}

int update_create(const char *image, const char *directory, struct staged_update **update,
                  struct cause *cause)
{
    CLEANUP(update_free_at) struct staged_update *made = update_new();
    if (!made)
        return -ENOMEM;
    TRY(crypto_random(made->key, sizeof made->key));
    TRY(keys_derive(made->key, &made->keys));
    made->beside = !directory;
    int result = directory                        ? name_in(made, image, directory)
                 : name_beside(image, made->path) ? 0
                                                  : -ENAMETOOLONG;
    if (result < 0 || (result = make_file(made)) < 0)
        return cannot_write(made, result, cause);
    *update = TAKE(made);
    return 0;
}

int update_add(struct staged_update *update, uint8_t *data, size_t size, struct cause *cause)
{
    uint8_t head[HEAD_BYTES];
    struct seal seal = next_seal(update);
    crypto_seal(&seal, data, size, data, size, put_uint(head, size, 4));
    count_part(update);
    int result = stream_write(update->fd, head, sizeof head);
    if (result == 0)
        result = stream_write(update->fd, data, size);
    return result < 0 ? cannot_write(update, result, cause) : 0;
}

/* Once a marker names the file, a run for another disk at the same path must not reuse it. */
static int take_unique_name(struct staged_update *update)
{
    uint8_t random[8];
    TRY(crypto_random(random, sizeof random));
    char path[PATH_MAX];
    snprintf(path, sizeof path, "%.*s/%016" PRIx64 UPDATE_SUFFIX,
             (int)(strrchr(update->path, '/') - update->path), update->path, load_uint(random, 8));
    if (rename(update->path, path) < 0)
        return -errno;
    memcpy(update->path, path, sizeof path);
    return 0;
}

static int make_durable(struct staged_update *update)
{
    if (fsync(update->fd) < 0)
        return -errno;
    if (!update->beside)
        TRY(take_unique_name(update));
    return host_sync_name(update->path);
}

int update_complete(struct staged_update *update, const uint8_t *ends, struct marker *marker,
                    struct cause *cause)
{
    uint8_t part[ENDS_BYTES];
    TRY(update_add(update, memcpy(part, ends, sizeof part), sizeof part, cause));
    int result = make_durable(update);
    if (result < 0)
        return cannot_write(update, result, cause);
    update->discard = false;
    memcpy(marker->key, update->key, sizeof marker->key);
    memset(marker->path, 0, sizeof marker->path);
    if (strlen(update->path) < sizeof marker->path)
        memcpy(marker->path, update->path, strlen(update->path));
    return 0;
}

/* Applying */

/* Returns the size of the plaintext, or 0 for a part that is missing or not authentic. */
static size_t read_part(struct staged_update *update, uint8_t *data)
{
    uint8_t head[HEAD_BYTES];
    if (stream_read(update->fd, head, sizeof head) < 0)
        return 0;
    size_t size = load_uint(head, 4);
    struct seal seal = next_seal(update);
    if (size > MESSAGE_BYTES_MAX || stream_read(update->fd, data, size) < 0 ||
        crypto_unseal(&seal, head + 4, data, size, data) < 0)
        return 0;
    count_part(update);
    return size;
}

/* A marker may have come from anyone, so what it names is opened only if it looks like an update.
 */
static bool open_file(struct staged_update *update, const char *path, struct stat *status)
{
    size_t length = strlen(path);
    if (length < strlen(UPDATE_SUFFIX) ||
        strcmp(path + length - strlen(UPDATE_SUFFIX), UPDATE_SUFFIX) != 0 ||
        lstat(path, status) < 0 || !S_ISREG(status->st_mode))
        return false;
    update->fd = open(path, O_RDONLY | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC);
    return update->fd >= 0;
}

static int apply_file(struct device *device, const char *path, const struct marker *marker,
                      const struct progress *progress)
{
    CLEANUP(update_free_at) struct staged_update *update = update_new();
    AUTO_FREE uint8_t *data = message_alloc();
    AUTO_FREE struct extent_list *list = malloc(sizeof *list);
    if (!update || !data || !list)
        return -ENOMEM;
    struct stat status;
    if (!open_file(update, path, &status))
        return -ERR_HALF_COPIED;
    TRY(keys_derive(marker->key, &update->keys));
    size_t size = read_part(update, data);
    if (size == 0)
        return -ERR_HALF_COPIED;
    /* Even if a marker was found: a run that was killed may have set only one, or not durably. */
    TRY(marker_set(device, marker));
    for (uint64_t done = 0; size != ENDS_BYTES; size = read_part(update, data)) {
        if (extent_list_decode(list, data, size, true, 1, marker->pages - 1) < 0)
            return -ERR_HALF_COPIED;
        TRY(device->write(device, list->extents, list->count));
        done += HEAD_BYTES + size;
        progress_show(progress, "writing", done, (uint64_t)status.st_size);
    }
    TRY(marker_lift(device, marker, data));
    unlink(path);
    return 0;
}

int update_apply(struct device *device, const char *image, const struct marker *marker,
                 const struct progress *progress)
{
    /* Beside the image first: the two may have been moved or copied together. */
    char path[PATH_MAX];
    int result =
        name_beside(image, path) ? apply_file(device, path, marker, progress) : -ERR_HALF_COPIED;
    return result == -ERR_HALF_COPIED ? apply_file(device, marker->path, marker, progress) : result;
}
