/* The input is text: shares one after another, a recovery key, and a passphrase in every form. As
 * a fuzzer cannot make a checksum hold, it is then also taken as the bytes of shares. */
#include "fs/secret/passphrase.h"
#include "fs/secret/printed_key.h"
#include "tests/fuzz/fuzz.h"

#include <sys/mman.h>

static struct text_input rewound(int fd)
{
    CHECK(lseek(fd, 0, SEEK_SET) == 0);
    return (struct text_input){.fd = fd};
}

static void join(const struct share_set *set)
{
    uint8_t master[CRYPTO_KEY_SIZE];
    if (set->count)
        CHECK((share_set_join(set, master, NULL) == 0) == (set->count >= set->needed));
}

static void read_secrets(int fd)
{
    struct text_input input = rewound(fd);
    struct secret secret;
    recovery_key_read(&input, &secret, NULL);
    secret_forget(&secret);

    input = rewound(fd);
    if (passphrase_read(&input, &secret, NULL) == 0) {
        printed_key_advice(&secret);
        passphrase_check_new(&secret, NULL);
    }
    secret_forget(&secret);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    AUTO_CLOSE int fd = memfd_create("text", 0);
    CHECK(write(fd, data, size) == (ssize_t)size);
    read_secrets(fd);

    struct text_input input = rewound(fd);
    struct share_set set = {0};
    struct cause cause = {""};
    while (share_read(&input, size % 2, &set, &cause) == 0)
        continue;
    CHECK(cause.text[0]);
    join(&set);

    set = (struct share_set){0};
    for (size_t at = 0; at + SHARE_BYTES <= size; at += SHARE_BYTES)
        share_set_add(&set, data + at, NULL);
    join(&set);
    return 0;
}
