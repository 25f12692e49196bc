/* A last word when SIGINT, SIGTERM or SIGHUP ends long work, which otherwise stops as in a crash.
 */
#ifndef FS_CLI_OUTPUT_INTERRUPTION_H
#define FS_CLI_OUTPUT_INTERRUPTION_H

#include "fs/cli/cli.h"

#include <pthread.h>
#include <signal.h>

/* The caller sets the fields before `watching`, whose memory must outlast the watch. */
struct interruption {
    const struct cli *cli;
    const char *subject;
    const char *_Atomic outcome; /* what the user is left with; may be changed later */
    const char *unwanted;        /* a file to remove, or NULL */
    /* If not NULL, is called in another thread, while the work goes on. */
    void (*clean_up)(const void *context);
    const void *context;

    bool watching;
    sigset_t usual_mask;
    int signals;
    int stop;
    pthread_t thread;
};

/* The process still dies of the signal. If the watch cannot be set up, it dies in silence. */
void interruption_watch(struct interruption *interruption);
/* Does nothing unless it is being watched for. */
void interruption_end(struct interruption *interruption);

#endif
