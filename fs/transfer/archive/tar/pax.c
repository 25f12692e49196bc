#include "fs/transfer/archive/tar/pax.h"

#include "fs/transfer/archive/charset.h"
#include "fs/util/cleanup.h"

#include <ctype.h>
#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#define XATTR_PREFIX "SCHILY.xattr."
#define XATTR_BASE64_PREFIX "LIBARCHIVE.xattr."

enum { BILLION = 1000000000, NUMBER_TEXT_SIZE = 48 };

static const char *const KEYS[PAX_KEYS] = {
    [PAX_PATH] = "path",
    [PAX_TARGET] = "linkpath",
    [PAX_CHARSET] = "hdrcharset",
    [PAX_SIZE] = "size",
    [PAX_UID] = "uid",
    [PAX_GID] = "gid",
    [PAX_MTIME] = "mtime",
    [PAX_CTIME] = "ctime",
    [PAX_MAJOR] = "SCHILY.devmajor",
    [PAX_MINOR] = "SCHILY.devminor",
    [PAX_ACL_ACCESS] = "SCHILY.acl.access",
    [PAX_ACL_DEFAULT] = "SCHILY.acl.default",
    [PAX_SPARSE_PATH] = "GNU.sparse.name",
    [PAX_SPARSE_SIZE] = "GNU.sparse.realsize",
    [PAX_SPARSE_VERSION] = "GNU.sparse.major",
    [PAX_SPARSE_REVISION] = "GNU.sparse.minor",
    [PAX_SPARSE_MAP] = "GNU.sparse.map",
    [PAX_VOLUME_OFFSET] = "GNU.volume.offset",
};

void pax_free(struct pax *pax)
{
    for (size_t key = 0; key < PAX_KEYS; key++)
        buffer_free(&pax->values[key]);
    buffer_free(&pax->xattrs);
    *pax = (struct pax){0};
}

/* Reading */

int64_t pax_take_digits(const char **text)
{
    int64_t value = isdigit((uint8_t) * *text) ? 0 : -1;
    for (; isdigit((uint8_t) * *text); ++*text) {
        if (__builtin_mul_overflow(value, 10, &value) ||
            __builtin_add_overflow(value, **text - '0', &value))
            return -1;
    }
    return value;
}

/* An attribute's name has its odd bytes spelt as %XX. */
static bool is_escape(const char *text)
{
    return text[0] == '%' && isxdigit((uint8_t)text[1]) && isxdigit((uint8_t)text[2]);
}

static void unescape(char *name)
{
    char *out = name;
    for (; *name; name++) {
        bool escaped = is_escape(name);
        *out++ = escaped ? (char)strtol((char[]){name[1], name[2], '\0'}, NULL, 16) : *name;
        name += escaped ? 2 : 0;
    }
    *out = '\0';
}

/* In place. Returns the new size. */
static size_t base64_decode(uint8_t *data, size_t size)
{
    static const char digits[] = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/";
    size_t decoded = 0;
    for (uint32_t i = 0, bits = 0, count = 0; i < size; i++) {
        const char *digit = memchr(digits, data[i], sizeof digits - 1);
        if (!digit)
            continue;
        bits = bits << 6 | (uint32_t)(digit - digits);
        if ((count += 6) >= 8)
            data[decoded++] = (uint8_t)(bits >> (count -= 8));
    }
    return decoded;
}

static int add_xattr(struct pax *pax, const char *name, struct rbst_bytes value)
{
    if (!xattr_is_portable(name) || pax->flaw)
        return 0;
    if (strlen(name) > NAME_BYTES_MAX || value.size > XATTR_VALUE_MAX)
        pax->flaw = "the name or value of an extended attribute is too long";
    else
        TRY(xattrs_put(&pax->xattrs, name, &value));
    if (pax->xattrs.size > XATTR_BYTES_MAX)
        pax->flaw = "its extended attributes exceed 128 KiB in all";
    return 0;
}

/* Version 0.0 of GNU's sparse format has a record for each number that 0.1 has in one list. */
static int extend_sparse_map(struct buffer *map, const uint8_t *number, size_t size)
{
    if (map->size)
        map->data[map->size - 1] = ',';
    write_bytes(map, number, size);
    write_uint(map, 0, 1);
    return write_end(map);
}

static char *after(char *key, const char *prefix)
{
    return strncmp(key, prefix, strlen(prefix)) == 0 ? key + strlen(prefix) : NULL;
}

static int add_record(struct pax *pax, char *key, uint8_t *value, size_t size)
{
    char *name = after(key, XATTR_BASE64_PREFIX);
    if (name)
        size = base64_decode(value, size);
    else
        name = after(key, XATTR_PREFIX);
    if (name) {
        unescape(name);
        return add_xattr(pax, name, (struct rbst_bytes){value, size});
    }
    if (strcmp(key, "RHT.security.selinux") == 0)
        return add_xattr(pax, "security.selinux", (struct rbst_bytes){value, size});
    if (strcmp(key, "GNU.sparse.offset") == 0 || strcmp(key, "GNU.sparse.numbytes") == 0)
        return extend_sparse_map(&pax->values[PAX_SPARSE_MAP], value, size);

    const char *usual = strcmp(key, "GNU.sparse.size") == 0 ? KEYS[PAX_SPARSE_SIZE] : key;
    for (size_t i = 0; i < PAX_KEYS; i++) {
        if (strcmp(usual, KEYS[i]) != 0)
            continue;
        size = bytes_trim(value, size);
        return memchr(value, '\0', size) ? -EINVAL : text_set(&pax->values[i], value, size);
    }
    return 0;
}

