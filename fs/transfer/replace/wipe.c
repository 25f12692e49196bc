#include "fs/transfer/replace/wipe.h"

#include "crypto/secret.h"
#include "fs/store/store.h"
#include "fs/transfer/tree/host.h"

#include <fcntl.h>
#include <sys/stat.h>

enum { BLOCK_BYTES = 1 << 20 };

int keys_throwaway(struct keys **keys)
{
    CLEANUP(secret_free_at) uint8_t *master = secret_alloc(CRYPTO_KEY_SIZE);
    if (!master)
        return -ENOMEM;
    TRY(crypto_random(master, CRYPTO_KEY_SIZE));
    return keys_derive(master, keys);
}

int wipe_file(int fd, const struct progress *progress)
{
    struct stat status;
    TRY(host_result(fstat(fd, &status)));
    /* A device may have asked for direct I/O, which a file of any length does not allow. */
    TRY(host_result(fcntl(fd, F_SETFL, 0)));
    CLEANUP(keys_free_at) struct keys *keys = NULL;
    TRY(keys_throwaway(&keys));
    AUTO_FREE uint8_t *noise = malloc(BLOCK_BYTES);
    if (!noise)
        return -ENOMEM;

    for (off_t at = 0, block = 0; at < status.st_size; block += BLOCK_BYTES) {
        crypto_filler(keys, 0, block, noise, BLOCK_BYTES);
        ssize_t written = pwrite(fd, noise, min_u64(BLOCK_BYTES, status.st_size - at), at);
        TRY(host_result(written));
        at += written;
        progress_show(progress, "wiping", at, status.st_size);
    }
    return host_result(fdatasync(fd));
}
