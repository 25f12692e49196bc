#include "crypto/digest.h"

#include <errno.h>
#include <openssl/evp.h>
#include <stdlib.h>

struct digest {
    EVP_MD *sha256;
    EVP_MD_CTX *context;
};

struct digest *digest_new(void)
{
    struct digest *digest = malloc(sizeof *digest);
    if (!digest)
        return NULL;
    *digest = (struct digest){EVP_MD_fetch(NULL, "SHA256", NULL), EVP_MD_CTX_new()};
    if (digest->sha256 && digest->context)
        return digest;
    digest_free(digest);
    return NULL;
}

void digest_free(struct digest *digest)
{
    if (!digest)
        return;
    EVP_MD_CTX_free(digest->context);
    EVP_MD_free(digest->sha256);
    free(digest);
}

int digest_start(struct digest *digest)
{
    return EVP_DigestInit_ex2(digest->context, digest->sha256, NULL) ? 0 : -EIO;
}

int digest_add(struct digest *digest, const uint8_t *data, size_t size)
{
    return EVP_DigestUpdate(digest->context, data, size) ? 0 : -EIO;
}

int digest_finish(struct digest *digest, uint8_t out[DIGEST_SIZE])
{
    return EVP_DigestFinal_ex(digest->context, out, NULL) ? 0 : -EIO;
}
