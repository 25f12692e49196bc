#include "fs/secret/text_input.h"

#include "fs/util/cleanup.h"

#include <errno.h>
#include <poll.h>
#include <string.h>
#include <utf8proc.h>

enum { BYTE_ORDER_MARK = 0xfeff };

static int await_byte(const struct text_input *input)
{
    struct pollfd events[] = {{input->fd, POLLIN}, {*input->cancel, POLLIN}};
    if (TEMP_FAILURE_RETRY(poll(events, 2, -1)) < 0)
        return -errno;
    return events[1].revents ? -EINTR : 0;
}

/* The readers return a byte or code point, TEXT_END, or a negative errno. */

static int read_byte(struct text_input *input)
{
    uint8_t byte = input->pending[0];
    if (input->pending_count) {
        input->pending_count--;
        input->pending[0] = input->pending[1];
        input->pending[1] = 0;
        return byte;
    }
    if (input->fd < 0)
        return input->bytes_left ? (input->bytes_left--, *input->bytes++) : TEXT_END;
    if (input->cancel && !input->ended)
        TRY(await_byte(input));
    ssize_t got = input->ended ? 0 : TEMP_FAILURE_RETRY(read(input->fd, &byte, 1));
    input->ended = got == 0;
    return got < 0 ? -errno : got ? byte : TEXT_END;
}

/* Neither byte of UTF-16's mark occurs in UTF-8. Without a mark, the zero half of a Latin letter
 * gives UTF-16 away, since no passphrase has a NUL. */
static int detect_encoding(struct text_input *input)
{
    uint8_t start[2] = {0};
    unsigned count = 0;
    while (count < 2 && start[0] != '\n') {
        int byte = read_byte(input);
        TRY(byte);
        if (byte == TEXT_END)
            break;
        start[count++] = (uint8_t)byte;
    }
    input->encoding = TEXT_UTF8;
    if (count == 2 && ((start[0] == 0xff && start[1] == 0xfe) || (start[0] && !start[1])))
        input->encoding = TEXT_UTF16_LE;
    if (count == 2 && ((start[0] == 0xfe && start[1] == 0xff) || (!start[0] && start[1])))
        input->encoding = TEXT_UTF16_BE;
    memcpy(input->pending, start, sizeof start);
    input->pending_count = count;
    return 0;
}

static int read_utf8(struct text_input *input)
{
    int lead = read_byte(input);
    if (lead < 0x80 || lead == TEXT_END)
        return lead;
    uint8_t bytes[4] = {(uint8_t)lead};
    int length = lead < 0xc2 ? 1 : lead < 0xe0 ? 2 : lead < 0xf0 ? 3 : 4;
    for (int i = 1; i < length; i++) {
        int byte = read_byte(input);
        TRY(byte);
        if ((byte & ~0x3f) != 0x80)
            return -EILSEQ;
        bytes[i] = (uint8_t)byte;
    }
    utf8proc_int32_t point;
    return utf8proc_iterate(bytes, length, &point) < 0 ? -EILSEQ : point;
}

static int read_unit(struct text_input *input)
{
    int first = read_byte(input);
    if (first < 0 || first == TEXT_END)
        return first;
    int second = read_byte(input);
    if (second < 0 || second == TEXT_END)
        return second < 0 ? second : -EILSEQ;
    return input->encoding == TEXT_UTF16_LE ? first | second << 8 : first << 8 | second;
}

static int read_utf16(struct text_input *input)
{
    int high = read_unit(input);
    if (high < 0xd800 || high > 0xdfff)
        return high;
    int low = high < 0xdc00 ? read_unit(input) : 0;
    TRY(low);
    if (low < 0xdc00 || low > 0xdfff)
        return -EILSEQ;
    return 0x10000 + ((high - 0xd800) << 10) + (low - 0xdc00);
}

int text_read_point(struct text_input *input)
{
    bool first = input->encoding == TEXT_UNKNOWN;
    if (first)
        TRY(detect_encoding(input));
    int (*decode)(struct text_input *) = input->encoding == TEXT_UTF8 ? read_utf8 : read_utf16;
    int point = decode(input);
    if ((first && point == BYTE_ORDER_MARK) || (input->after_return && point == '\n'))
        point = decode(input);
    input->after_return = point == '\r';
    return point == 0 ? -EILSEQ : point;
}
