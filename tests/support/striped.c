#include "tests/support/striped.h"

#include "fs/format/header.h"
#include "fs/parity/parity.h"

struct memory_device *striped_new(uint32_t mib, uint32_t parity_rows, struct stripes *stripes)
{
    struct header header = {geometry_tiny(1), KDF_COST_DEFAULT};
    struct geometry *geometry = &header.geometry;
    geometry->pages = (uint64_t)mib * ROWS;
    geometry->journal_pages = 0;
    geometry->final = true;
    geometry->parity_rows = parity_rows;
    *stripes = header_stripes(&header);

    struct memory_device *memory = memory_device_new(geometry->pages);
    rng_fill(&(struct rng){mib}, memory->data, memory->device.bytes);
    header_encode(&header, memory_page(memory, 0));
    header_encode(&header, memory_page(memory, geometry->pages - 1));
    if (parity_write(&memory->device, stripes, memory->data, NULL) < 0)
        abort();
    return memory;
}
