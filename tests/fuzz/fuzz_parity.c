/* The input is a list of edits to a final image, which is then found and mended with no key. Edits
 * to a header or a hash page may get a right checksum. */
#include "fs/format/header.h"
#include "fs/parity/parity.h"
#include "tests/fuzz/fuzz.h"
#include "tests/support/striped.h"

enum { MIB = 2, PAGES = MIB * ROWS, PARITY_ROWS = 12 };
enum edit { EDIT_BYTE, EDIT_AND_SIGN, EDIT_ZERO, EDIT_COPY, EDIT_CUT, EDITS };

static void sign(uint8_t *page, uint64_t number)
{
    size_t end = number == 0 || number == PAGES - 1 ? HEADER_BYTES : PAGE_BYTES;
    crypto_sha256(page, end - CRYPTO_HASH_SIZE, page + end - CRYPTO_HASH_SIZE);
}

/* Returns whether it was something that decay could do. */
static bool apply_edit(struct memory_device *memory, struct reader *input)
{
    enum edit edit = read_uint(input, 1) % EDITS;
    uint64_t number = read_uint(input, 2) % PAGES;
    size_t at = read_uint(input, 2) % PAGE_BYTES;
    uint8_t value = read_uint(input, 1);
    uint8_t *page = memory_page(memory, number);
    if (edit == EDIT_BYTE || edit == EDIT_AND_SIGN)
        page[at] = value;
    if (edit == EDIT_AND_SIGN)
        sign(page, number);
    if (edit == EDIT_ZERO)
        memset(page, 0, min_u64(value, PAGES - number) * PAGE_BYTES);
    if (edit == EDIT_COPY)
        memmove(page, memory_page(memory, at % PAGES), PAGE_BYTES);
    if (edit == EDIT_CUT)
        memory->device.bytes = min_u64(memory->device.bytes, number * PAGE_BYTES + at);
    return edit != EDIT_AND_SIGN;
}

static void check_page(void *stripes, enum flaw flaw, uint64_t page)
{
    (void)flaw;
    CHECK(page < stripe_page(stripes, 0, ROWS));
}

static void mend(struct memory_device *memory, const struct memory_device *sound, bool decay_only)
{
    struct stripes stripes;
    struct cause cause = {""};
    if (parity_locate(&memory->device, NULL, &stripes, &cause) < 0) {
        CHECK(cause.text[0]);
        return;
    }
    CHECK(stripes.count <= 2 * MIB);
    bool fits = stripes.count == MIB;
    if (fits) {
        memset(memory->data + memory->device.bytes, 0, sound->device.bytes - memory->device.bytes);
        memory->device.bytes = sound->device.bytes;
    }
    struct parity_check check = {&memory->device, &stripes, fits, NULL, check_page, &stripes};
    CHECK(parity_check(&check) == 0);
    CHECK(check.mendable <= check.flawed);
    if (decay_only && check.mendable == check.flawed)
        CHECK(memcmp(memory->data, sound->data, sound->device.bytes) == 0);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static struct memory_device *sound;
    if (!sound)
        sound = striped_new(MIB, PARITY_ROWS, &(struct stripes){0});
    struct memory_device *memory = memory_device_new(PAGES);
    memcpy(memory->data, sound->data, sound->device.bytes);
    bool decay_only = true;
    for (struct reader input = {data, size}; input.left && !input.failed;)
        decay_only &= apply_edit(memory, &input);
    mend(memory, sound, decay_only);
    memory->device.close(&memory->device);
    return 0;
}
