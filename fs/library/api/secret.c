/* A caller's secret, read by the rules that the command applies to a file. */
#include "crypto/secret.h"
#include "fs/library/api/handle.h"
#include "fs/secret/passphrase.h"
#include "fs/secret/printed_key.h"

#include <ctype.h>

int rbstfs_protect_process(void)
{
    int result = crypto_protect_process();
    if (result == -EALREADY)
        return api_fail(RBSTFS_INVALID, "OpenSSL is in use already, so its keys cannot be locked");
    return api_result(result, NULL, NULL);
}

static int read_shares(struct text_input *input, struct secret *secret, struct cause *cause)
{
    *secret = (struct secret){secret_alloc(CRYPTO_KEY_SIZE), CRYPTO_KEY_SIZE, .is_master = true};
    CLEANUP(secret_free_at) struct share_set *set = secret_alloc(sizeof *set);
    if (!secret->bytes || !set)
        return -ENOMEM;
    while (input->bytes_left && isspace(input->bytes[input->bytes_left - 1]))
        input->bytes_left--;
    do
        TRY(share_read(input, true, set, cause));
    while (input->bytes_left);
    return share_set_join(set, secret->bytes, cause);
}

int api_secret_read(const struct rbstfs_secret *given, struct secret *secret, struct cause *cause)
{
    struct text_input input = {.fd = -1, .bytes = given->bytes, .bytes_left = given->size};
    switch (given->kind) {
    case RBSTFS_PASSPHRASE:
        return passphrase_read(&input, secret, cause);
    case RBSTFS_KEY_FILE:
        return keyfile_copy(given->bytes, given->size, secret, cause);
    case RBSTFS_RECOVERY_KEY:
        return recovery_key_read(&input, secret, cause);
    case RBSTFS_SHARES:
        return read_shares(&input, secret, cause);
    default:
        return cause_set(cause, -EINVAL, "unknown kind of secret %d", given->kind);
    }
}
