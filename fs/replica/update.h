/*
 * An update: a file of all the pages that turn one image into another. It is whole and durable
 * before the image is marked, so the change can always be completed, and any number of times.
 *
 * It is sealed under a random key that only the marker records. So before the marker is set, and
 * after it is lifted, the file and any remnant of it on the host are noise.
 */
#ifndef FS_REPLICA_UPDATE_H
#define FS_REPLICA_UPDATE_H

#include "fs/replica/marker.h"

#define UPDATE_SUFFIX ".rbstfs-update"

struct staged_update;

/* Starts an update for the image whose real path is `image`. It lies beside that, or in `directory`
 * if that is not NULL. This and update_add fail with -EDQUOT if the file cannot be written. */
int update_create(const char *image, const char *directory, struct staged_update **update,
                  struct cause *cause);
/* Adds an extent list with its contents, as message.h encodes it. Overwrites `data`. */
int update_add(struct staged_update *update, uint8_t *data, size_t size, struct cause *cause);
/* Adds the image's first and last page, and makes the file durable. Gives `marker` its key and
 * path. From then on the file outlasts update_free. */
int update_complete(struct staged_update *update, const uint8_t *ends, struct marker *marker,
                    struct cause *cause);
/* Accepts NULL. */
void update_free(struct staged_update *update);

/* Finds the update that a marker names, sets the marker, writes the pages in place, lifts the
 * marker and removes the file. -ERR_HALF_COPIED if there is no such update, or if it is damaged. */
int update_apply(struct device *device, const char *image, const struct marker *marker,
                 const struct progress *progress);

/* For an image with no marker: removes any update that an interrupted run left beside it. */
void update_clear(const char *image);

#endif
