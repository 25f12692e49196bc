/* The block of 512 bytes that starts a member of a tar, in the V7, ustar and GNU formats. */
#ifndef FS_TRANSFER_ARCHIVE_TAR_HEADER_H
#define FS_TRANSFER_ARCHIVE_TAR_HEADER_H

#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>

enum { TAR_BLOCK = 512, TAR_END_MARKER = 2 * TAR_BLOCK, TAR_NAME_MAX = 100, TAR_PREFIX_MAX = 155 };

enum tar_type {
    TAR_REGULAR = '0',
    TAR_HARD_LINK = '1',
    TAR_PAX = 'x',        /* records for the next member */
    TAR_PAX_GLOBAL = 'g', /* records for all that follow */
    TAR_GNU_DIRECTORY = 'D',
    TAR_GNU_LONG_TARGET = 'K',
    TAR_GNU_LONG_PATH = 'L',
    TAR_GNU_CONTINUED = 'M',
    TAR_GNU_SPARSE = 'S',
    TAR_GNU_LABEL = 'V',
    TAR_SOLARIS_ACL = 'A',
    TAR_SOLARIS_PAX = 'X',
};

struct tar_header {
    char path[TAR_PREFIX_MAX + 1 + TAR_NAME_MAX + 1];
    char target[TAR_NAME_MAX + 1];
    char type;
    int64_t mode;
    int64_t uid;
    int64_t gid;
    int64_t size;
    int64_t time;
    int64_t major;
    int64_t minor;
};

/* Whether a block has the checksum of a header. */
bool tar_is_header(const uint8_t block[TAR_BLOCK]);
/* Whether some bytes start with a header, or with a block of an end marker. */
bool tar_is_boundary(const uint8_t *data, size_t size);
/* False for a block that is no header. */
bool tar_header_decode(const uint8_t block[TAR_BLOCK], struct tar_header *header);
/* Cuts a path after TAR_NAME_MAX bytes. A number that is out of octal's range is in base 256. */
void tar_header_encode(const struct tar_header *header, uint8_t block[TAR_BLOCK]);

/* A field in octal or in base 256. Clears *is_valid if it is neither. */
int64_t tar_number_decode(const uint8_t *field, size_t size, bool *is_valid);

/* Between a header's type and a mode's. A type that is not known is a regular file's. */
mode_t tar_type_to_mode(char type);
char tar_type_from_mode(mode_t mode);

/* The zeros that bring `size` bytes to a whole block. */
static inline uint64_t tar_padding(uint64_t size)
{
    return -size % TAR_BLOCK;
}

#endif
