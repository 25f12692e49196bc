#include "fs/transfer/archive/tar/header.h"

#include "fs/util/bytes.h"

#include <string.h>
#include <sys/stat.h>

/* Where each field starts. */
enum {
    NAME = 0,
    MODE = 100,
    UID = 108,
    GID = 116,
    SIZE = 124,
    TIME = 136,
    CHECKSUM = 148,
    TYPE = 156,
    TARGET = 157,
    MAGIC = 257,
    MAJOR = 329,
    MINOR = 337,
    PREFIX = 345,
};
enum { SHORT = 8, LONG = 12, BASE_256 = 0x80, NEGATIVE = 0x40 };

static const char USTAR[] = {'u', 's', 't', 'a', 'r', '\0', '0', '0'};

/* The types from TAR_REGULAR on. */
static const mode_t MODES[] = {S_IFREG, S_IFREG, S_IFLNK, S_IFCHR, S_IFBLK, S_IFDIR, S_IFIFO};
enum { MODE_COUNT = sizeof MODES / sizeof *MODES };

mode_t tar_type_to_mode(char type)
{
    if (type >= TAR_REGULAR && type < TAR_REGULAR + MODE_COUNT)
        return MODES[type - TAR_REGULAR];
    return type == TAR_GNU_DIRECTORY ? S_IFDIR : S_IFREG;
}

char tar_type_from_mode(mode_t mode)
{
    int index = 0;
    while (index < MODE_COUNT && MODES[index] != (mode & S_IFMT))
        index++;
    return (char)(TAR_REGULAR + index);
}

int64_t tar_number_decode(const uint8_t *field, size_t size, bool *is_valid)
{
    const uint8_t *end = field + size;
    int64_t value = 0;
    if (*field & BASE_256) {
        value = (*field & (NEGATIVE - 1)) - (*field & NEGATIVE);
        while (++field < end) {
            *is_valid &= !__builtin_mul_overflow(value, 256, &value);
            value |= *field;
        }
        return value;
    }
    while (field < end && (*field == ' ' || !*field))
        field++;
    while (field < end && *field >= '0' && *field <= '7')
        value = 8 * value + (*field++ - '0');
    *is_valid &= field == end || *field == ' ' || !*field;
    return value;
}

static void encode_number(uint8_t *field, size_t size, int64_t value)
{
    bool is_octal = value >= 0 && value >> 3 * (size - 1) == 0;
    for (size_t i = size - is_octal; i--; value >>= is_octal ? 3 : 8)
        field[i] = is_octal ? '0' + (value & 7) : (uint8_t)value;
    if (!is_octal)
        *field |= BASE_256;
}

/* Some old programs added the bytes with their signs. */
static int64_t sum_of(const uint8_t block[TAR_BLOCK], bool is_signed)
{
    int sum = 0;
    for (size_t i = 0; i < TAR_BLOCK; i++) {
        uint8_t byte = i >= CHECKSUM && i < TYPE ? ' ' : block[i];
        sum += is_signed ? (int8_t)byte : byte;
    }
    return sum;
}

bool tar_is_header(const uint8_t block[TAR_BLOCK])
{
    bool is_valid = true;
    int64_t stored = tar_number_decode(block + CHECKSUM, SHORT, &is_valid);
    return is_valid && stored && (stored == sum_of(block, false) || stored == sum_of(block, true));
}

bool tar_is_boundary(const uint8_t *data, size_t size)
{
    return size >= TAR_BLOCK && (!bytes_trim(data, TAR_BLOCK) || tar_is_header(data));
}

static char *decode_text(char *out, const uint8_t *field, size_t size)
{
    char *end = mempcpy(out, field, strnlen((const char *)field, size));
    *end = '\0';
    return end;
}

bool tar_header_decode(const uint8_t block[TAR_BLOCK], struct tar_header *header)
{
    bool is_valid = tar_is_header(block);
    *header = (struct tar_header){.type = (char)block[TYPE]};
    header->mode = tar_number_decode(block + MODE, SHORT, &is_valid);
    header->uid = tar_number_decode(block + UID, SHORT, &is_valid);
    header->gid = tar_number_decode(block + GID, SHORT, &is_valid);
    header->size = tar_number_decode(block + SIZE, LONG, &is_valid);
    header->time = tar_number_decode(block + TIME, LONG, &is_valid);
    mode_t type = tar_type_to_mode(header->type);
    if (type == S_IFCHR || type == S_IFBLK) {
        header->major = tar_number_decode(block + MAJOR, SHORT, &is_valid);
        header->minor = tar_number_decode(block + MINOR, SHORT, &is_valid);
    }

    char *name = header->path;
    if (memcmp(block + MAGIC, USTAR, sizeof "ustar") == 0 && block[PREFIX]) {
        name = decode_text(name, block + PREFIX, TAR_PREFIX_MAX);
        *name++ = '/';
    }
    decode_text(name, block + NAME, TAR_NAME_MAX);
    decode_text(header->target, block + TARGET, TAR_NAME_MAX);
    return is_valid && header->size >= 0;
}

void tar_header_encode(const struct tar_header *header, uint8_t block[TAR_BLOCK])
{
    memset(block, 0, TAR_BLOCK);
    memcpy(block + NAME, header->path, strnlen(header->path, TAR_NAME_MAX));
    encode_number(block + MODE, SHORT, header->mode);
    encode_number(block + UID, SHORT, header->uid);
    encode_number(block + GID, SHORT, header->gid);
    encode_number(block + SIZE, LONG, header->size);
    encode_number(block + TIME, LONG, header->time);
    block[TYPE] = header->type;
    memcpy(block + TARGET, header->target, strnlen(header->target, TAR_NAME_MAX));
    memcpy(block + MAGIC, USTAR, sizeof USTAR);
    encode_number(block + MAJOR, SHORT, header->major);
    encode_number(block + MINOR, SHORT, header->minor);
    encode_number(block + CHECKSUM, SHORT - 1, sum_of(block, false));
    block[TYPE - 1] = ' ';
}
