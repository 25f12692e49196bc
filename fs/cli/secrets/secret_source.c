#include "fs/cli/secrets/secret_source.h"

#include "fs/cli/child.h"
#include "fs/cli/cli.h"
#include "fs/cli/secrets/terminal.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/wait.h>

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

struct question {
    const char *prompt;
    const char *path;
    struct secret *secret;
    struct cause *cause;
};

static int ask(struct text_input *input, void *context)
{
    const struct question *question = context;
    fprintf(stderr, "%s for ", question->prompt);
    cli_print_text(stderr, question->path, strlen(question->path));
    fputs(": ", stderr);
    fflush(stderr);
    int result = passphrase_read(input, question->secret, question->cause);
    putc('\n', stderr);
    return result;
}

int secret_from_terminal(const char *prompt, const char *path, struct secret *secret,
                         struct cause *cause)
{
    return terminal_converse(ask, &(struct question){prompt, path, secret, cause});
}
