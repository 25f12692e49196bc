/* Argon2id. */
#include "crypto/stretch.h"

#include <argon2.h>
#include <errno.h>
#include <sys/mman.h>

/* Set at most once, as a program starts. */
static stretch_function *chosen = stretch_here;

static int blocks_alloc(uint8_t **blocks, size_t size)
{
    void *mapping = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    *blocks = mapping == MAP_FAILED ? NULL : mapping;
    if (!*blocks)
        return ARGON2_MEMORY_ALLOCATION_ERROR;
    madvise(mapping, size, MADV_HUGEPAGE);
    madvise(mapping, size, MADV_DONTDUMP);
    mlock2(mapping, size, MLOCK_ONFAULT);
    return ARGON2_OK;
}

/* The library has wiped them. */
static void blocks_free(uint8_t *blocks, size_t size)
{
    munmap(blocks, size);
}

int stretch_here(const struct kdf_cost *cost, const uint8_t *secret, size_t size,
                 const uint8_t *salt, uint8_t *key)
{
    /* Threads do not change the result, and cost more than they save on a few blocks. */
    bool threaded = cost->memory_kib >= 8192;
    argon2_context context = {
        .out = key,
        .outlen = CRYPTO_KEY_SIZE,
        .pwd = (uint8_t *)secret,
        .pwdlen = (uint32_t)size,
        .salt = (uint8_t *)salt,
        .saltlen = CRYPTO_SALT_SIZE,
        .t_cost = cost->passes,
        .m_cost = cost->memory_kib,
        .lanes = cost->lanes,
        .threads = threaded ? cost->lanes : 1,
        .version = ARGON2_VERSION_13,
        .allocate_cbk = blocks_alloc,
        .free_cbk = blocks_free,
    };
    int status = argon2id_ctx(&context);
    if (status == ARGON2_MEMORY_ALLOCATION_ERROR || status == ARGON2_THREAD_FAIL)
        return -ENOMEM;
    return status == ARGON2_OK ? 0 : -EINVAL;
}

int crypto_stretch(const struct kdf_cost *cost, const uint8_t *secret, size_t size,
                   const uint8_t salt[CRYPTO_SALT_SIZE], uint8_t key[CRYPTO_KEY_SIZE])
{
    return chosen(cost, secret, size, salt, key);
}

void stretch_choose(stretch_function *function)
{
    chosen = function;
}
