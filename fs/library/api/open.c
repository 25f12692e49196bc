/* Creating, opening and closing an image. */
#include "crypto/secret.h"
#include "fs/image/libraries.h"
#include "fs/library/api/handle.h"
#include "fs/library/new_image.h"
#include "fs/secret/passphrase.h"

#define MEMORY_MIN (UINT64_C(8) << 20)

_Static_assert(RBSTFS_DIGEST_SIZE == LABEL_SIZE, "the digest is the root's label");
_Static_assert((int)RBSTFS_TIMES_EXPLICIT == TIMES_EXPLICIT &&
                   (int)RBSTFS_TIMES_FILES == TIMES_FILES,
               "the policies are those of the header");

static int plan_header(uint64_t size, const struct rbstfs_create_options *options,
                       struct header *header, struct cause *cause)
{
    header->geometry = geometry_default(size / PAGE_BYTES);
    header->geometry.times = options->times;
    header->kdf = KDF_COST_DEFAULT;
    if (options->kdf_memory_kib)
        header->kdf.memory_kib = options->kdf_memory_kib;
    if (options->kdf_passes)
        header->kdf.passes = options->kdf_passes;
    TRY(new_image_check_geometry(&header->geometry, cause));
    return header_check(header, cause);
}

static int create_image(const char *path, uint64_t size, const struct rbstfs_secret *given,
                        const struct rbstfs_create_options *options, struct cause *cause)
{
    struct header header = {0};
    TRY(plan_header(size, options, &header, cause));
    TRY(image_check_absent(path, cause));
    TRY(image_check_libraries(cause));
    CLEANUP(secret_forget) struct secret secret = {0};
    TRY(api_secret_read(given, &secret, cause));
    if (secret.is_master)
        return cause_set(cause, -EINVAL, "a new image needs a passphrase or a key file");
    TRY(passphrase_check_new(&secret, cause));
    CLEANUP(secret_free_at) uint8_t *master = secret_alloc(CRYPTO_KEY_SIZE);
    if (!master)
        return -ENOMEM;
    TRY(header_generate(&header, &secret, master, cause));

    AUTO_IMAGE struct image *image = NULL;
    TRY(image_create(path, &header, master, false, NULL, &image, cause));
    TRY(volume_format(&image->medium, options->uid, options->gid, NULL));
    return image_write_header(image);
}

int rbstfs_create(const char *path, uint64_t size, const struct rbstfs_secret *secret,
                  const struct rbstfs_create_options *options)
{
    REQUIRE(path && secret && secret->bytes);
    struct rbstfs_create_options ours;
    TRY(api_struct_in(&ours, sizeof ours, options, CREATE_OPTIONS_BYTES));
    REQUIRE(ours.uid != UINT32_MAX && ours.gid != UINT32_MAX);
    struct cause cause = {0};
    return api_result(create_image(path, size, secret, &ours, &cause), path, &cause);
}

static void handle_free(struct rbstfs *handle)
{
    volume_close(handle->volume);
    image_close(handle->image);
    free(handle);
}

DEFINE_CLEANUP(struct rbstfs, handle_free)

static void note_failure(void *context, const char *cause)
{
    (void)cause;
    struct rbstfs *handle = context;
    handle->has_failed = true;
}

/* Turns `access` to reading for a final image, whose file may well be read-only too. */
static int open_image(const char *path, uint64_t offset, enum image_access *access,
                      struct image **image, struct cause *cause)
{
    if (offset && *access == IMAGE_WRITE)
        return cause_set(cause, -EINVAL, "an offset needs RBSTFS_OPEN_READ_ONLY");
    if (offset)
        return image_open_at(path, offset, image, cause);
    int result = image_open(path, *access, image, cause);
    if (*access == IMAGE_READ || (result != -EROFS && result != -EACCES))
        return result;
    if (image_open(path, IMAGE_READ, image, NULL) < 0 || !(*image)->header.geometry.final)
        return result;
    *access = IMAGE_READ;
    *cause = (struct cause){0};
    return 0;
}

static int open_handle(const char *path, const struct rbstfs_secret *given,
                       const struct rbstfs_open_options *options, struct rbstfs **result,
                       struct cause *cause)
{
    TRY(image_check_libraries(cause));
    CLEANUP(secret_forget) struct secret secret = {0};
    TRY(api_secret_read(given, &secret, cause));
    CLEANUP(handle_free_at) struct rbstfs *handle = calloc(1, sizeof *handle);
    if (!handle)
        return -ENOMEM;

    enum image_access access = options->flags & RBSTFS_OPEN_READ_ONLY ? IMAGE_READ : IMAGE_WRITE;
    TRY(open_image(path, options->offset, &access, &handle->image, cause));
    TRY(image_unlock(handle->image, &secret, cause));
    const struct volume_options volume = {
        .read_only = access == IMAGE_READ,
        .background = true,
        .no_acls = true,
        .transient_times = true,
        .memory = (size_t)min_u64(options->memory, SIZE_MAX / 2),
        .expect_root = options->flags & RBSTFS_OPEN_EXPECT_ROOT ? options->root : NULL,
        .on_failure = note_failure,
        .context = handle,
    };
    TRY(volume_open(&handle->image->medium, &volume, &handle->volume, cause));
    if (access == IMAGE_WRITE)
        TRY(image_settle_header(handle->image));
    *result = TAKE(handle);
    return 0;
}

int rbstfs_open(const char *path, const struct rbstfs_secret *secret,
                const struct rbstfs_open_options *options, struct rbstfs **volume)
{
    REQUIRE(volume);
    *volume = NULL;
    REQUIRE(path && secret && secret->bytes);
    struct rbstfs_open_options ours;
    TRY(api_struct_in(&ours, sizeof ours, options, OPEN_OPTIONS_BYTES));
    TRY(api_check_flags(ours.flags, RBSTFS_OPEN_READ_ONLY | RBSTFS_OPEN_EXPECT_ROOT));
    if (ours.memory && ours.memory < MEMORY_MIN)
        return api_fail(RBSTFS_INVALID, "the memory is too small: the least is 8 MiB");
    struct cause cause = {0};
    return api_result(open_handle(path, secret, &ours, volume, &cause), path, &cause);
}

int rbstfs_close(struct rbstfs *volume)
{
    if (!volume)
        return 0;
    int result = volume_close(TAKE(volume->volume));
    handle_free(volume);
    return api_result(result, NULL, NULL);
}
