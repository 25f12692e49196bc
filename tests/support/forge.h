/*
 * Writes images straight from docs/format.md, with one chosen flaw: images that decrypt correctly
 * but are not canonical. Without a flaw it writes the canonical image of the same sample contents.
 * It aborts on any failure.
 */
#ifndef TESTS_SUPPORT_FORGE_H
#define TESTS_SUPPORT_FORGE_H

#include "fs/reader/source.h"
#include "fs/util/vector.h"
#include "fs/verify/findings.h"

struct forgery {
    const char *name;
    enum problem problem; /* what verify must find; PROBLEM_NONE if the image is canonical */
    bool lossless;        /* repair must give the image named "sound" */
};

/* Up to one with no name. There is also "mutant-N" for any number N: the sample with one byte of an
 * object changed before it is sealed, which may or may not leave it canonical. */
extern const struct forgery forgeries[];

/* Writes every page but the headers. The geometry needs 1 < alpha <= 8, and rho and slots as small.
 */
void forge_image(const struct medium *medium, const char *name);

/* The rest is shared by the forge's own files. */

struct forged {
    struct ref ref;
    uint64_t count;
    uint8_t *cipher;
};

typedef VECTOR(struct rbst_entry) entry_vector;

#define FORGE_PUSH(vector, item) (vector_push(vector, item) < 0 ? abort() : (void)0)

struct forge {
    const struct medium *medium;
    const struct geometry *geometry;
    const char *name;
    bool done;         /* the flaw is in */
    uint64_t mutation; /* N, or 0 */
    VECTOR(struct forged) objects;
    VECTOR(void *) garbage; /* to free at the end */
};

/* True once: when the forgery with this name is wanted, and is not in yet. */
bool forging(struct forge *forge, const char *name);
/* Takes a buffer's bytes, which last until the end. */
struct rbst_bytes forge_keep(struct forge *forge, struct buffer *buffer);
struct ref forge_object(struct forge *forge, enum object_kind kind, struct rbst_bytes bytes,
                        uint64_t count);
/* The entries are in any order, and this frees them. */
struct rbst_tree forge_tree(struct forge *forge, enum object_kind kind, entry_vector *entries);
struct body forge_body(struct forge *forge, struct rbst_bytes bytes);
/* Makes the objects of the sample contents, and returns the root object. */
struct ref forge_contents(struct forge *forge);
/* Places the objects and writes the pages. */
void forge_pages(struct forge *forge, const struct ref *root);

#endif
