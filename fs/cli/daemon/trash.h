/* A desktop does not delete a file in a mount, but moves it to a trash folder there. */
#ifndef FS_CLI_DAEMON_TRASH_H
#define FS_CLI_DAEMON_TRASH_H

#include <limits.h>
#include <stdbool.h>

/* Names a trash folder of a mounted volume that holds anything. Passes over what it may not read.
 */
bool trash_find_used(const char *mountpoint, char name[NAME_MAX + 1]);

#endif
