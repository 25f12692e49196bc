#include "crypto/digest.h"

#include <errno.h>
#include <openssl/evp.h>
#include <stdlib.h>

struct hasher {
    EVP_MD *sha256;
    EVP_MD_CTX *context;
};

struct hasher *hasher_new(void)
{
    struct hasher *hasher = malloc(sizeof *hasher);
    if (!hasher)
        return NULL;
    *hasher = (struct hasher){EVP_MD_fetch(NULL, "SHA256", NULL), EVP_MD_CTX_new()};
    if (hasher->sha256 && hasher->context)
        return hasher;
    hasher_free(hasher);
    return NULL;
}

void hasher_free(struct hasher *hasher)
{
    if (!hasher)
        return;
    EVP_MD_CTX_free(hasher->context);
    EVP_MD_free(hasher->sha256);
    free(hasher);
}

int hasher_start(struct hasher *hasher)
{
    return EVP_DigestInit_ex2(hasher->context, hasher->sha256, NULL) ? 0 : -EIO;
}

int hasher_add(struct hasher *hasher, const uint8_t *data, size_t size)
{
    return EVP_DigestUpdate(hasher->context, data, size) ? 0 : -EIO;
}

int hasher_finish(struct hasher *hasher, uint8_t out[DIGEST_SIZE])
{
    return EVP_DigestFinal_ex(hasher->context, out, NULL) ? 0 : -EIO;
}