int pax_decode(struct pax *pax, const struct buffer *records)
{
    CLEANUP(buffer_free) struct buffer copy = {0};
    TRY(text_set(&copy, records->data, bytes_trim(records->data, records->size)));
    char *end = (char *)copy.data + copy.size - 1;
    for (char *record = (char *)copy.data, *next; record < end; record = next) {
        const char *space = record;
        int64_t length = pax_take_digits(&space);
        if (length <= space - record + 1 || length > end - record || *space != ' ')
            return -EINVAL;
        next = record + length;
        char *key = record + (space - record) + 1;
        char *value = memchr(key, '=', next - key);
        if (!value || next[-1] != '\n')
            return -EINVAL;
        *value++ = '\0';
        TRY(add_record(pax, key, (uint8_t *)value, next - 1 - value));
    }
    return 0;
}

const char *pax_text(const struct pax *pax, enum pax_key key)
{
    const char *text = (const char *)pax->values[key].data;
    if (!text)
        return pax->global ? pax_text(pax->global, key) : NULL;
    return *text ? text : NULL; /* an empty record cancels a global one */
}

bool pax_number(const struct pax *pax, enum pax_key key, int64_t *value)
{
    const char *text = pax_text(pax, key);
    if (!text)
        return true;
    bool is_negative = *text == '-';
    text += is_negative;
    int64_t digits = pax_take_digits(&text);
    *value = is_negative ? -digits : digits;
    return digits >= 0 && !*text;
}

bool pax_time(const struct pax *pax, enum pax_key key, struct timespec *value)
{
    const char *text = pax_text(pax, key);
    if (!text)
        return true;
    bool is_negative = *text == '-';
    text += is_negative;
    int64_t seconds = pax_take_digits(&text);
    long nanoseconds = 0;
    text += *text == '.';
    for (long unit = BILLION / 10; isdigit((uint8_t)*text); unit /= 10)
        nanoseconds += unit * (*text++ - '0');
    *value = (struct timespec){seconds, nanoseconds};
    if (is_negative) /* -1.75 is a quarter of a second after -2 */
        *value = (struct timespec){-seconds - (nanoseconds > 0), (BILLION - nanoseconds) % BILLION};
    return seconds >= 0 && !*text;
}

/* Writing */

/* A record's length counts its own digits. */
static void write_record(struct buffer *records, const char *key, const void *value, size_t size)
{
    char length[NUMBER_TEXT_SIZE];
    size_t rest = strlen(key) + size + strlen(" =\n");
    size_t digits = snprintf(NULL, 0, "%zu", rest);
    digits = snprintf(NULL, 0, "%zu", rest + digits);
    write_bytes(records, length, snprintf(length, sizeof length, "%zu ", rest + digits));
    write_bytes(records, key, strlen(key));
    write_uint(records, '=', 1);
    write_bytes(records, value, size);
    write_uint(records, '\n', 1);
}

void pax_write_text(struct buffer *records, enum pax_key key, const char *value)
{
    write_record(records, KEYS[key], value, strlen(value));
}

void pax_write_number(struct buffer *records, enum pax_key key, int64_t value)
{
    char text[NUMBER_TEXT_SIZE];
    write_record(records, KEYS[key], text, snprintf(text, sizeof text, "%" PRId64, value));
}

void pax_write_time(struct buffer *records, enum pax_key key, struct timespec value)
{
    if (!value.tv_nsec) {
        pax_write_number(records, key, value.tv_sec);
        return;
    }
    bool is_negative = value.tv_sec < 0;
    if (is_negative)
        value = (struct timespec){-(value.tv_sec + 1), BILLION - value.tv_nsec};
    char text[NUMBER_TEXT_SIZE];
    snprintf(text, sizeof text, "%s%" PRId64 ".%09ld", is_negative ? "-" : "",
             (int64_t)value.tv_sec, (long)value.tv_nsec);
    pax_write_text(records, key, text);
}

/* GNU tar undoes only the escapes of '=' and '%', and other readers none, so there are as few as
 * can be. */
void pax_write_xattr(struct buffer *records, const struct xattr *xattr)
{
    char key[sizeof XATTR_PREFIX + 3 * NAME_BYTES_MAX] = XATTR_PREFIX;
    char *out = key + strlen(key);
    for (const char *name = xattr->name; *name; name++) {
        if (*name == '=' || is_escape(name))
            out = stpcpy(out, *name == '=' ? "%3D" : "%25");
        else
            *out++ = *name;
    }
    write_record(records, key, xattr->value.data, xattr->value.size);
}
