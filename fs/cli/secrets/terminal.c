#include "fs/cli/secrets/terminal.h"

#include "fs/util/cleanup.h"

#include <errno.h>
#include <signal.h>
#include <stdio.h>
#include <sys/signalfd.h>
#include <termios.h>

/* Starts a line of its own, since the Enter before it was not echoed. */
static void show_prompt(const char *text)
{
    fprintf(stderr, "\n%s", text);
    fflush(stderr);
}

static int converse_once(terminal_dialogue *dialogue, void *context, const sigset_t *held)
{
    AUTO_CLOSE int signals = signalfd(-1, held, SFD_CLOEXEC);
    struct termios usual;
    if (signals < 0 || tcgetattr(STDIN_FILENO, &usual) < 0)
        return -errno;
    struct termios quiet = usual;
    quiet.c_lflag = (quiet.c_lflag & ~ECHO) | ICANON;
    if (tcsetattr(STDIN_FILENO, TCSADRAIN, &quiet) < 0)
        return -errno;
    struct text_input input = {.fd = STDIN_FILENO, .prompt = show_prompt, .cancel = &signals};
    int result = dialogue(&input, context);
    /* The rest of a refused line must not reach the shell. */
    tcsetattr(STDIN_FILENO, result < 0 ? TCSAFLUSH : TCSADRAIN, &usual);
    return result;
}

int terminal_converse(terminal_dialogue *dialogue, void *context)
{
    static const int candidates[] = {SIGINT, SIGQUIT, SIGTERM, SIGHUP, SIGTSTP};
    sigset_t usual;
    sigset_t held;
    pthread_sigmask(SIG_SETMASK, NULL, &usual);
    sigemptyset(&held);
    for (size_t i = 0; i < sizeof candidates / sizeof *candidates; i++) {
        if (!sigismember(&usual, candidates[i]))
            sigaddset(&held, candidates[i]);
    }

    int result;
    do {
        pthread_sigmask(SIG_BLOCK, &held, NULL);
        result = converse_once(dialogue, context, &held);
        pthread_sigmask(SIG_SETMASK, &usual, NULL);
    } while (result == -EINTR);
    return result;
}
