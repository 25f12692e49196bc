#include "fs/cli/replica/endpoint.h"

#include "fs/cli/daemon/mount_table.h"
#include "fs/replica/target.h"
#include "fs/util/error.h"
#include "fs/util/thread.h"

#include <libgen.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/stat.h>

/* How ssh exits when the failure is its own, and not that of the program. */
enum { SHELL_FAILED = 255 };

static const char *option_or(const struct cli *cli, const char *name, const char *otherwise)
{
    return cli_option(cli, name) ? cli_option(cli, name) : otherwise;
}

/* Reaching a side */

static void *serve_here(void *context)
{
    struct endpoint *end = context;
    AUTO_CLOSE int stream = end->sockets[1];
    replica_side_serve(&end->cli, end->role, end->location.path, stream, stream);
    return NULL;
}

/* Returns the stream. */
static int start_here(struct endpoint *end)
{
    if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, end->sockets) < 0)
        return -errno;
    int result = thread_start(&end->thread, side_role_names[end->role], serve_here, end);
    end->has_thread = result == 0;
    if (end->has_thread)
        return end->sockets[0];
    close(end->sockets[0]);
    close(end->sockets[1]);
    return result;
}

static int start_remote(struct endpoint *end)
{
    const struct cli *cli = &end->cli;
    const char *words[10] = {"replicate", "--serve", side_role_names[end->role]};
    const char **next = words + 3;
    if (end->role == SIDE_TARGET && cli_option(cli, "force"))
        *next++ = "--force";
    if (end->role == SIDE_TARGET && cli_option(cli, "dry-run"))
        *next++ = "--dry-run";
    if (end->role == SIDE_TARGET && cli_option(cli, "stage")) {
        *next++ = "--stage";
        *next++ = path_from_home(cli_option(cli, "stage"));
    }
    *next++ = "--";
    *next = end->location.path;
    TRY(remote_start(&end->remote, cli, option_or(cli, "rsh", "ssh"), end->location.host,
                     option_or(cli, "rbstfs-path", "rbstfs"), words));
    return end->remote.stream;
}

int endpoint_meet(struct cli *cli, struct endpoint *end)
{
    end->cli = *cli;
    end->cli.progress = NULL;
    int stream = endpoint_is_remote(end) ? start_remote(end) : start_here(end);
    int result = stream < 0 ? stream : channel_init(&end->peer.channel, stream, stream);
    if (result == 0 && (result = peer_meet(&end->peer)) == 0)
        return 0;
    /* The shell's own last words come first. */
    if (remote_end(&end->remote) == SHELL_FAILED && result == -ECONNREFUSED)
        result = cause_set(&end->peer.cause, -EHOSTUNREACH,
                           "the remote shell could not connect or log in");
    return endpoint_blame(cli, end, result);
}

void endpoint_close(struct endpoint *end)
{
    remote_end(&end->remote);
    if (end->has_thread) {
        close(end->sockets[0]);
        pthread_join(end->thread, NULL);
    }
    end->has_thread = false;
    channel_free(&end->peer.channel);
}

/* Refusals and failures */

int endpoint_parse(struct cli *cli, struct endpoint *end, const char *name)
{
    cli->subject = end->name = name;
    if (strcmp(name, "-") == 0)
        return cause_set(&cli->cause, -EINVAL,
                         "replicate takes no pipe, since it compares the two sides; cat an image "
                         "that is not mounted, or write ./- for a file");
    return location_parse(name, &end->location, &cli->cause);
}

static bool lies_on(const char *path, dev_t device)
{
    struct stat status;
    char copy[PATH_MAX];
    snprintf(copy, sizeof copy, "%s", path);
    return (stat(path, &status) == 0 || stat(dirname(copy), &status) == 0) &&
           status.st_dev == device;
}

/* Opening a target removes what an interrupted run left beside it, which it knows only by name. */
static int check_no_leftover(struct cli *cli, const char *image, const struct endpoint *target)
{
    static const char *const suffixes[] = {REBUILD_SUFFIX, UPDATE_SUFFIX};
    const char *path = target->location.path;
    char real[PATH_MAX];
    if (!endpoint_is_remote(target) && realpath(path, real))
        path = real;
    for (size_t i = 0; i < sizeof suffixes / sizeof *suffixes; i++) {
        char name[PATH_MAX + sizeof UPDATE_SUFFIX];
        snprintf(name, sizeof name, "%s%s", path, suffixes[i]);
        if (endpoint_is_remote(target) ? strcmp(image, name) == 0 : is_same_storage(image, name))
            return cause_set(
                &cli->cause, -EINVAL,
                "%s would be removed as left over from an interrupted run; rename it first", name);
    }
    return 0;
}

int endpoints_check_apart(struct cli *cli, const struct endpoint *source,
                          const struct endpoint *target)
{
    if (strcmp(source->location.host, target->location.host) != 0)
        return 0;
    TRY(check_no_leftover(cli, source->location.path, target));
    if (endpoint_is_remote(source))
        return 0;
    if (is_same_storage(source->name, target->name))
        return cause_set(&cli->cause, -EINVAL, "it is the source too");
    struct mount_entry mount;
    if (mount_table_find(source->name, &mount) < 0 || !mount.is_rbstfs)
        return 0;
    TRY(check_no_leftover(cli, mount.image, target));
    char expanded[PATH_MAX];
    const char *stage = replica_stage(cli, expanded);
    if (lies_on(target->name, mount.device))
        cli->subject = target->name;
    else if (stage && lies_on(stage, mount.device))
        cli->subject = cli_option(cli, "stage");
    else
        return 0;
    return cause_set(&cli->cause, -EDEADLK, "it is inside the volume that is to be copied");
}

static const char *advice_for(int error, const struct endpoint *end)
{
    if (error == -ECONNREFUSED)
        return "; --rbstfs-path says where it is, and a path here starts with ./";
    if (error == -ERR_DAMAGED)
        return "; 'rbstfs repair' mends the source, and its --from takes what is lost from a copy";
    if (end->role == SIDE_SOURCE)
        return "";
    return error == -EEXIST            ? "; --force overwrites it"
           : error == -EDQUOT          ? "; --stage names another directory"
           : error == -ERR_HALF_COPIED ? "; replicate to it again"
                                       : "";
}

int endpoint_blame(struct cli *cli, const struct endpoint *end, int error)
{
    cli->subject = end->name;
    if (!end->peer.failed)
        return error;
    return cause_set(&cli->cause, error, "%s%s", cause_text(&end->peer.cause, error),
                     advice_for(error, end));
}
