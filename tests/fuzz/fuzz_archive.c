/* The input is a tar, whose headers get their checksums, or a zip. Compression is left to the
 * fuzzers of its libraries. */
#include "fs/transfer/archive/archive.h"
#include "fs/transfer/archive/tar/header.h"
#include "tests/fuzz/fuzz.h"

#include <stdio.h>
#include <string.h>
#include <sys/mman.h>

enum { TAR_CHECKSUM = 148, TAR_MAGIC = 257, ZIP_METHOD = 10 };

static void mend(uint8_t *data, size_t size)
{
    for (uint8_t *block = data; block + TAR_BLOCK <= data + size; block += TAR_BLOCK) {
        if (memcmp(block + TAR_MAGIC, "ustar", strlen("ustar")) != 0)
            continue;
        memset(block + TAR_CHECKSUM, ' ', 8);
        unsigned sum = 0;
        for (size_t i = 0; i < TAR_BLOCK; i++)
            sum += block[i];
        snprintf((char *)block + TAR_CHECKSUM, 7, "%06o", sum % 01000000);
    }
    for (size_t at = 0; at + ZIP_METHOD < size; at++) {
        if (memcmp(data + at, "PK\1\2", 4) == 0)
            data[at + ZIP_METHOD] = 0;
    }
}

static int read_first_bytes(void *tree, const char *name)
{
    (void)name;
    uint8_t byte;
    struct data_run run = {0};
    while (S_ISREG(((struct file_tree *)tree)->file.stat.st_mode) &&
           file_tree_next_run(tree, 1, &run) > 0)
        TRY(file_tree_read(tree, &byte, 1, run.start));
    return 0;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    if (size < 2)
        return 0;
    AUTO_FREE uint8_t *copy = malloc(size);
    CHECK(copy);
    mend(memcpy(copy, data, size), size);
    if (memcmp(copy, "PK", 2) != 0 && !tar_is_boundary(copy, size))
        return 0;
    AUTO_CLOSE int fd = memfd_create("archive", 0);
    CHECK(pwrite(fd, copy, size, 0) == (ssize_t)size);

    struct geometry geometry = fuzz_geometry();
    struct archive_notes notes = {0};
    struct archive_source source = {fd,        "",  size % 2 ? "CP932" : NULL,
                                    &geometry, ".", .notes = &notes};
    struct cause cause = {""};
    CLEANUP(file_tree_free_at) struct file_tree *tree = NULL;
    if (file_tree_from_archive(&source, &tree, &cause) < 0) {
        CHECK(cause.text[0]);
        return 0;
    }
    struct tree_visitor visitor = {.file = read_first_bytes, .leave = read_first_bytes};
    CHECK(file_tree_walk(tree, &visitor, tree, NULL) == 0);
    return 0;
}
