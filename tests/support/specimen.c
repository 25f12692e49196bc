#include "tests/support/specimen.h"

#include <string.h>

static uint8_t master[CRYPTO_KEY_SIZE] = "a fixed key for forged specimens";

struct geometry crowded_geometry(void)
{
    struct geometry geometry = geometry_tiny(7);
    geometry.inline_max = 8;
    assert_ok(geometry_derive(&geometry, NULL));
    return geometry;
}

static struct image *open_with(struct memory_device *memory, uint8_t *key)
{
    struct image *image;
    assert_ok(image_open_device(&memory->device, &image, NULL));
    assert_ok(image_unlock(image, &(struct secret){key, CRYPTO_KEY_SIZE, true}, NULL));
    return image;
}

struct image *specimen_open(struct memory_device *memory)
{
    return open_with(memory, master);
}

struct image *specimen_open_like(struct memory_device *memory, const struct image *other)
{
    return open_with(memory, other->master);
}

struct image *specimen_new(struct geometry geometry, const char *forgery)
{
    struct header header = {geometry, {.memory_kib = 8, .passes = 1, .lanes = 1}};
    assert_ok(header_wrap(&header, &(struct secret){master, sizeof master}, master, NULL));
    struct memory_device *memory = memory_device_new(geometry.pages);
    header_encode(&header, memory_page(memory, 0));
    header_encode(&header, memory_page(memory, geometry.pages - 1));
    struct image *image = specimen_open(memory);
    forge_image(&image->medium, forgery);
    return image;
}

struct image *specimen_copy(const struct image *image)
{
    uint64_t pages = image->medium.geometry.pages;
    struct memory_device *memory = memory_device_new(pages);
    memcpy(memory->data, specimen_page(image, 0), pages * PAGE_BYTES);
    return specimen_open_like(memory, image);
}

struct verification specimen_verify(const struct image *image, const struct verify_options *options)
{
    uint64_t written = medium_memory(&image->medium)->pages_written;
    struct verification verified;
    assert_ok(
        verify_image(image, options ? options : &(struct verify_options){0}, &verified, NULL));
    assert_int_equal(medium_memory(&image->medium)->pages_written, written);
    return verified;
}

enum verdict specimen_verdict(const struct image *image)
{
    CLEANUP(verification_free) struct verification verified = specimen_verify(image, NULL);
    return findings_verdict(&verified.findings);
}

static void note_use(void *context, enum page_use use, uint64_t page, uint64_t pages)
{
    uint8_t *uses = context;
    while (pages--) {
        assert_int_equal(uses[page], PAGE_USES);
        uses[page++] = use;
    }
}

uint8_t *specimen_uses(const struct image *image)
{
    size_t pages = image->medium.geometry.pages;
    uint8_t *uses = malloc(pages);
    if (!uses)
        abort();
    memset(uses, PAGE_USES, pages);
    struct verification verified =
        specimen_verify(image, &(struct verify_options){.observer = {note_use, .context = uses}});
    verification_free(&verified);
    assert_null(memchr(uses, PAGE_USES, pages));
    return uses;
}
