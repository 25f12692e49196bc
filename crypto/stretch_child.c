/* Argon2id in a process of its own. It stands apart so that a library can leave out fork. */
#include "crypto/stretch.h"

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

static int stretch_in_child(const struct kdf_cost *cost, const uint8_t *secret, size_t size,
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
        answer->result = stretch_here(cost, secret, size, salt, answer->key);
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

void crypto_stretch_in_children(void)
{
    stretch_choose(stretch_in_child);
}
