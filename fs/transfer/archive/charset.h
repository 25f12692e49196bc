/* The text of an archive's names: UTF-8, or a code page that the user has named. */
#ifndef FS_TRANSFER_ARCHIVE_CHARSET_H
#define FS_TRANSFER_ARCHIVE_CHARSET_H

#include "fs/util/bytes.h"
#include "fs/util/report.h"

#include <iconv.h>

/* All zero leaves names as they are. */
struct charset {
    const char *name;
    iconv_t converter;
};

/* `name` is borrowed, and may be NULL. */
int charset_open(struct charset *charset, const char *name, struct cause *cause);
void charset_close(struct charset *charset);

/* Makes a buffer hold a string, with its NUL. */
int text_set(struct buffer *text, const void *bytes, size_t size);
/* Turns such a string into UTF-8. With -EILSEQ and a cause, it is left as it was. */
int text_convert(struct buffer *text, const struct charset *charset, struct cause *cause);
/* Joins each letter of such a string to the accents that follow it. Or -EILSEQ, with no cause. */
int text_compose(struct buffer *text);

bool text_is_utf8(const char *text);

#endif
