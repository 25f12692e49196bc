#include "fs/format/ref.h"

int ref_compare(const struct ref *a, const struct ref *b)
{
    int order = memcmp(a->label, b->label, LABEL_SIZE);
    if (order)
        return order;
    uint8_t left[REF_SIZE];
    uint8_t right[REF_SIZE];
    ref_encode(a, left);
    ref_encode(b, right);
    return memcmp(left, right, REF_SIZE);
}

void ref_encode(const struct ref *ref, uint8_t out[REF_SIZE])
{
    memcpy(out, ref->label, LABEL_SIZE);
    store_uint(out + LABEL_SIZE, ref->length, 3);
    out[REF_SIZE - 1] = ref->kind;
}

struct ref ref_decode(const uint8_t data[REF_SIZE])
{
    struct ref ref = {.length = load_uint(data + LABEL_SIZE, 3), .kind = data[REF_SIZE - 1]};
    memcpy(ref.label, data, LABEL_SIZE);
    return ref;
}

void write_ref(struct buffer *buffer, const struct ref *ref)
{
    uint8_t *out = buffer_extend(buffer, REF_SIZE);
    if (out)
        ref_encode(ref, out);
}

struct ref read_ref(struct reader *reader)
{
    const uint8_t *data = read_bytes(reader, REF_SIZE);
    if (!data || bytes_trim(data, REF_SIZE) == 0)
        return (struct ref){0};
    struct ref ref = ref_decode(data);
    if (ref.length && ref.kind >= OBJECT_DATA && ref.kind <= OBJECT_ROOT)
        return ref;
    reader->failed = true;
    return (struct ref){0};
}
