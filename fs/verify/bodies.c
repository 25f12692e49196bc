#include "fs/verify/bodies.h"

#include "fs/reader/parts.h"
#include "fs/util/cleanup.h"

#include <errno.h>
#include <string.h>

enum { MEMOS_MAX = 1 << 18 };

/* What lies at or below a slot. */
struct summary {
    enum body_state state;
    uint64_t load;
    uint64_t extent; /* the offset after its last stored byte */
};

/* What is known of an index at some height, or of a target or attribute list of some size. */
struct body_memo {
    struct hash_link link;
    struct ref ref;
    enum body_role role;
    uint64_t shape; /* the height, or the size */
    struct summary summary;
    uint64_t reuses; /* further uses, which the refcounts has yet to count for what lies below */
    struct body_memo *next_reused;
};

static int compare_faults(const void *a, const void *b)
{
    return ref_compare(&((const struct fault *)a)->ref, &((const struct fault *)b)->ref);
}

void faults_sort(fault_vector *faults)
{
    vector_sort(faults, compare_faults);
}

static enum body_state chunk_state(const fault_vector *faults, const struct ref *ref)
{
    if (!faults->count)
        return BODY_SOUND;
    const struct fault *fault = bsearch(&(struct fault){.ref = *ref}, faults->items, faults->count,
                                        sizeof *fault, compare_faults);
    return fault ? fault->state : BODY_SOUND;
}

static uint64_t memo_hash(const struct hash_link *link)
{
    return ref_hash(&CONTAINER_OF(link, struct body_memo, link)->ref);
}

static void memo_free(struct hash_link *link)
{
    free(CONTAINER_OF(link, struct body_memo, link));
}

static struct body_memo *memo_find(const struct bodies *bodies, const struct ref *ref,
                                   enum body_role role, uint64_t shape)
{
    if (!bodies->memos.buckets)
        return NULL;
    for (struct hash_link *at = hash_chain(&bodies->memos, ref_hash(ref)); at; at = at->next) {
        struct body_memo *memo = CONTAINER_OF(at, struct body_memo, link);
        if (memo->role == role && memo->shape == shape && ref_equal(&memo->ref, ref))
            return memo;
    }
    return NULL;
}

static int memo_add(struct bodies *bodies, struct body_memo memo)
{
    if (!bodies->memos.buckets)
        TRY(hash_init(&bodies->memos, memo_hash));
    struct body_memo *kept = malloc(sizeof *kept);
    if (!kept)
        return -ENOMEM;
    *kept = memo;
    hash_insert(&bodies->memos, &kept->link);
    return 0;
}

static void memo_reuse(struct bodies *bodies, struct body_memo *memo, uint64_t uses)
{
    if (!memo->next_reused) {
        /* Joins the list for its height. The last of a list points to itself, so that NULL can mean
         * "in no list". */
        memo->next_reused = bodies->reused[memo->shape] ? bodies->reused[memo->shape] : memo;
        bodies->reused[memo->shape] = memo;
    }
    memo->reuses += uses;
}

static enum body_state worse(enum body_state a, enum body_state b)
{
    return a > b ? a : b;
}

static bool admitted(const struct bodies *bodies, const struct slot *slot, unsigned height)
{
    return source_admits(bodies->source, &slot->ref, height ? OBJECT_INDEX : OBJECT_DATA);
}

static int use_slot(struct bodies *bodies, const struct slot *slot, unsigned height,
                    struct summary *summary);

static int summarise_index(struct bodies *bodies, const struct ref *ref, unsigned height,
                           struct summary *summary)
{
    const struct geometry *geometry = bodies->source->geometry;
    struct slot slots[INDEX_SLOTS_MAX];
    int error = index_read(bodies->source, ref, slots);
    if (error == -ERR_DAMAGED) {
        bodies->incomplete = true;
        summary->state = BODY_LOST;
        return 0;
    }
    TRY(error);
    uint64_t span = slot_span(geometry, height - 1) * geometry->chunk_size;
    for (uint64_t i = 0; i < geometry->index_slots; i++) {
        if (ref_is_null(&slots[i].ref))
            continue;
        struct summary below;
        TRY(use_slot(bodies, &slots[i], height - 1, &below));
        summary->state = worse(summary->state, below.state);
        summary->load += below.load;
        bool in_range = i <= BODY_BYTES_MAX / span && below.extent <= BODY_BYTES_MAX;
        summary->extent = in_range ? i * span + below.extent : UINT64_MAX;
    }
    return 0;
}

