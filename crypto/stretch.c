/* Argon2id, in a process of its own. */
#include "crypto/master.h"

#include <argon2.h>
#include <errno.h>
#include <signal.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

/* Shared with the child. */
struct answer {
    int result;
    uint8_t key[CRYPTO_KEY_SIZE];
};

static int blocks_alloc(uint8_t **blocks, size_t size)
{
    void *mapping = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    *blocks = mapping == MAP_FAILED ? NULL : mapping;
    if (!*blocks)
        return ARGON2_MEMORY_ALLOCATION_ERROR;
    madvise(mapping, size, MADV_HUGEPAGE);
    mlock2(mapping, size, MLOCK_ONFAULT);
    return ARGON2_OK;
}

/* The library has wiped them. */
static void blocks_free(uint8_t *blocks, size_t size)
{
    munmap(blocks, size);
}

static int argon2id(const struct kdf_cost *cost, const uint8_t *secret, size_t size,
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
    struct answer *answer =
        mmap(NULL, sizeof *answer, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    if (answer == MAP_FAILED)
        return -ENOMEM;
    mlock(answer, sizeof *answer);
    answer->result = -ENOMEM; /* stands if the child is killed */

    pid_t child = fork();
    if (child == 0) {
        /* It shares the image's lock, which must not outlive the caller. */
        prctl(PR_SET_PDEATHSIG, SIGKILL);
        answer->result = argon2id(cost, secret, size, salt, answer->key);
        _exit(0);
    }
    if (child < 0)
        answer->result = -errno;
    while (child > 0 && waitpid(child, NULL, 0) < 0 && errno == EINTR)
        continue;

    int result = answer->result;
    memcpy(key, answer->key, CRYPTO_KEY_SIZE);
    explicit_bzero(answer, sizeof *answer);
    munmap(answer, sizeof *answer);
    return result;
}
