#include "fs/cli/secrets/secret_source.h"

#include "fs/cli/child.h"
#include "fs/cli/cli.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <string.h>
#include <sys/signalfd.h>
#include <sys/wait.h>
#include <termios.h>

static int open_input(const char *path)
{
    return strcmp(path, "-") == 0 ? dup(STDIN_FILENO) : open(path, O_RDONLY | O_CLOEXEC);
}

int secret_from_passfile(const char *where, struct secret *secret, struct cause *cause)
{
    AUTO_CLOSE int fd = open_input(where);
    return fd < 0 ? -errno : passphrase_read(&(struct text_input){.fd = fd}, secret, cause);
}

int secret_from_keyfile(const char *where, struct secret *secret, struct cause *cause)
{
    AUTO_CLOSE int fd = open_input(where);
    return fd < 0 ? -errno : keyfile_read(fd, secret, cause);
}

int secret_from_recovery_keyfile(const char *where, struct secret *secret, struct cause *cause)
{
    AUTO_CLOSE int fd = open_input(where);
    return fd < 0 ? -errno : recovery_key_read(&(struct text_input){.fd = fd}, secret, cause);
}

int share_from_file(const char *path, struct share_set *set, struct cause *cause)
{
    AUTO_CLOSE int fd = open_input(path);
    return fd < 0 ? -errno : share_read(&(struct text_input){.fd = fd}, false, set, cause);
}

/* Password managers print more lines, and must not be cut off by a closed pipe. */
static void drain(int fd)
{
    uint8_t rest[256];
    for (size_t total = 0; total < KEYFILE_BYTES_MAX; total += sizeof rest) {
        if (TEMP_FAILURE_RETRY(read(fd, rest, sizeof rest)) <= 0)
            break;
    }
    explicit_bzero(rest, sizeof rest);
}

int secret_from_passcmd(const char *where, struct secret *secret, struct cause *cause)
{
    int ends[2];
    if (pipe2(ends, O_CLOEXEC) < 0)
        return -errno;
    pid_t child =
        child_start((const char *[]){"/bin/sh", "-c", where, NULL}, STDOUT_FILENO, ends[1]);
    close(ends[1]);
    int result =
        passphrase_read(&(struct text_input){.fd = ends[0]}, secret, child < 0 ? NULL : cause);
    drain(ends[0]);
    close(ends[0]);

    TRY(child);
    int status = child_wait(child);
    TRY(status);
    if (WIFSIGNALED(status))
        return cause_set(cause, -ECHILD, "the command was ended by signal %d", WTERMSIG(status));
    if (WEXITSTATUS(status))
        return cause_set(cause, -ECHILD, "the command failed with status %d", WEXITSTATUS(status));
    return result;
}

/* Waits for a whole line, or for one of the blocked `signals`, which it leaves pending. */
static int await_line(const sigset_t *signals)
{
    AUTO_CLOSE int interruption = signalfd(-1, signals, SFD_CLOEXEC);
    struct pollfd events[] = {{STDIN_FILENO, POLLIN}, {interruption, POLLIN}};
    if (interruption < 0 || TEMP_FAILURE_RETRY(poll(events, 2, -1)) < 0)
        return -errno;
    return events[1].revents ? -EINTR : 0;
}

static int ask_once(const char *prompt, const char *path, const sigset_t *signals,
                    struct secret *secret, struct cause *cause)
{
    struct termios usual;
    if (tcgetattr(STDIN_FILENO, &usual) < 0)
        return -errno;
    struct termios quiet = usual;
    quiet.c_lflag = (quiet.c_lflag & ~ECHO) | ICANON;
    if (tcsetattr(STDIN_FILENO, TCSADRAIN, &quiet) < 0)
        return -errno;
    fprintf(stderr, "%s for ", prompt);
    cli_print_text(stderr, path, strlen(path));
    fputs(": ", stderr);
    fflush(stderr);

    int result = await_line(signals);
    if (result == 0)
        result = passphrase_read(&(struct text_input){.fd = STDIN_FILENO}, secret, cause);
    /* The rest of a refused line must not reach the shell. */
    tcsetattr(STDIN_FILENO, result < 0 ? TCSAFLUSH : TCSADRAIN, &usual);
    putc('\n', stderr);
    return result;
}

int secret_from_terminal(const char *prompt, const char *path, struct secret *secret,
                         struct cause *cause)
{
    /* These take effect only once the echo is back. If we outlive one, we ask again. */
    static const int held[] = {SIGINT, SIGQUIT, SIGTERM, SIGHUP, SIGTSTP};
    sigset_t usual;
    sigset_t signals;
    pthread_sigmask(SIG_SETMASK, NULL, &usual);
    sigemptyset(&signals);
    for (size_t i = 0; i < sizeof held / sizeof *held; i++) {
        if (!sigismember(&usual, held[i]))
            sigaddset(&signals, held[i]);
    }

    int result;
    do {
        pthread_sigmask(SIG_BLOCK, &signals, NULL);
        result = ask_once(prompt, path, &signals, secret, cause);
        pthread_sigmask(SIG_SETMASK, &usual, NULL);
    } while (result == -EINTR);
    return result;
}