/* Counts one use of a slot that is no hole. */
static int use_slot(struct bodies *bodies, const struct slot *slot, unsigned height,
                    struct summary *summary)
{
    *summary = (struct summary){0};
    if (!admitted(bodies, slot, height)) {
        bodies->incomplete = true;
        summary->state = BODY_LOST;
        return 0;
    }
    TRY(refcounts_add(bodies->refcounts, &slot->ref, 1, 0));
    struct body_memo *memo = height ? memo_find(bodies, &slot->ref, ROLE_DATA, height) : NULL;
    if (memo) {
        *summary = memo->summary;
        memo_reuse(bodies, memo, 1);
    } else if (height) {
        TRY(summarise_index(bodies, &slot->ref, height, summary));
        TRY(memo_add(bodies,
                     (struct body_memo){.ref = slot->ref, .shape = height, .summary = *summary}));
    } else {
        *summary = (struct summary){chunk_state(bodies->faults, &slot->ref),
                                    divide_up(slot->ref.length, PAGE_BYTES), slot->ref.length};
    }
    if (slot->load != summary->load)
        summary->state = worse(summary->state, BODY_MISSHAPEN);
    return 0;
}

static int count_reuses(struct bodies *bodies, const struct body_memo *memo)
{
    struct slot slots[INDEX_SLOTS_MAX];
    int error = index_read(bodies->source, &memo->ref, slots);
    if (error)
        return error == -ERR_DAMAGED ? 0 : error;
    unsigned height = memo->shape - 1;
    for (size_t i = 0; i < bodies->source->geometry->index_slots; i++) {
        if (!admitted(bodies, &slots[i], height))
            continue;
        TRY(refcounts_add(bodies->refcounts, &slots[i].ref, memo->reuses, 0));
        struct body_memo *below =
            height ? memo_find(bodies, &slots[i].ref, ROLE_DATA, height) : NULL;
        if (below)
            memo_reuse(bodies, below, memo->reuses);
    }
    return 0;
}

int bodies_settle(struct bodies *bodies)
{
    for (unsigned height = BODY_HEIGHT_MAX; bodies->refcounts && height > 0; height--) {
        for (const struct body_memo *memo = bodies->reused[height]; memo;
             memo = memo->next_reused == memo ? NULL : memo->next_reused)
            TRY(count_reuses(bodies, memo));
    }
    memset(bodies->reused, 0, sizeof bodies->reused);
    hash_free(&bodies->memos, memo_free);
    return 0;
}

static enum body_state text_state(struct rbst_bytes text, enum body_role role)
{
    bool valid = role == ROLE_XATTRS ? xattrs_check(text) == 0 : !memchr(text.data, 0, text.size);
    return valid ? BODY_SOUND : BODY_MALFORMED;
}

static int check_text(struct bodies *bodies, const struct body *body, enum body_role role)
{
    const struct body_memo *memo = memo_find(bodies, &body->top.ref, role, body->size);
    if (memo)
        return memo->summary.state;
    int error = body_load(bodies->source, body, &bodies->text);
    if (error && error != -ERR_DAMAGED)
        return error;
    enum body_state state = error ? BODY_LOST : text_state(buffer_bytes(&bodies->text), role);
    TRY(memo_add(bodies, (struct body_memo){
                             .ref = body->top.ref,
                             .role = role,
                             .shape = body->size,
                             .summary.state = state,
                         }));
    return state;
}

int bodies_check_slot(struct bodies *bodies, const struct slot *slot, unsigned height,
                      uint64_t size)
{
    if (ref_is_null(&slot->ref))
        return BODY_SOUND;
    struct summary summary;
    TRY(use_slot(bodies, slot, height, &summary));
    return worse(summary.state, summary.extent > size ? BODY_MISSHAPEN : BODY_SOUND);
}

int bodies_check(struct bodies *bodies, const struct body *body, enum body_role role)
{
    const struct geometry *geometry = bodies->source->geometry;
    if (body->size <= geometry->inline_max) {
        struct rbst_bytes text = {body->bytes, body->size};
        return role == ROLE_DATA || !text.size ? BODY_SOUND : text_state(text, role);
    }
    if (bodies->memos.count > MEMOS_MAX)
        TRY(bodies_settle(bodies));
    int state =
        bodies_check_slot(bodies, &body->top, body_height(geometry, body->size), body->size);
    if (state < 0 || role == ROLE_DATA)
        return state;
    int text = check_text(bodies, body, role);
    return text < 0 || text > state ? text : state;
}

void bodies_free(struct bodies *bodies)
{
    hash_free(&bodies->memos, memo_free);
    buffer_free(&bodies->text);
}
