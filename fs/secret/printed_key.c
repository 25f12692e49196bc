#include "fs/secret/printed_key.h"

#include "crypto/secret.h"
#include "fs/util/cleanup.h"

#include <ctype.h>
#include <errno.h>
#include <string.h>
#include <utf8proc.h>

#define SHARE_WORD "share"

enum {
    GROUP_DIGITS = 8,
    KEY_DIGITS = 2 * CRYPTO_KEY_SIZE,
    SHARE_DIGITS = 2 * SHARE_BYTES,
    SHARE_HEAD_BYTES = 2, /* its number and the number needed, which are a group each */
    WORD_LETTERS = sizeof SHARE_WORD - 1,
    POINTS_MAX = 4096,
};

static const char hex_digits[] = "0123456789abcdef";

/* Printing */

/* Writes groups of digits, each with a hyphen after it, and returns the end. */
static char *put_groups(char *out, const uint8_t *bytes, size_t size, size_t group_bytes)
{
    for (size_t i = 0; i < size; i++) {
        *out++ = hex_digits[bytes[i] >> 4];
        *out++ = hex_digits[bytes[i] & 0xf];
        if ((i + 1) % group_bytes == 0)
            *out++ = '-';
    }
    return out;
}

int recovery_key_print(FILE *out, const uint8_t master[CRYPTO_KEY_SIZE])
{
    CLEANUP(secret_free_at) char *line = secret_alloc(PRINTED_KEY_BYTES);
    if (!line)
        return -ENOMEM;
    char *end = put_groups(line, master, CRYPTO_KEY_SIZE, GROUP_DIGITS / 2);
    end[-1] = '\n';
    fwrite(line, 1, (size_t)(end - line), out);
    return 0;
}

int split_make(struct split *split, const uint8_t master[CRYPTO_KEY_SIZE])
{
    split->lines = secret_alloc(split->count * sizeof *split->lines);
    CLEANUP(secret_free_at) uint8_t *shares = secret_alloc((size_t)split->count * SHARE_BYTES);
    if (!split->lines || !shares)
        return -ENOMEM;
    TRY(share_split(master, split->needed, split->count, shares));
    for (size_t i = 0; i < split->count; i++) {
        const uint8_t *share = shares + i * SHARE_BYTES;
        char *end = put_groups(stpcpy(split->lines[i], SHARE_WORD "-"), share, SHARE_HEAD_BYTES, 1);
        end = put_groups(end, share + SHARE_HEAD_BYTES, SHARE_BYTES - SHARE_HEAD_BYTES,
                         GROUP_DIGITS / 2);
        end[-1] = '\0';
    }
    return 0;
}

void split_forget(struct split *split)
{
    secret_free(TAKE(split->lines));
}

/* Reading */

/* What matters of a text: no separators, and small letters. Anything beyond ASCII is a '?'. */
struct typed {
    size_t size;
    char text[PRINTED_KEY_BYTES];
};

/* Word processors turn hyphens into dashes, and spaces into other spaces. */
static bool is_separator(int point)
{
    utf8proc_category_t category = utf8proc_category(point);
    return category == UTF8PROC_CATEGORY_PD || category == UTF8PROC_CATEGORY_ZS ||
           (point < 0x80 && isspace(point));
}

static void typed_add(struct typed *typed, int point)
{
    if (!is_separator(point) && typed->size < sizeof typed->text - 1)
        typed->text[typed->size++] = (char)(point < 0x80 ? tolower(point) : '?');
}

/* Reads to the end of the input, or of the first line after which there are `enough` characters.
 * After any other line it shows `prompt`, unless that is NULL. */
static int typed_read(struct text_input *input, size_t enough, const char *prompt,
                      struct typed *typed)
{
    for (unsigned points = 0; points <= POINTS_MAX; points++) {
        int point = text_read_point(input);
        if (point == -EILSEQ)
            break;
        TRY(point);
        bool ends_line = point == '\n' || point == '\r';
        if (point == TEXT_END || (ends_line && typed->size >= enough))
            return 0;
        if (ends_line && prompt)
            input->prompt(prompt);
        typed_add(typed, point);
    }
    typed_add(typed, '?');
    return 0;
}

static bool is_recovery_key(const struct typed *typed)
{
    return typed->size == KEY_DIGITS && strspn(typed->text, hex_digits) == KEY_DIGITS;
}

static bool starts_as_share(const struct typed *typed)
{
    return strncmp(typed->text, SHARE_WORD, WORD_LETTERS) == 0;
}

static void parse_digits(const char *digits, uint8_t *bytes, size_t size)
{
    for (size_t i = 0; i < 2 * size; i++)
        bytes[i / 2] = (uint8_t)(bytes[i / 2] << 4 | (strchr(hex_digits, digits[i]) - hex_digits));
}

int recovery_key_read(struct text_input *input, struct secret *secret, struct cause *cause)
{
    *secret = (struct secret){secret_alloc(CRYPTO_KEY_SIZE), CRYPTO_KEY_SIZE, .is_master = true};
    CLEANUP(secret_free_at) struct typed *typed = secret_alloc(sizeof *typed);
    if (!secret->bytes || !typed)
        return -ENOMEM;
    TRY(typed_read(input, SIZE_MAX, NULL, typed));
    if (starts_as_share(typed))
        return cause_set(cause, -EINVAL, "not a recovery key, but a share, which needs --share");
    if (!is_recovery_key(typed))
        return cause_set(cause, -EINVAL,
                         "not a recovery key, which is 64 hexadecimal digits with nothing but "
                         "hyphens and white space between them");
    parse_digits(typed->text, secret->bytes, CRYPTO_KEY_SIZE);
    return 0;
}

