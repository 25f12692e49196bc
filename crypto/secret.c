#include "crypto/secret.h"

#include <errno.h>
#include <openssl/crypto.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>

enum {
    PREFIX_BYTES = 64, /* holds the mapping's size, and keeps what follows on a cache line */
    KEY_SCHEDULE_BYTES = 240,
};

/* The allocation hooks take no context. */
static _Thread_local bool locking_all;

void secret_lock_library(bool all)
{
    locking_all = all;
}

/* OpenSSL does not say which of its blocks hold a key, so lock all that could. */
static bool may_hold_key(size_t size)
{
    return locking_all || size >= KEY_SCHEDULE_BYTES;
}

static void *lock_block(void *block, size_t size)
{
    if (block && may_hold_key(size))
        mlock(block, size);
    return block;
}

static void *library_malloc(size_t size, const char *file, int line)
{
    (void)file;
    (void)line;
    return may_hold_key(size) ? lock_block(calloc(1, size), size) : malloc(size);
}

static void *library_realloc(void *old, size_t size, const char *file, int line)
{
    (void)file;
    (void)line;
    return lock_block(realloc(old, size), size);
}

int crypto_protect_process(void)
{
    if (setrlimit(RLIMIT_CORE, &(struct rlimit){0, 0}) < 0 || prctl(PR_SET_DUMPABLE, 0) < 0)
        return -errno;
    return CRYPTO_set_mem_functions(library_malloc, library_realloc, NULL) ? 0 : -EALREADY;
}

void *secret_alloc(size_t size)
{
    if (size > SIZE_MAX / 2)
        return NULL;
    size += PREFIX_BYTES;
    void *mapping = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (mapping == MAP_FAILED)
        return NULL;
    madvise(mapping, size, MADV_DONTDUMP);
    mlock(mapping, size);
    *(size_t *)mapping = size;
    return (uint8_t *)mapping + PREFIX_BYTES;
}

void secret_free(void *secret)
{
    if (!secret)
        return;
    void *mapping = (uint8_t *)secret - PREFIX_BYTES;
    size_t size = *(size_t *)mapping;
    explicit_bzero(mapping, size);
    munmap(mapping, size);
}
