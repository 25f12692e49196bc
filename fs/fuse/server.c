/* Mounting, and when to stop. */
#include "fs/fuse/mappings.h"
#include "fs/fuse/negotiation.h"
#include "fs/fuse/short_numbers.h"
#include "fs/fuse/workers.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <poll.h>
#include <signal.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/mount.h>
#include <sys/signalfd.h>

#define FOR_EVER_SECONDS 1e9

DEFINE_CLEANUP(struct fuse_session, fuse_session_destroy)

/* libfuse may not know this option, so root sets it on the mount itself. */
static bool sets_nosymfollow(const struct server_options *options)
{
    return options->no_symfollow && geteuid() == 0;
}

static int set_nosymfollow(const char *mountpoint, struct cause *cause)
{
    struct mount_attr attributes = {.attr_set = MOUNT_ATTR_NOSYMFOLLOW};
    if (mount_setattr(AT_FDCWD, mountpoint, AT_SYMLINK_NOFOLLOW, &attributes, sizeof attributes) <
        0)
        return cause_set(cause, -errno, "cannot set nosymfollow, which needs Linux 5.14: %s",
                         strerror(errno));
    return 0;
}

static int add_arguments(struct fuse_args *arguments, const struct server_options *options)
{
    CLEANUP(buffer_free) struct buffer source = {0};
    write_bytes(&source, "fsname=", strlen("fsname="));
    write_bytes(&source, options->source, strlen(options->source) + 1);
    TRY(write_end(&source));
    AUTO_FREE char *list = NULL;
    bool failed = fuse_opt_add_opt(&list, "subtype=rbstfs,default_permissions") ||
                  fuse_opt_add_opt_escaped(&list, (char *)source.data) ||
                  (options->kernel && fuse_opt_add_opt(&list, options->kernel)) ||
                  (options->no_symfollow && !sets_nosymfollow(options) &&
                   fuse_opt_add_opt(&list, "nosymfollow")) ||
                  fuse_opt_add_arg(arguments, "rbstfs") || fuse_opt_add_arg(arguments, "-o") ||
                  fuse_opt_add_arg(arguments, list);
    return failed ? -ENOMEM : 0;
}

static struct fuse_session *try_mount(struct server *server, struct fuse_args *arguments)
{
    struct fuse_lowlevel_ops table = {0};
    negotiation_register(&table);
    names_register(&table);
    attributes_register(&table, !server->options->no_xattrs);
    files_register(&table);
    listings_register(&table);
    CLEANUP(fuse_session_destroy_at)
    struct fuse_session *session = fuse_session_new(arguments, &table, sizeof table, server);
    if (!session || fuse_session_mount(session, server->options->mountpoint) != 0)
        return NULL;
    return TAKE(session);
}

/* libfuse and fusermount3 give their reasons only on standard error, so that is caught. */
static int mount_session(struct server *server, struct cause *cause)
{
    CLEANUP(fuse_opt_free_args) struct fuse_args arguments = FUSE_ARGS_INIT(0, NULL);
    TRY(add_arguments(&arguments, server->options));
    AUTO_CLOSE int caught = memfd_create("stderr", MFD_CLOEXEC);
    AUTO_CLOSE int saved = fcntl(STDERR_FILENO, F_DUPFD_CLOEXEC, 0);
    bool catching = caught >= 0 && saved >= 0 && dup2(caught, STDERR_FILENO) >= 0;
    server->session = try_mount(server, &arguments);
    if (catching)
        dup2(saved, STDERR_FILENO);
    if (server->session)
        return 0;

    char reason[sizeof cause->text / 2] = "";
    if (!catching || pread(caught, reason, sizeof reason - 1, 0) <= 0)
        return cause_set(cause, -EIO, "FUSE refused the mount");
    return cause_set(cause, -EIO, "cannot mount: %.*s", (int)strcspn(reason, "\n"), reason);
}

/* libfuse frees its record of the mount only in a call that also unmounts the path, unless the
 * device shows POLLERR. So the device gives way to a pipe with no reader, which does. */
