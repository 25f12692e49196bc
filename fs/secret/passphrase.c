#include "fs/secret/passphrase.h"

#include "crypto/secret.h"
#include "fs/util/cleanup.h"

#include <errno.h>
#include <string.h>
#include <utf8proc.h>

enum { LINE_BYTES = PASSPHRASE_BYTES_MAX + 4 };

static int read_line(struct text_input *input, uint8_t line[LINE_BYTES])
{
    for (ssize_t size = 0; size <= (ssize_t)PASSPHRASE_BYTES_MAX;) {
        int point = text_read_point(input);
        TRY(point);
        if (point == TEXT_END || point == '\n' || point == '\r')
            return (int)size;
        size += utf8proc_encode_char(point, line + size);
    }
    return -E2BIG;
}

/* Makes a secret of one form of a text, and keeps the text behind it. */
static int normalize(const uint8_t *text, size_t size, unsigned form, struct secret *secret)
{
    uint8_t *room = secret_alloc(nfc_room(size) + size);
    *secret = (struct secret){.bytes = room};
    if (!room)
        return -ENOMEM;
    int length = nfc_normalize(text, size, form, room);
    TRY(length);
    secret->size = (size_t)length;
    secret->typed = memcpy(room + nfc_room(size), text, size);
    secret->typed_size = size;
    return 0;
}

int passphrase_read(struct text_input *input, struct secret *secret, struct cause *cause)
{
    *secret = (struct secret){0};
    CLEANUP(secret_free_at) uint8_t *line = secret_alloc(LINE_BYTES);
    if (!line)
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
    return normalize(line, (size_t)size, 0, secret);
}

void secret_forget(struct secret *secret)
{
    secret_free(secret->bytes);
    *secret = (struct secret){0};
}

bool secret_equal(const struct secret *a, const struct secret *b)
{
    return a->size == b->size && crypto_equal(a->bytes, b->bytes, a->size);
}

/* The distinct secrets that a passphrase may have become. The first is what passphrase_read gives.
 * Other kinds of secret have none. */
struct passphrase_forms {
    size_t count;
    struct secret all[NFC_FORMS];
};

static void passphrase_forms_forget(struct passphrase_forms *forms)
{
    for (size_t i = 0; i < NFC_FORMS; i++)
        secret_forget(&forms->all[i]);
}

static int passphrase_forms_make(const struct secret *secret, struct passphrase_forms *forms)
{
    *forms = (struct passphrase_forms){0};
    for (unsigned form = 0; secret->typed && form < NFC_FORMS; form++) {
        struct secret *next = &forms->all[forms->count];
        TRY(normalize(secret->typed, secret->typed_size, form, next));
        const struct secret *same = forms->all;
        while (!secret_equal(same, next))
            same++;
        if (same == next)
            forms->count++;
        else
            secret_forget(next);
    }
    return 0;
}

int secret_try(const struct secret *secret, secret_test *test, void *context, struct cause *cause)
{
    int result = test(context, secret, cause);
    if (result != -ERR_WRONG_SECRET)
        return result;
    CLEANUP(passphrase_forms_forget) struct passphrase_forms forms = {0};
    TRY(passphrase_forms_make(secret, &forms));
    for (size_t i = 1; i < forms.count && result == -ERR_WRONG_SECRET; i++)
        result = test(context, &forms.all[i], cause);
    return result;
}

static int check_point(int32_t point, struct cause *cause)
{
    /* These come from stray cursor keys, or from UTF-16 that could not be recognised. */
    if ((point < ' ' && point != '\t') || point == 0x7f)
        return cause_set(cause, -EILSEQ,
                         "the new passphrase has a control character; save it as UTF-8 text, "
                         "or use a key file for raw bytes");
    if (utf8proc_category(point) == UTF8PROC_CATEGORY_CN)
        return cause_set(cause, -EILSEQ,
                         "the new passphrase has a character that is unassigned in Unicode %s, so "
                         "another system might read it differently; leave it out, or use a key "
                         "file",
                         utf8proc_unicode_version());
    return 0;
}

int passphrase_check_new(const struct secret *secret, struct cause *cause)
{
    for (size_t at = 0; at < secret->typed_size;) {
        int32_t point;
        at += (size_t)utf8proc_iterate(secret->typed + at,
                                       (utf8proc_ssize_t)(secret->typed_size - at), &point);
        TRY(check_point(point, cause));
    }
    CLEANUP(passphrase_forms_forget) struct passphrase_forms forms = {0};
    TRY(passphrase_forms_make(secret, &forms));
    if (forms.count > 1)
        return cause_set(cause, -EILSEQ,
                         "the new passphrase has rare characters that systems normalise in "
                         "different ways; leave them out, or use a key file");
    return 0;
}

static int keyfile_check_size(size_t size, struct cause *cause)
{
    if (size > KEYFILE_BYTES_MAX)
        return cause_set(cause, -E2BIG, "the key file is larger than %u MiB",
                         KEYFILE_BYTES_MAX >> 20);
    return size ? 0 : cause_set(cause, -ENODATA, "the key file is empty");
}

int keyfile_copy(const void *bytes, size_t size, struct secret *secret, struct cause *cause)
{
    *secret = (struct secret){0};
    TRY(keyfile_check_size(size, cause));
    *secret = (struct secret){secret_alloc(size), size};
    if (!secret->bytes)
        return -ENOMEM;
    memcpy(secret->bytes, bytes, size);
    return 0;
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
            break;
        secret->size += (size_t)got;
    }
    return keyfile_check_size(secret->size, cause);
}
