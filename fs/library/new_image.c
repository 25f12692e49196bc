#include "fs/library/new_image.h"

#include "fs/store/store.h"

#define USUAL_PAGES_MIN ((UINT64_C(16) << 20) / PAGE_BYTES)
#define PAGES_MAX ((UINT64_C(1) << 48) / PAGE_BYTES)

int new_image_check_geometry(struct geometry *geometry, struct cause *cause)
{
    bool usual = geometry->journal_pages == geometry_default(geometry->pages).journal_pages;
    if (usual && geometry->pages < USUAL_PAGES_MIN)
        return cause_set(cause, -EINVAL, "the size is too small: the least is 16M");
    if (geometry->pages > PAGES_MAX)
        return cause_set(cause, -EINVAL, "the size is too large: the most is 256T");
    TRY(geometry_derive(geometry, cause));
    return store_geometry_works(geometry, cause);
}
