/* A store's contents as a plain list, and the image that docs/format.md defines for them. The
 * definition here shares nothing with fs/image/ but refs and the geometry. */
#ifndef TESTS_SUPPORT_MODEL_H
#define TESTS_SUPPORT_MODEL_H

#include "tests/support/support.h"

enum { MODEL_OBJECTS_MAX = 2048 };

/* Its plaintext follows from the seed, and a few of its bytes from the version. */
struct model_object {
    struct ref ref;
    uint64_t seed;
    uint64_t count;
    uint64_t version;
};

struct model {
    struct rng rng;
    uint32_t length_max;
    bool single_uses; /* churning raises no count */
    struct ref root;  /* the first object, if there is one */
    uint64_t pages;
    size_t count;
    struct model_object objects[MODEL_OBJECTS_MAX];
};

/* What the definition had to do. */
struct model_events {
    uint64_t overflows;
    uint64_t wraps;
};

/* To be given to free. */
struct model *model_new(const struct geometry *geometry, uint64_t seed);
void model_plaintext(const struct model_object *object, uint8_t *out);

/* These change the model and the store's open batch alike, and return the store's result. */
int model_put(struct model *model, struct store *store, uint32_t length);
int model_put_object(struct model *model, struct store *store, struct model_object object);
int model_adjust(struct model *model, struct store *store, size_t index, int64_t change);
/* Some random changes, which tend towards `target` pages and never go above it. */
int model_churn(struct model *model, struct store *store, unsigned changes, uint64_t target);
int model_commit(struct model *model, struct store *store);

/* Each of these fails the test unless all is as it should be. */
struct store *store_opened(const struct medium *medium, bool read_only);
struct medium medium_formatted(struct geometry geometry);
void model_assert_readable(const struct model *model, struct store *store);
void model_assert_image(const struct model *model, const struct medium *medium,
                        struct model_events *events);

#endif
