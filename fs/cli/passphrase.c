#include "fs/cli/passphrase.h"

#include "crypto/secret.h"
#include "fs/util/cleanup.h"

#include <ctype.h>
#include <errno.h>
#include <string.h>
#include <utf8proc.h>

enum {
    LINE_BYTES = PASSPHRASE_BYTES_MAX + 4,
    DECOMPOSED_POINTS = 4 * LINE_BYTES,
};

static int read_line(struct text_input *input, uint8_t line[LINE_BYTES])
{
    for (ssize_t size = 0; size <= PASSPHRASE_BYTES_MAX;) {
        int point = text_read_point(input);
        TRY(point);
        if (point == TEXT_END || point == '\n' || point == '\r')
            return (int)size;
        size += utf8proc_encode_char(point, line + size);
    }
    return -E2BIG;
}

int passphrase_read(struct text_input *input, struct secret *secret, struct cause *cause)
{
    CLEANUP(secret_free_at) uint8_t *line = secret_alloc(LINE_BYTES);
    utf8proc_int32_t *points = secret_alloc((DECOMPOSED_POINTS + 1) * sizeof *points);
    *secret = (struct secret){.bytes = (uint8_t *)points};
    if (!line || !points)
        return -ENOMEM;

    int size = read_line(input, line);
    if (size == 0)
        return cause_set(cause, -ENODATA, "the passphrase is empty");
    if (size == -E2BIG)
        return cause_set(cause, size, "the passphrase is longer than %u bytes; use --keyfile",
                         PASSPHRASE_BYTES_MAX);
    if (size == -EILSEQ)
        return cause_set(cause, size,
                         "the passphrase is not valid UTF-8 or UTF-16 text; convert it from its "
                         "legacy code page, or use --keyfile for raw bytes");
    TRY(size);

    const utf8proc_option_t nfc = UTF8PROC_STABLE | UTF8PROC_COMPOSE;
    utf8proc_ssize_t count = utf8proc_decompose(line, size, points, DECOMPOSED_POINTS, nfc);
    if (count < 0 || count > DECOMPOSED_POINTS)
        return -EILSEQ;
    count = utf8proc_reencode(points, count, nfc);
    secret->size = (size_t)count;
    return count < 0 ? -EILSEQ : 0;
}

/* Control characters come from stray cursor keys, or from UTF-16 that could not be recognised. */
int passphrase_check_typable(const struct secret *secret, struct cause *cause)
{
    for (size_t i = 0; i < secret->size; i++) {
        uint8_t byte = secret->bytes[i];
        if ((byte < ' ' && byte != '\t') || byte == 0x7f)
            return cause_set(cause, -EILSEQ,
                             "the new passphrase has a control character; save it as UTF-8 text, "
                             "or use a key file for raw bytes");
    }
    return 0;
}

/* Word processors turn hyphens into dashes, and spaces into other spaces. */
static bool is_separator(int point)
{
    utf8proc_category_t category = utf8proc_category(point);
    return category == UTF8PROC_CATEGORY_PD || category == UTF8PROC_CATEGORY_ZS ||
           (point < 0x80 && isspace(point));
}

int recovery_key_read(struct text_input *input, struct secret *secret, struct cause *cause)
{
    *secret = (struct secret){secret_alloc(CRYPTO_KEY_SIZE), CRYPTO_KEY_SIZE, .is_master = true};
    if (!secret->bytes)
        return -ENOMEM;
    unsigned digits = 0;
    for (unsigned points = 0; points <= PASSPHRASE_BYTES_MAX; points++) {
        int point = text_read_point(input);
        if (point == TEXT_END && digits == 2 * CRYPTO_KEY_SIZE)
            return 0;
        if (point < 0 && point != -EILSEQ)
            return point;
        if (point < 0 || point == TEXT_END)
            break;
        if (is_separator(point))
            continue;
        if (point >= 0x80 || !isxdigit(point) || digits == 2 * CRYPTO_KEY_SIZE)
            break;
        uint8_t *byte = &secret->bytes[digits++ / 2];
        *byte = (uint8_t)(*byte << 4 | (isdigit(point) ? point - '0' : tolower(point) - 'a' + 10));
    }
    return cause_set(cause, -EINVAL,
                     "not a recovery key, which is 64 hexadecimal digits with nothing but hyphens "
                     "and white space between them");
}

int keyfile_read(int fd, struct secret *secret, struct cause *cause)
{
    *secret = (struct secret){0};
    for (size_t capacity = 0; secret->size <= KEYFILE_BYTES_MAX;) {
        if (secret->size == capacity) {
            capacity = min_u64(8 * capacity + 2048, KEYFILE_BYTES_MAX + 1);
            uint8_t *larger = secret_alloc(capacity);
            if (!larger)
                return -ENOMEM;
            if (secret->bytes)
                memcpy(larger, secret->bytes, secret->size);
            secret_free(secret->bytes);
            secret->bytes = larger;
        }
        ssize_t got =
            TEMP_FAILURE_RETRY(read(fd, secret->bytes + secret->size, capacity - secret->size));
        if (got < 0)
            return -errno;
        if (got == 0)
            return secret->size ? 0 : cause_set(cause, -ENODATA, "the key file is empty");
        secret->size += (size_t)got;
    }
    return cause_set(cause, -E2BIG, "the key file is larger than %u MiB", KEYFILE_BYTES_MAX >> 20);
}
