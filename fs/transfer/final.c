#include "fs/transfer/final.h"

#include "fs/device/superblock_read.h"
#include "fs/parity/parity.h"
#include "fs/transfer/pack/estimate.h"
#include "fs/transfer/pack/import.h"
#include "fs/transfer/relayout.h"
#include "fs/transfer/replace/thin.h"
#include "fs/transfer/transfer.h"

#include <errno.h>
#include <string.h>

enum { STAGE_MEMORY = 96 << 20, STAGE_PAGES_MIN = 4096 };

static void stage_free(struct medium *stage)
{
    if (stage->device)
        stage->device->close(stage->device);
    keys_free(stage->keys);
}

/* A volume that is nearly full moves many objects for each that it adds, so this one has room to
 * spare. */
static int size_stage(const struct estimate *estimate, struct geometry *geometry,
                      struct cause *cause)
{
    uint64_t pages = max_u64(estimate->pages + estimate->pages / 2, STAGE_PAGES_MIN);
    for (;; pages += pages / 8) {
        geometry_resize(geometry, pages);
        if (geometry_derive(geometry, NULL) < 0)
            return cause_set(cause, -EFBIG, "the contents are too large for an image");
        if (volume_surely_takes(geometry, estimate->pages, estimate->link_keys))
            return 0;
    }
}

static int fill_stage(struct file_tree *source, const struct medium *stage,
                      const struct import_options *import, struct cause *cause)
{
    struct volume_options options = PACK_VOLUME_OPTIONS;
    options.memory = STAGE_MEMORY;
    struct volume *volume;
    TRY(volume_format(stage, 0, 0, import->progress));
    TRY(volume_open(stage, &options, &volume, cause));
    int error = import_tree(source, volume, import, cause);
    int failure = import_finish(volume, cause);
    int closed = volume_close(volume);
    return failure ? failure : error ? error : closed;
}

static int stage_contents(struct file_tree *source, const struct final_plan *plan,
                          struct medium *stage, struct cause *cause)
{
    stage->geometry = geometry_default(STAGE_PAGES_MIN);
    stage->geometry.times = plan->header->geometry.times;
    TRY(geometry_derive(&stage->geometry, cause));
    struct estimate estimate;
    struct estimate_options options = {&stage->geometry, &(struct stat){0}, plan->progress};
    TRY(estimate_tree(source, &options, &estimate, cause));
    TRY(size_stage(&estimate, &stage->geometry, cause));

    TRY(keys_derive(plan->master, &stage->keys));
    int error = thin_device(plan->scratch, stage->geometry.pages, &stage->device);
    if (error < 0)
        return cause_set(cause, error, "a scratch file cannot be made in %s: %s", plan->scratch,
                         error_text(error));
    struct import_options import = {&stage->geometry, plan->progress, "copying", estimate.bytes};
    return fill_stage(source, stage, &import, cause);
}

/* The parity covers the headers, which yet must come last, so that an unfinished image has none. */
static int write_pages(struct image *image, const struct relayout *relayout)
{
    struct device *device = image->medium.device;
    uint8_t header[PAGE_BYTES];
    header_encode(&image->header, header);
    struct stripes stripes = header_stripes(&image->header);
    TRY(relayout_write(relayout));
    TRY(parity_write(device, &stripes, header, relayout->progress));
    TRY(device->flush(device));
    return image_write_header(image);
}

int final_write(struct file_tree *source, const struct final_plan *plan, struct image **image,
                struct cause *cause)
{
    CLEANUP(stage_free) struct medium stage = {0};
    TRY(stage_contents(source, plan, &stage, cause));
    struct relayout relayout = {.from = &stage, .progress = plan->progress};
    TRY(superblock_read(&stage, 0, &relayout.superblock));

    struct header header = *plan->header;
    header.geometry = stage.geometry;
    header.geometry.parity_rows = parity_rows_for(plan->parity_percent);
    TRY(geometry_make_final(&header.geometry, relayout.superblock.charged_pages, cause));
    TRY(header_sign(&header, plan->master));

    AUTO_IMAGE struct image *made = NULL;
    TRY(image_create(plan->path, &header, plan->master, plan->overwrite, plan->progress, &made,
                     cause));
    relayout.to = &made->medium;
    TRY(write_pages(made, &relayout));
    if (!header.has_roster)
        memcpy(made->opener, header.wrapped, sizeof made->opener);
    *image = TAKE(made);
    return 0;
}
