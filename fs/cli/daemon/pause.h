/*
 * Keeping a mounted image unchanged, for another process to read.
 *
 * A pause lasts as long as a connection to the daemon, so it ends when its client dies. It also
 * ends if the client is silent for PAUSE_SECONDS: one that is stopped, or cut off, or itself waits
 * for the paused volume, must not keep the writers waiting for ever. Clients are served one at a
 * time.
 */
#ifndef FS_CLI_DAEMON_PAUSE_H
#define FS_CLI_DAEMON_PAUSE_H

#include "fs/cli/daemon/mount_table.h"
#include "fs/image/image.h"
#include "fs/replica/message.h"
#include "fs/volume/volume.h"

#include <pthread.h>

enum { PAUSE_SECONDS = 120 };

/* For the daemon. All zero is a service that is not running. */
struct pause_service {
    bool running;
    struct volume *volume;
    const struct image *image;
    int listener;
    int stop;
    pthread_t thread;
};

/* Borrows the volume and its image. If this fails, the mount cannot be paused. */
void pause_service_start(struct pause_service *service, dev_t device, struct volume *volume,
                         const struct image *image);
/* Ends any pause too. May be called again. */
void pause_service_stop(struct pause_service *service);

/* For the client, which starts with both descriptors at -1. */
struct pause {
    int root; /* open, so that the mount counts as in use */
    int connection;
    bool has_deleted_files; /* some are still open, so the image has their data */
    uint64_t modified;      /* as file_modified gives it for the image */
};

/* Waits until the volume is at rest, and opens its image for reading, with no lock. */
int pause_begin(struct pause *pause, const struct mount_entry *mount, struct image **image,
                struct cause *cause);
/* Fails unless the pause has lasted until now. Counts as a sign of life. */
int pause_confirm(const struct pause *pause, struct cause *cause);
/* Has the daemon, which keeps its key to itself, run page_check. Returns 1, or 0 if it is of a
 * release that cannot. */
int pause_check_pages(const struct pause *pause, const struct extent_list *list,
                      struct damage *damage, struct cause *cause);
void pause_end(struct pause *pause);

#endif
