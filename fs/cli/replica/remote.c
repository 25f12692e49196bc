#include "fs/cli/replica/remote.h"

#include "fs/cli/child.h"
#include "fs/util/thread.h"

#include <errno.h>
#include <poll.h>
#include <signal.h>
#include <spawn.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/wait.h>

enum { RELAYED_LINES_MAX = 40, RELAYED_LINE_BYTES = 400, EXIT_PATIENCE_MILLISECONDS = 3000 };

#define ALPHANUMERIC "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789"

int location_parse(const char *text, struct location *location, struct cause *cause)
{
    *location = (struct location){.path = text};
    size_t length = strcspn(text, ":/");
    if (length == 0 || text[length] != ':')
        return 0;
    const char *open = memchr(text, '[', length);
    const char *close = open && (open == text || open[-1] == '@') ? strstr(open, "]:") : NULL;
    if (close) {
        length = (size_t)(close + 1 - text);
        snprintf(location->host, sizeof location->host, "%.*s%.*s", (int)(open - text), text,
                 (int)(close - open - 1), open + 1);
    } else {
        snprintf(location->host, sizeof location->host, "%.*s", (int)length, text);
    }
    /* A remote shell would take a dash for an option, and may pass the name to a local shell. */
    const char *host = location->host;
    if (!*host || *host == '-' || strstr(host, "@-") || length >= sizeof location->host ||
        host[strspn(host, ALPHANUMERIC "._-@:%+")])
        return cause_set(cause, -EINVAL,
                         "what comes before the colon is no host; start a path here with ./");

    /* A remote shell starts in the home directory. */
    location->path = text + length + 1;
    if (strncmp(location->path, "~/", 2) == 0)
        location->path += 1 + strspn(location->path + 1, "/");
    return *location->path ? 0 : cause_set(cause, -EINVAL, "a path is missing after the colon");
}

static void write_text(struct buffer *buffer, const char *text)
{
    write_bytes(buffer, text, strlen(text));
}

/* Adds a word and its NUL, in the form from which a shell gives back the same bytes. */
static void write_quoted(struct buffer *buffer, const char *word)
{
    const char *quote = *word && !word[strspn(word, ALPHANUMERIC "._-/")] ? "" : "'";
    write_text(buffer, quote);
    for (; *word; word++) {
        if (*word == '\'')
            write_text(buffer, "'\\''");
        else
            write_bytes(buffer, word, 1);
    }
    write_bytes(buffer, quote, strlen(quote) + 1);
}

static void *relay_errors(void *context)
{
    const struct remote *remote = context;
    char line[RELAYED_LINE_BYTES];
    int size = 0;
    unsigned lines = 0;
    for (bool more = true; more && lines < RELAYED_LINES_MAX;) {
        char byte = '\n';
        more = TEMP_FAILURE_RETRY(read(remote->errors, &byte, 1)) == 1;
        if (byte != '\n' && byte != '\r')
            line[size++] = byte;
        if (size && (byte == '\n' || size == sizeof line)) {
            cli_warn(remote->cli, "%s: %.*s", remote->host, size, line);
            size = 0;
            lines++;
        }
    }
    while (TEMP_FAILURE_RETRY(read(remote->errors, line, sizeof line)) > 0)
        continue;
    return NULL;
}

/* The child gets the usual signals, whatever this process blocks or ignores for its own ends. */
static int spawn(const char *const *arguments, int stream, int errors, pid_t *child)
{
    posix_spawn_file_actions_t actions;
    posix_spawnattr_t attributes;
    sigset_t signals;
    posix_spawn_file_actions_init(&actions);
    posix_spawnattr_init(&attributes);
    sigemptyset(&signals);
    posix_spawnattr_setsigmask(&attributes, &signals);
    sigaddset(&signals, SIGPIPE);
    posix_spawnattr_setsigdefault(&attributes, &signals);
    posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETSIGMASK | POSIX_SPAWN_SETSIGDEF);
    int error = 0;
    for (int fd = STDIN_FILENO; !error && fd <= STDERR_FILENO; fd++)
        error =
            posix_spawn_file_actions_adddup2(&actions, fd == STDERR_FILENO ? errors : stream, fd);
    if (!error)
        error =
            posix_spawn(child, "/bin/sh", &actions, &attributes, (char *const *)arguments, environ);
    posix_spawnattr_destroy(&attributes);
    posix_spawn_file_actions_destroy(&actions);
    return -error;
}

/* The local shell runs SHELL HOST PROGRAM WORD..., and the far one gets all after the host. */
static int spawn_shell(struct remote *remote, const char *shell, const char *program,
                       const char *const *words, int stream, int errors)
{
    CLEANUP(buffer_free) struct buffer text = {0};
    write_text(&text, shell);
    write_bytes(&text, " \"$@\"", sizeof " \"$@\"");
    for (size_t i = 0; words[i]; i++)
        write_quoted(&text, words[i]);
    TRY(write_end(&text));

    const char *script = (const char *)text.data;
    const char *const start[] = {"sh", "-c", script, "sh", remote->host, program};
    CLEANUP(buffer_free) struct buffer arguments = {0};
    write_bytes(&arguments, start, sizeof start);
    for (const char *word = script; (word += strlen(word) + 1) < script + text.size;)
        write_bytes(&arguments, &word, sizeof word);
    write_bytes(&arguments, &(const char *){NULL}, sizeof(const char *));
    TRY(write_end(&arguments));
    return spawn((const char *const *)(const void *)arguments.data, stream, errors, &remote->child);
}

/* Returns one end of a new pair of sockets. */
static int socket_pair(int *other)
{
    int ends[2];
    if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends) < 0)
        return -errno;
    *other = ends[1];
    return ends[0];
}

int remote_start(struct remote *remote, const struct cli *cli, const char *shell, const char *host,
                 const char *program, const char *const *words)
{
    *remote = (struct remote){cli, host, .stream = -1, .errors = -1};
    AUTO_CLOSE int stream = socket_pair(&remote->stream);
    AUTO_CLOSE int errors = socket_pair(&remote->errors);
    int result = stream < 0 ? stream : errors;
    if (result >= 0)
        result = thread_start(&remote->relay, "relay", relay_errors, remote);
    if (result < 0) {
        close_at(&remote->stream);
        close_at(&remote->errors);
        *remote = (struct remote){0};
        return result;
    }
    return spawn_shell(remote, shell, program, words, stream, errors);
}

static void reap(pid_t child)
{
    for (int waited = 0; waited < EXIT_PATIENCE_MILLISECONDS; waited++) {
        if (waitpid(child, NULL, WNOHANG) != 0)
            return;
        poll(NULL, 0, 1);
    }
    kill(child, SIGKILL);
    child_wait(child);
}

void remote_end(struct remote *remote)
{
    if (!remote->cli)
        return;
    close(remote->stream);
    if (remote->child)
        reap(remote->child);
    /* A shared ssh connection may outlive the shell, and keep the other end. */
    shutdown(remote->errors, SHUT_RD);
    pthread_join(remote->relay, NULL);
    close(remote->errors);
    *remote = (struct remote){0};
}
