/*
 * forge_final NAME FROM TO PASSPHRASE: makes TO a final image with the key, layout and contents of
 * FROM, whatever they are, and with one more flaw or free choice. NAME is one of:
 *
 *   sound          nothing more
 *   salt           the master key is the salt
 *   holders        31 false holders carry chosen bytes
 *   labels         the holder has a label
 *   size           one MiB more than is needed
 *   parity-wrong   a parity page holds a message, and has its right hash
 *   hashes-wrong   the last copy of a hash page holds a message, and has its right checksum
 */
#include "fs/device/superblock_read.h"
#include "fs/image/image.h"
#include "fs/parity/parity.h"
#include "fs/transfer/relayout.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>

static const char message[] = "meet me at noon";

static int forge_holders(struct header *header, const uint8_t *master, const char *name)
{
    struct holders holders;
    TRY(header_get_holders(header, master, &holders));
    if (strcmp(name, "labels") == 0)
        memcpy(holders.all[0].label, message, sizeof message);
    for (char i = 1; strcmp(name, "holders") == 0 && i < HOLDERS_MAX; i++) {
        struct holder holder = {{(uint8_t)i}, {(char)('A' + i)}};
        memcpy(holder.wrapped + 1, message, sizeof message);
        TRY(holders_add(&holders, &holder, NULL));
    }
    return header_set_holders(header, master, &holders);
}

static int forge_header(const struct image *from, const struct secret *secret, const char *name,
                        uint64_t object_pages, struct header *header)
{
    *header = from->header;
    header->geometry.parity_rows = parity_rows_for(PARITY_PERCENT_DEFAULT);
    TRY(geometry_make_final(&header->geometry, object_pages, NULL));
    if (strcmp(name, "size") == 0)
        header->geometry.pages += ROWS;
    if (strcmp(name, "salt") == 0)
        memcpy(header->salt, from->master, sizeof header->salt);
    TRY(header_wrap(header, secret, from->master, NULL));
    return forge_holders(header, from->master, name);
}

static int transfer_page(struct device *device, bool write, uint64_t page, uint8_t *data)
{
    return (write ? device->write : device->read)(device, &(struct extent){page, 1, data}, 1);
}

/* In stripe 0. */
static int forge_parity(struct device *device, const struct stripes *stripes, const char *name)
{
    AUTO_FREE uint8_t *hashes = pages_alloc(2);
    uint8_t *parity = hashes + PAGE_BYTES;
    TRY(transfer_page(device, false, stripe_page(stripes, 0, hash_row(stripes, 0)), hashes));
    unsigned first_copy = HASH_ROWS;
    if (strcmp(name, "parity-wrong") == 0) {
        unsigned row = parity_row(stripes, 3);
        memcpy(memset(parity, 0, PAGE_BYTES), message, sizeof message);
        TRY(transfer_page(device, true, stripe_page(stripes, 0, row), parity));
        page_hash(parity, hashes + hash_offset(stripes, row));
        first_copy = 0;
    } else if (strcmp(name, "hashes-wrong") == 0) {
        memcpy(hashes, message, sizeof message);
        first_copy = HASH_ROWS - 1;
    }
    hash_page_finish(stripes, 0, hashes);
    for (unsigned copy = first_copy; copy < HASH_ROWS; copy++)
        TRY(transfer_page(device, true, stripe_page(stripes, 0, hash_row(stripes, copy)), hashes));
    return 0;
}

static int forge(const char *name, const char *from_path, const char *to_path, char *passphrase)
{
    struct secret secret = {(uint8_t *)passphrase, strlen(passphrase)};
    AUTO_IMAGE struct image *from = NULL;
    TRY(image_open(from_path, IMAGE_READ, &from, NULL));
    TRY(image_unlock(from, &secret, NULL));
    struct relayout relayout = {&from->medium};
    TRY(superblock_read(&from->medium, 0, &relayout.superblock));

    struct header header;
    TRY(forge_header(from, &secret, name, relayout.superblock.charged_pages, &header));
    AUTO_IMAGE struct image *to = NULL;
    TRY(image_create(to_path, &header, from->master, false, NULL, &to, NULL));
    relayout.to = &to->medium;
    TRY(relayout_write(&relayout));
    TRY(image_write_header(to));
    struct stripes stripes = header_stripes(&header);
    TRY(parity_write(to->medium.device, &stripes, to->copies, NULL));
    return forge_parity(to->medium.device, &stripes, name);
}

int main(int argc, char **argv)
{
    int error = argc == 5 ? forge(argv[1], argv[2], argv[3], argv[4]) : -EINVAL;
    if (error)
        (void)fprintf(stderr, "forge_final NAME FROM TO PASSPHRASE: %s\n", strerror(-error));
    return error != 0;
}