/* The group of a printed share in which a digit stands, counting from 1. */
static size_t group_of(size_t digit)
{
    size_t head = (size_t)2 * SHARE_HEAD_BYTES;
    return 1 + (digit < head ? digit / 2 : SHARE_HEAD_BYTES + (digit - head) / GROUP_DIGITS);
}

static int check_spelling(const struct typed *typed, struct cause *cause)
{
    if (typed->size == 0)
        return cause_set(cause, -EINVAL, "the share is empty");
    if (is_recovery_key(typed))
        return cause_set(cause, -EINVAL,
                         "not a share, but a recovery key, which needs --recovery-keyfile");
    if (!starts_as_share(typed))
        return cause_set(cause, -EINVAL,
                         "not a share, or a typing mistake: one starts with the word '" SHARE_WORD
                         "', and has nothing before it");
    const char *digits = typed->text + WORD_LETTERS;
    size_t count = strspn(digits, hex_digits);
    /* A share that is too short is read on into the next. */
    const char *next = strstr(digits, SHARE_WORD);
    if (next && count == SHARE_DIGITS)
        return cause_set(cause, -EINVAL,
                         "there is more than one share here; give each a file and a --share");
    bool has_other = digits[count] && digits + count != next;
    if (has_other && count >= SHARE_DIGITS)
        return cause_set(cause, -EINVAL, "there is other text after the share");
    if (has_other)
        return cause_set(cause, -EINVAL,
                         "a typing mistake in group %zu of the share's digits: only 0 to 9 and "
                         "a to f occur",
                         group_of(count));
    if (count != SHARE_DIGITS)
        return cause_set(cause, -EINVAL, "a typing mistake: the share has %zu digits, and needs %d",
                         count, SHARE_DIGITS);
    return 0;
}

/* Whether the checksum would hold with `digits[at]` and the digit after it replaced by `pair`. */
static bool holds_with(char *digits, size_t at, const char pair[2], uint8_t *share)
{
    const char before[2] = {digits[at], digits[at + 1]};
    memcpy(digits + at, pair, 2);
    parse_digits(digits, share, SHARE_BYTES);
    memcpy(digits + at, before, 2);
    return share_checksum_holds(share);
}

/* Looks for one wrong digit, or two that changed places. It only points: a share that was mended in
 * silence would stay wrong on its paper or in its file. */
static int locate_mistake(char *digits, uint8_t *share, struct cause *cause)
{
    for (size_t at = 0; at < SHARE_DIGITS; at++) {
        char next = digits[at + 1];
        bool found = next && holds_with(digits, at, (char[]){next, digits[at]}, share);
        for (const char *digit = hex_digits; *digit && !found; digit++)
            found = holds_with(digits, at, (char[]){*digit, next}, share);
        if (found)
            return cause_set(cause, -EINVAL, "a typing mistake in group %zu of the share's digits",
                             group_of(at));
    }
    return cause_set(cause, -EINVAL, "a typing mistake: the share does not match its checksum");
}

int share_read(struct text_input *input, bool more_follows, struct share_set *set,
               struct cause *cause)
{
    CLEANUP(secret_free_at) struct typed *typed = secret_alloc(sizeof *typed);
    CLEANUP(secret_free_at) uint8_t *share = secret_alloc(SHARE_BYTES);
    if (!typed || !share)
        return -ENOMEM;
    /* Someone who ends a line within the last group believes that the share is complete. */
    bool by_hand = more_follows && input->prompt;
    size_t enough = WORD_LETTERS + SHARE_DIGITS - (by_hand ? GROUP_DIGITS - 1 : 0);
    TRY(typed_read(input, more_follows ? enough : SIZE_MAX,
                   by_hand ? "The rest of this share: " : NULL, typed));
    TRY(check_spelling(typed, cause));
    parse_digits(typed->text + WORD_LETTERS, share, SHARE_BYTES);
    if (!share_checksum_holds(share))
        return locate_mistake(typed->text + WORD_LETTERS, share, cause);
    return share_set_add(set, share, cause);
}

/* NULL for a secret that cannot be a printed key. */
static struct typed *typed_from_secret(const struct secret *secret)
{
    if (secret->is_master || secret->size > POINTS_MAX)
        return NULL;
    struct typed *typed = secret_alloc(sizeof *typed);
    for (size_t i = 0; typed && i < secret->size; i++)
        typed_add(typed, secret->bytes[i] ? secret->bytes[i] : '?');
    return typed;
}

const char *printed_key_advice(const struct secret *secret)
{
    CLEANUP(secret_free_at) struct typed *typed = typed_from_secret(secret);
    if (!typed)
        return NULL;
    if (is_recovery_key(typed))
        return "a recovery key needs --recovery-keyfile";
    return check_spelling(typed, NULL) == 0 ? "a share needs --share" : NULL;
}

bool printed_key_reveals(const struct secret *secret, const uint8_t master[CRYPTO_KEY_SIZE])
{
    CLEANUP(secret_free_at) struct typed *typed = typed_from_secret(secret);
    if (!typed || !is_recovery_key(typed))
        return typed && check_spelling(typed, NULL) == 0;
    uint8_t *key = (uint8_t *)typed->text + KEY_DIGITS; /* locked, and not in use */
    parse_digits(typed->text, key, CRYPTO_KEY_SIZE);
    return crypto_equal(key, master, CRYPTO_KEY_SIZE);
}
