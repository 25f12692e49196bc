/* A zip's central directory: the list at its end, which alone says what its members are. */
#ifndef FS_TRANSFER_ARCHIVE_ZIP_DIRECTORY_H
#define FS_TRANSFER_ARCHIVE_ZIP_DIRECTORY_H

#include "fs/transfer/archive/zip/file.h"
#include "fs/util/vector.h"

enum { ZIP_LOCAL_SIGNATURE = 0x04034b50, ZIP_LOCAL_BYTES = 30, ZIP_END_BYTES = 22 };
enum zip_flag { ZIP_ENCRYPTED = 1, ZIP_METHOD_OPTIONS = 6, ZIP_UTF8 = 0x800 };
enum zip_extra {
    ZIP_EXTRA_ZIP64 = 0x0001,
    ZIP_EXTRA_NTFS = 0x000a,
    ZIP_EXTRA_TIMESTAMP = 0x5455,
    ZIP_EXTRA_OLD_UNIX = 0x5855,
    ZIP_EXTRA_UNICODE_PATH = 0x7075,
};

#define ZIP_SPLIT_TEXT                                                                             \
    "it is one part of a split zip; 'zip -s 0 NAME.zip --out WHOLE.zip' joins them"

struct zip_member {
    struct rbst_bytes name;
    struct rbst_bytes extras;
    uint64_t offset; /* of its local header */
    uint64_t data_offset;
    uint64_t stored_size;
    uint64_t size;
    uint32_t crc;
    uint32_t dos_time;
    uint32_t attributes;
    uint16_t flags;
    uint16_t method;
    uint16_t local_extras_size; /* they end at data_offset */
    uint8_t system;
};

struct zip_directory {
    uint8_t *bytes;
    VECTOR(struct zip_member) members; /* in the order of their data */
};

/*
 * Finds the directory, and checks that it and its members cover the file with no overlap. Bytes
 * that are left over get a warning, or a refusal if they could be members. `directory` starts out
 * zero, and must be freed in any case.
 *
 * With no cause: -ENOENT if the file does not end as a zip does, and -EXDEV if it ends as a zip
 * that starts further on.
 */
int zip_directory_read(struct zip_directory *directory, const struct zip_file *file,
                       struct cause *warning);
void zip_directory_free(struct zip_directory *directory);

/* Reads one of a list of extra fields. The reader has failed if there is none. */
struct reader zip_extra_find(struct rbst_bytes extras, unsigned id);

#endif
