#include "fs/parity/bands.h"
#include "fs/parity/parity.h"

static int write_band(struct band_pass *pass, struct code *code, const struct band *band)
{
    (void)code;
    const struct stripes *stripes = pass->stripes;
    struct extent rows[PARITY_ROWS_MAX + HASH_ROWS];
    size_t count = 0;
    for (unsigned i = 0; i < stripes->parity_rows; i++) {
        unsigned row = parity_row(stripes, i);
        uint8_t *parity = syndrome(band->syndromes, i);
        band_hash_row(band, stripes, row, parity);
        rows[count++] =
            (struct extent){stripe_page(stripes, band->first, row), band->count, parity};
    }
    for (uint32_t i = 0; i < band->count; i++)
        hash_page_finish(stripes, band->first + i, band->hashes + (size_t)i * PAGE_BYTES);
    for (unsigned copy = 0; copy < HASH_ROWS; copy++)
        rows[count++] = (struct extent){stripe_page(stripes, band->first, hash_row(stripes, copy)),
                                        band->count, band->hashes};
    return pass->device->write(pass->device, rows, count);
}

int parity_write(struct device *device, const struct stripes *stripes,
                 const uint8_t header[PAGE_BYTES], const struct progress *progress)
{
    return band_pass_run(&(struct band_pass){.device = device,
                                             .stripes = stripes,
                                             .new_header = header,
                                             .progress = progress,
                                             .task = "adding parity",
                                             .visit = write_band});
}