static void end_session(struct fuse_session *session)
{
    int ends[2];
    if (pipe2(ends, O_CLOEXEC) == 0) {
        close(ends[0]);
        if (dup3(ends[1], fuse_session_fd(session), O_CLOEXEC) >= 0)
            fuse_session_unmount(session);
        close(ends[1]);
    }
    fuse_session_destroy(session);
}

/* Returns a descriptor that turns readable with a signal that ends the mount. */
static int catch_stop_signals(void)
{
    sigset_t signals;
    sigemptyset(&signals);
    sigaddset(&signals, SIGTERM);
    sigaddset(&signals, SIGINT);
    struct sigaction hangup;
    if (sigaction(SIGHUP, NULL, &hangup) != 0 || hangup.sa_handler != SIG_IGN)
        sigaddset(&signals, SIGHUP); /* but not under nohup */
    pthread_sigmask(SIG_BLOCK, &signals, NULL);
    int caught = signalfd(-1, &signals, SFD_CLOEXEC);
    return caught < 0 ? -errno : caught;
}

/* Returns at a signal or at the end of the connection, and asks for an unmount whenever the idle
 * time has passed. Only the kernel knows whether that can be done, and nothing tells of a program
 * that leaves, so each refusal starts the time again. */
static void await_end(const struct server *server, int signals)
{
    const struct server_options *options = server->options;
    uint64_t idle = options->idle_seconds * SECOND;
    uint64_t asked = 0;
    struct pollfd events[] = {{signals, POLLIN}, {workers_ended(server->workers), POLLIN}};
    for (int timeout = 0; poll(events, 2, idle ? timeout : -1) <= 0;) {
        uint64_t since = max_u64(workers_last_use(server->workers), asked);
        uint64_t unused = clock_now() - since;
        if (idle && unused >= idle) {
            options->unmount(options->context, UNMOUNT_IDLE);
            asked = clock_now();
            unused = 0;
        }
        timeout = (int)min_u64(divide_up(idle - unused, MILLISECOND), INT_MAX);
    }
}

static int serve(struct server *server, int signals, struct cause *cause)
{
    const struct server_options *options = server->options;
    int result = options->on_mounted(options->context);
    if (result == 0 && sets_nosymfollow(options))
        result = set_nosymfollow(options->mountpoint, cause);
    if (result == 0)
        result = negotiation_prepare(server->session);
    if (result == 0)
        result = workers_start(server);
    if (result == 0)
        await_end(server, signals);
    options->on_stop(options->context);
    /* Once the connection has ended, the device number that names the mount may be another's. */
    if (poll(&(struct pollfd){fuse_session_fd(server->session)}, 1, 0) == 0) {
        options->unmount(options->context, UNMOUNT_ENDING);
        if (result == 0)
            mappings_recall_all(server);
    }
    return result < 0 ? result : workers_stop(server);
}

static void server_free(struct server *server)
{
    if (server->session)
        end_session(server->session);
    positions_free(&server->positions);
    mappings_free(server);
    short_numbers_free(&server->short_numbers);
    pthread_mutex_destroy(&server->lock);
}

int server_run(struct volume *volume, const struct server_options *options, struct cause *cause)
{
    CLEANUP(server_free)
    struct server server = {
        .volume = volume,
        .options = options,
        /* With an idle time, use that the kernel could answer alone has to show now and then. */
        .cache_seconds = options->idle_seconds ? options->idle_seconds / 4.0 : FOR_EVER_SECONDS,
        .first_generation = (uint32_t)clock_now(),
    };
    pthread_mutex_init(&server.lock, NULL);
    server.syncs = GROUP_COMMIT_INITIALIZER;
    positions_init(&server.positions, options->memory / 2);
    TRY(mappings_init(&server));
    TRY(short_numbers_init(&server.short_numbers));
    AUTO_CLOSE int signals = catch_stop_signals();
    TRY(signals);
    TRY(mount_session(&server, cause));
    return serve(&server, signals, cause);
}
