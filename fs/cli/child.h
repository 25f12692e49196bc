/* Running another program. */
#ifndef FS_CLI_CHILD_H
#define FS_CLI_CHILD_H

#include <sys/types.h>

/* Starts words[0], found on PATH, with `fd` as its standard stream `stream`. Returns its process
 * id or a negative errno. */
pid_t child_start(const char *const words[], int stream, int fd);

/* Returns its wait status or a negative errno. */
int child_wait(pid_t child);

#endif
