#include "fs/cli/secrets/mistakes.h"

#include "crypto/secret.h"

#include <fcntl.h>
#include <string.h>
#include <sys/stat.h>

#define ARMOUR_START "-----BEGIN "

enum { SECRET_CHARACTERS_MIN = 8 };

static int unlocks_header(void *header, const struct secret *secret, struct cause *cause)
{
    uint8_t opener[CRYPTO_WRAPPED_SIZE];
    CLEANUP(secret_free_at) uint8_t *master = secret_alloc(CRYPTO_KEY_SIZE);
    return master ? header_unlock(header, secret, master, opener, cause) : -ENOMEM;
}

int secret_opens(const struct secret *secret, const struct image *image)
{
    struct header header = image->header;
    int result = secret_try(secret, unlocks_header, &header, NULL);
    return result == -ERR_WRONG_SECRET ? 0 : result < 0 ? result : 1;
}

/* A pipe has no more to give, and opening it again would wait for a writer. */
static bool is_regular_passfile(const struct sourced_secret *given)
{
    struct stat status;
    return given->source == secret_from_passfile && strcmp(given->where, "-") != 0 &&
           stat(given->where, &status) == 0 && S_ISREG(status.st_mode);
}

int secret_opens_otherwise(const struct sourced_secret *given, const struct image *image)
{
    CLEANUP(secret_forget) struct secret other = {0};
    struct text_input text = {-1, given->secret->bytes, given->secret->size};
    int result = -ENODATA;
    if (given->source == secret_from_keyfile)
        result = passphrase_read(&text, &other, NULL);
    else if (is_regular_passfile(given))
        result = secret_from_keyfile(given->where, &other, NULL);
    if (result < 0)
        return result == -ENOMEM ? result : 0;
    return secret_equal(&other, given->secret) ? 0 : secret_opens(&other, image);
}

/* Whether a file has anything but white space after its first line. */
static bool has_more_lines(const char *path)
{
    AUTO_CLOSE int fd = open(path, O_RDONLY | O_CLOEXEC);
    struct text_input input = {.fd = fd};
    for (bool first_line = true; fd >= 0;) {
        int point = text_read_point(&input);
        if (point < 0 || point == TEXT_END)
            return point == -EILSEQ;
        if (!first_line && point > ' ')
            return true;
        first_line &= point != '\n' && point != '\r';
    }
    return false;
}

static size_t count_characters(const struct secret *secret)
{
    size_t count = 0;
    for (size_t i = 0; i < secret->size; i++)
        count += !secret->typed || (secret->bytes[i] & 0xc0) != 0x80;
    return count;
}

void warn_of_weak_secret(const struct cli *cli, const struct sourced_secret *given,
                         const char *prefix)
{
    /* Password managers print notes after the passphrase, so from a command or a pipe more lines
     * are no sign of a mistake. */
    const struct secret *secret = given->secret;
    bool is_armour = secret->typed && secret->size > strlen(ARMOUR_START) &&
                     memcmp(secret->bytes, ARMOUR_START, strlen(ARMOUR_START)) == 0;
    if (is_armour || (is_regular_passfile(given) && has_more_lines(given->where)))
        cli_warn(cli,
                 "warning: only the first line is the new passphrase, and in a file of keys that "
                 "line is no secret; %s uses all of a file",
                 *prefix ? "--new-keyfile, like --keyfile," : "--keyfile");
    else if (count_characters(secret) < SECRET_CHARACTERS_MIN)
        cli_warn(cli,
                 "warning: the new %s has fewer than %d %s, so whoever gets the image can guess it",
                 secret->typed ? "passphrase" : "key file", SECRET_CHARACTERS_MIN,
                 secret->typed ? "characters" : "bytes");
}
