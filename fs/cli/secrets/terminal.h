/* Dialogues on the terminal that is standard input, in which nothing that is typed shows. */
#ifndef FS_CLI_SECRETS_TERMINAL_H
#define FS_CLI_SECRETS_TERMINAL_H

#include "fs/secret/text_input.h"

/* A signal that would end or stop the process makes its reads fail with -EINTR, which it returns
 * after taking any secret off the screen. */
typedef int terminal_dialogue(struct text_input *input, void *context);

/* Such a signal takes effect once the echo is back. If the process outlives it, the dialogue starts
 * again. */
int terminal_converse(terminal_dialogue *dialogue, void *context);

#endif
