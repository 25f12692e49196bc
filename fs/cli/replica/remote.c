#include "fs/cli/replica/remote.h"

#include "fs/cli/child.h"
#include "fs/util/thread.h"
#include "fs/util/vector.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <spawn.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/wait.h>

enum {
    FIRST_LINES = 40, /* of errors, which are shown as they come */
    LAST_LINES = 5,   /* which are shown at the end: after a long banner, they have the cause */
    LINE_BYTES = 400,
    EXIT_PATIENCE_MILLISECONDS = 3000,
};

#define ALPHANUMERIC "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789"

#define URL_START "ssh://"

/* Locations */

const char *path_from_home(const char *path)
{
    if (path[0] != '~' || (path[1] && path[1] != '/'))
        return path;
    path += 1 + strspn(path + 1, "/");
    return *path ? path : ".";
}

/* Takes [USER@]HOST, of this length. */
static int host_parse(const char *text, size_t length, struct location *location,
                      struct cause *cause)
{
    const char *open = memchr(text, '[', length);
    if (open && (open == text || open[-1] == '@') && text[length - 1] == ']')
        snprintf(location->host, sizeof location->host, "%.*s%.*s", (int)(open - text), text,
                 (int)(text + length - open - 2), open + 1);
    else
        snprintf(location->host, sizeof location->host, "%.*s", (int)length, text);
    /* A remote shell would take a dash for an option, and may pass the name to a local shell. */
    const char *host = location->host;
    if (!*host || *host == '-' || strstr(host, "@-") ||
        length >= sizeof location->host - sizeof URL_START ":65535" ||
        host[strspn(host, ALPHANUMERIC "._-@:%+")])
        return cause_set(cause, -EINVAL,
                         "what comes before the colon is no host; start a path here with ./");
    return 0;
}

/* How much of the text comes before the first colon or slash that is not in an address's brackets.
 */
static size_t host_length(const char *text)
{
    size_t length = strcspn(text, ":/");
    const char *close =
        text[length] == ':' && memchr(text, '[', length) ? strchr(text + length, ']') : NULL;
    return close ? (size_t)(close + 1 - text) : length;
}

static int url_parse(const char *url, struct location *location, struct cause *cause)
{
    const char *host = url + strlen(URL_START);
    size_t length = host_length(host);
    TRY(host_parse(host, length, location, cause));
    const char *path = host + length;
    if (*path == ':') {
        size_t digits = strspn(++path, "0123456789");
        path += digits;
        /* Only in this form does ssh take a port with the host. */
        if (digits)
            snprintf(location->host, sizeof location->host, "%.*s", (int)(path - url), url);
    }
    if (*path != '/')
        return cause_set(cause, -EINVAL, "the form is " URL_START "[USER@]HOST[:PORT]/PATH");
    location->path = path_from_home(path + (path[1] == '~'));
    return 0;
}

int location_parse(const char *text, struct location *location, struct cause *cause)
{
    *location = (struct location){.path = text};
    if (strncmp(text, URL_START, strlen(URL_START)) == 0)
        return url_parse(text, location, cause);
    size_t length = host_length(text);
    if (length == 0 || text[length] != ':')
        return 0;
    TRY(host_parse(text, length, location, cause));
    location->path = path_from_home(text + length + 1);
    return *location->path ? 0 : cause_set(cause, -EINVAL, "a path is missing after the colon");
}

/* Relaying errors */

struct line {
    char text[LINE_BYTES];
    int size;
};

struct relay {
    const struct remote *remote;
    uint64_t count;                   /* of whole lines */
    struct line ring[LAST_LINES + 1]; /* the last of those, and the one that is being read */
};

static struct line *line_at(struct relay *relay, uint64_t number)
{
    return &relay->ring[number % (LAST_LINES + 1)];
}

static void show_line(const struct relay *relay, const struct line *line)
{
    cli_warn(relay->remote->cli, "%s: %.*s", relay->remote->host, line->size, line->text);
}

static void relay_byte(struct relay *relay, char byte)
{
    struct line *line = line_at(relay, relay->count);
    if (byte != '\n' && byte != '\r')
        line->text[line->size++] = byte;
    if (!line->size || (byte != '\n' && line->size < LINE_BYTES))
        return;
    if (relay->count < FIRST_LINES)
        show_line(relay, line);
    line_at(relay, ++relay->count)->size = 0;
}

