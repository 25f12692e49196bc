/* Mounting, and what is agreed with the kernel. */
#include "fs/fuse/loop.h"

#include "fs/util/cleanup.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/mman.h>

DEFINE_CLEANUP(struct fuse_session, fuse_session_destroy)

static void on_init(void *context, struct fuse_conn_info *connection)
{
    struct server *server = context;
    unsigned wanted = FUSE_CAP_DONT_MASK | FUSE_CAP_CACHE_SYMLINKS;
    if (!server->options->no_xattrs)
        wanted |= FUSE_CAP_POSIX_ACL;
    connection->want |= wanted & connection->capable;

    /* The kernel is to truncate at open and to clear setuid, both through SETATTR; to trust its
     * cached pages; and always to take attributes with names. Its writeback cache stays off, since
     * with it an automatic time cannot be told from an explicit one. */
    connection->want &=
        ~(FUSE_CAP_ATOMIC_O_TRUNC | FUSE_CAP_HANDLE_KILLPRIV | FUSE_CAP_AUTO_INVAL_DATA |
          FUSE_CAP_READDIRPLUS_AUTO | FUSE_CAP_WRITEBACK_CACHE);
    connection->max_background = 64;
    connection->congestion_threshold = 48;
    server->initialised = true;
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
                  fuse_opt_add_arg(arguments, "rbstfs") || fuse_opt_add_arg(arguments, "-o") ||
                  fuse_opt_add_arg(arguments, list);
    return failed ? -ENOMEM : 0;
}

static struct fuse_session *try_mount(struct server *server, struct fuse_args *arguments)
{
    struct fuse_lowlevel_ops table = {.init = on_init};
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
static int mount_session(struct server *server, struct fuse_session **session, struct cause *cause)
{
    CLEANUP(fuse_opt_free_args) struct fuse_args arguments = FUSE_ARGS_INIT(0, NULL);
    TRY(add_arguments(&arguments, server->options));
    AUTO_CLOSE int caught = memfd_create("stderr", MFD_CLOEXEC);
    AUTO_CLOSE int saved = fcntl(STDERR_FILENO, F_DUPFD_CLOEXEC, 0);
    bool catching = caught >= 0 && saved >= 0 && dup2(caught, STDERR_FILENO) >= 0;
    *session = try_mount(server, &arguments);
    if (catching)
        dup2(saved, STDERR_FILENO);
    if (*session)
        return 0;

    char reason[sizeof cause->text / 2] = "";
    if (!catching || pread(caught, reason, sizeof reason - 1, 0) <= 0)
        return cause_set(cause, -EIO, "FUSE refused the mount");
    return cause_set(cause, -EIO, "cannot mount: %.*s", (int)strcspn(reason, "\n"), reason);
}

int server_run(struct volume *volume, const struct server_options *options, struct cause *cause)
{
    struct server server = {.volume = volume, .options = options};
    list_init(&server.listings);
    loop_block_signals();
    CLEANUP(fuse_session_destroy_at) struct fuse_session *session = NULL;
    TRY(mount_session(&server, &session, cause));
    int result = loop_run(&server, session);
    fuse_session_unmount(session);
    listings_free(&server);
    buffer_free(&server.reply);
    return result;
}
