#include "fs/parity/bands.h"

#include "fs/util/thread.h"

#include <errno.h>
#include <string.h>

enum {
    WORKERS = 4, /* so that some compute while others wait for the device */
    WORKER_PAGES = 2048,
    SPARE_ROWS = HASH_ROWS + 2, /* in a worker's memory beside the syndromes */
};

struct band_worker {
    const struct band_pass *pass;
    struct code *code;
    struct band band;
    uint8_t *row; /* the start of its memory */
    pthread_t thread;
    bool threaded;
    int result;
};

struct band_workers {
    struct code *code;
    uint32_t width; /* of a band, in stripes */
    struct band_worker all[WORKERS];
};

int read_or_pad(struct device *device, uint64_t page, uint32_t pages, uint8_t *data)
{
    uint64_t end = device->bytes / PAGE_BYTES;
    uint32_t present = (uint32_t)min_u64(pages, end - min_u64(page, end));
    memset(data + (size_t)present * PAGE_BYTES, 0, (size_t)(pages - present) * PAGE_BYTES);
    return present ? device_read(device, &(struct extent){page, present, data}, 1) : 0;
}

void band_hash_row(const struct band *band, const struct stripes *stripes, unsigned row,
                   const uint8_t *pages)
{
    uint8_t *hashes = band->hashes + hash_offset(stripes, row);
    for (size_t at = 0; at < (size_t)band->count * PAGE_BYTES; at += PAGE_BYTES)
        page_hash(pages + at, hashes + at);
}

static void put_header(const struct band_pass *pass, const struct band *band, unsigned row,
                       uint8_t *pages)
{
    if (row == 0 && band->first == 0)
        memcpy(pages, pass->new_header, PAGE_BYTES);
    if (row == ROWS - 1 && band->first + band->count == pass->stripes->count)
        memcpy(pages + (size_t)(band->count - 1) * PAGE_BYTES, pass->new_header, PAGE_BYTES);
}

static int read_band(struct band_worker *worker)
{
    const struct band_pass *pass = worker->pass;
    const struct stripes *stripes = pass->stripes;
    const struct band *band = &worker->band;
    memset(band->syndromes.sums, 0, stripes->parity_rows * band->syndromes.stride);
    for (unsigned row = 0, copy = 0; row < ROWS; row++) {
        enum row_kind kind = row_kind(stripes, row);
        if (pass->new_header && kind != ROW_DATA)
            continue;
        uint8_t *pages = kind == ROW_HASH ? band->stored_hashes[copy++] : worker->row;
        TRY(read_or_pad(pass->device, stripe_page(stripes, band->first, row), band->count, pages));
        if (kind == ROW_HASH)
            continue;
        if (pass->new_header)
            put_header(pass, band, row, pages);
        band_hash_row(band, stripes, row, pages);
        (pass->summed ? code_add_summed : code_add)(worker->code, row, pages, band->count,
                                                    band->syndromes);
    }
    return 0;
}

static void *work(void *context)
{
    struct band_worker *worker = context;
    worker->result = read_band(worker);
    return NULL;
}

static int worker_prepare(struct band_worker *worker, const struct band_pass *pass,
                          const struct band_workers *workers)
{
    size_t stride = (size_t)workers->width * PAGE_BYTES;
    uint8_t *memory =
        pages_alloc((size_t)workers->width * (pass->stripes->parity_rows + SPARE_ROWS));
    if (!memory)
        return -ENOMEM;
    *worker = (struct band_worker){.pass = pass, .code = workers->code, .row = memory};
    worker->band.hashes = memory + stride;
    for (unsigned copy = 0; copy < HASH_ROWS; copy++)
        worker->band.stored_hashes[copy] = memory + (2 + copy) * stride;
    worker->band.syndromes = (struct syndromes){memory + SPARE_ROWS * stride, stride};
    return 0;
}

static void workers_free(struct band_workers *workers)
{
    for (unsigned i = 0; i < WORKERS; i++)
        free(workers->all[i].row);
    code_free(workers->code);
}

/* Reads `count` bands at once. One whose thread cannot be started is read by the caller. */
static void read_bands(struct band_worker *workers, unsigned count)
{
    for (unsigned i = 1; i < count; i++)
        workers[i].threaded = thread_start(&workers[i].thread, "parity", work, &workers[i]) == 0;
    for (unsigned i = 0; i < count; i++) {
        if (workers[i].threaded)
            pthread_join(workers[i].thread, NULL);
        else
            work(&workers[i]);
    }
}

int band_pass_run(struct band_pass *pass)
{
    uint32_t total = pass->stripes->count;
    CLEANUP(workers_free)
    struct band_workers workers = {
        .code = code_new(pass->stripes),
        .width = min_u64(divide_up(total, WORKERS),
                         WORKER_PAGES / (pass->stripes->parity_rows + SPARE_ROWS)),
    };
    if (!workers.code)
        return -ENOMEM;
    for (unsigned i = 0; i < WORKERS; i++)
        TRY(worker_prepare(&workers.all[i], pass, &workers));

    for (uint32_t next = 0; next < total;) {
        unsigned busy = 0;
        for (; busy < WORKERS && next < total; busy++) {
            struct band *band = &workers.all[busy].band;
            band->first = next;
            band->count = min_u64(workers.width, total - next);
            next += band->count;
        }
        read_bands(workers.all, busy);
        for (unsigned i = 0; i < busy; i++) {
            TRY(workers.all[i].result);
            TRY(pass->visit(pass, workers.code, &workers.all[i].band));
        }
        progress_show(pass->progress, pass->task, next, total);
    }
    return 0;
}
