#include "fs/transfer/archive/charset.h"

#include "fs/util/cleanup.h"

#include <errno.h>
#include <string.h>
#include <utf8proc.h>

/* No code page makes more UTF-8 than this of one byte. */
enum { EXPANSION_MAX = 12 };

/* Windows calls its code pages by the names of standards from which they differ. In true Shift JIS,
 * '\' and '~' are a yen sign and an overline. */
static const char *as_windows_means(const char *name)
{
    static const char *const aliases[][2] = {
        {"SHIFT_JIS", "CP932"}, {"SHIFT-JIS", "CP932"}, {"SJIS", "CP932"},  {"MS_KANJI", "CP932"},
        {"GB2312", "CP936"},    {"EUC-KR", "CP949"},    {"EUCKR", "CP949"},
    };
    for (size_t i = 0; i < sizeof aliases / sizeof *aliases; i++) {
        if (strcasecmp(name, aliases[i][0]) == 0)
            return aliases[i][1];
    }
    return name;
}

int charset_open(struct charset *charset, const char *name, struct cause *cause)
{
    if (!name)
        return 0;
    charset->converter = iconv_open("UTF-8", as_windows_means(name));
    if (charset->converter == (iconv_t)-1)
        return cause_set(cause, -EINVAL, "the character set '%s' is unknown", name);
    charset->name = name;
    return 0;
}

void charset_close(struct charset *charset)
{
    if (charset->name)
        iconv_close(charset->converter);
}

int text_set(struct buffer *text, const void *bytes, size_t size)
{
    text->size = 0;
    write_bytes(text, bytes, size);
    write_uint(text, 0, 1);
    return write_end(text);
}

int text_convert(struct buffer *text, const struct charset *charset, struct cause *cause)
{
    if (!charset->name)
        return 0;
    char *in = (char *)text->data;
    size_t left = strlen(in);
    size_t room = EXPANSION_MAX * (left + 1);
    AUTO_FREE char *converted = malloc(room);
    if (!converted)
        return -ENOMEM;
    char *out = converted;
    bool failed = iconv(charset->converter, &in, &left, &out, &room) == (size_t)-1;
    failed |= iconv(charset->converter, NULL, NULL, &out, &room) == (size_t)-1;
    if (failed || memchr(converted, '\0', out - converted))
        return cause_set(cause, -EILSEQ, "a name is not in the expected character set, %s",
                         charset->name);
    return text_set(text, converted, out - converted);
}

/* Unlike NFC, this takes no character apart first, and so replaces none that stands alone. */
int text_compose(struct buffer *text)
{
    AUTO_FREE utf8proc_int32_t *points = calloc(text->size, sizeof *points);
    if (!points)
        return -ENOMEM;
    utf8proc_ssize_t count =
        utf8proc_decompose(text->data, 0, points, (utf8proc_ssize_t)text->size, UTF8PROC_NULLTERM);
    if (count < 0)
        return -EILSEQ;
    return text_set(text, points,
                    utf8proc_reencode(points, count, UTF8PROC_COMPOSE | UTF8PROC_STABLE));
}

bool text_is_utf8(const char *text)
{
    return utf8proc_decompose((const uint8_t *)text, 0, NULL, 0, UTF8PROC_NULLTERM) >= 0;
}