static void *relay_errors(void *context)
{
    struct relay relay = {context};
    char bytes[4096];
    for (ssize_t size;
         (size = TEMP_FAILURE_RETRY(read(relay.remote->errors, bytes, sizeof bytes))) > 0;) {
        for (ssize_t i = 0; i < size; i++)
            relay_byte(&relay, bytes[i]);
    }
    relay_byte(&relay, '\n');
    uint64_t next = max_u64(relay.count, FIRST_LINES + LAST_LINES) - LAST_LINES;
    if (next > FIRST_LINES)
        cli_warn(relay.remote->cli, "%s: ...", relay.remote->host);
    for (; next < relay.count; next++)
        show_line(&relay, line_at(&relay, next));
    return NULL;
}

/* Starting the shell */

static void write_text(struct buffer *buffer, const char *text)
{
    write_bytes(buffer, text, strlen(text));
}

/* Adds a word and its NUL, in the form from which a shell gives back the same bytes. Only a
 * leading ~USER/ is left for it to expand. */
static void write_quoted(struct buffer *buffer, const char *word)
{
    size_t home = *word == '~' ? 1 + strspn(word + 1, ALPHANUMERIC "._-") : 0;
    if (home > 1 && word[home] == '/') {
        write_bytes(buffer, word, home + 1);
        word += home + 1;
    }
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
    AUTO_VECTOR VECTOR(const char *) arguments = {0};
    for (size_t i = 0; i < sizeof start / sizeof *start; i++)
        TRY(vector_push(&arguments, start[i]));
    for (const char *word = script; (word += strlen(word) + 1) < script + text.size;)
        TRY(vector_push(&arguments, word));
    TRY(vector_push(&arguments, NULL));
    return spawn(arguments.items, stream, errors, &remote->child);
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

/* Ending it */

/* The remote shell is a child of sh, and cannot have a process group of its own: it must stay in
 * the terminal's, to ask for a password. */
static void signal_family(pid_t parent, int number)
{
    AUTO_VECTOR VECTOR(pid_t) family = {0};
    if (vector_push(&family, parent) < 0)
        kill(parent, number);
    for (size_t i = 0; i < family.count; i++) {
        char text[4096];
        snprintf(text, sizeof text, "/proc/%d/task/%d/children", family.items[i], family.items[i]);
        AUTO_CLOSE int fd = open(text, O_RDONLY | O_CLOEXEC);
        ssize_t size = fd < 0 ? 0 : read(fd, text, sizeof text - 1);
        text[size < 0 ? 0 : size] = '\0';
        kill(family.items[i], number);
        /* Each number ends in a space, unless it was cut off. */
        char *at = text;
        for (pid_t child; (child = (pid_t)strtol(at, &at, 10)) > 0 && *at == ' ';) {
            if (vector_push(&family, child) < 0)
                kill(child, number);
        }
    }
}

static bool exits_soon(pid_t child, int *status)
{
    for (int waited = 0; waited < EXIT_PATIENCE_MILLISECONDS; waited++) {
        if (waitpid(child, status, WNOHANG) != 0)
            return true;
        poll(NULL, 0, 1);
    }
    return false;
}

/* SIGTERM first, after which ssh puts the terminal back as it was. */
static int reap(pid_t child)
{
    int status = -1;
    if (exits_soon(child, &status))
        return WIFEXITED(status) ? WEXITSTATUS(status) : -1;
    signal_family(child, SIGTERM);
    if (!exits_soon(child, &status)) {
        signal_family(child, SIGKILL);
        child_wait(child);
    }
    return -1;
}

int remote_end(struct remote *remote)
{
    if (!remote->cli)
        return -1;
    close(remote->stream);
    int status = remote->child ? reap(remote->child) : -1;
    /* A shared ssh connection may outlive the shell, and keep the other end. */
    shutdown(remote->errors, SHUT_RD);
    pthread_join(remote->relay, NULL);
    close(remote->errors);
    *remote = (struct remote){0};
    return status;
}
