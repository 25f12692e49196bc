/* A volume in memory, and calls on it by path that fail the test when they must not fail. */
#ifndef TESTS_VOLUME_FIXTURE_H
#define TESTS_VOLUME_FIXTURE_H

#include "fs/volume/volume.h"
#include "tests/support/support.h"
#include "tests/support/unit.h"

struct fixture {
    struct medium medium;
    struct volume_options options;
    struct volume *volume;
};

void fixture_start(struct fixture *fixture, struct geometry geometry, size_t memory);
/* Drops every hold. */
void fixture_reopen(struct fixture *fixture);
/* Closes both volumes, asserts that their images are equal, and frees them. */
void fixture_end_equal(struct fixture *a, struct fixture *b);
/* The same, against a new volume. */
void fixture_end_empty(struct fixture *fixture);

/* These two take a hold. */
struct inode *fixture_find(struct fixture *fixture, const char *path);
struct inode *fixture_make(struct fixture *fixture, struct inode *directory, const char *name,
                           mode_t mode);
struct stat fixture_stat(struct fixture *fixture, const char *path);

#endif
