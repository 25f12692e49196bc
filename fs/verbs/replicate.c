#include "fs/replica/replicate.h"
#include "fs/cli/daemon/mount_table.h"
#include "fs/cli/output/document.h"
#include "fs/cli/output/interruption.h"
#include "fs/cli/replica/remote.h"
#include "fs/cli/replica/replica_side.h"
#include "fs/replica/target.h"
#include "fs/util/thread.h"

#include <errno.h>
#include <inttypes.h>
#include <libgen.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/stat.h>

/* A side as this process reaches it: a thread for a path here, and a remote shell for any other. */
struct end {
    enum side_role role;
    const char *name; /* as the user gave it */
    struct location location;
    struct peer peer;
    struct cli cli; /* a copy for other threads, with its own cause and no progress */
    struct remote remote;
    bool has_thread;
    pthread_t thread;
    int sockets[2]; /* this thread's, and the side's */
};

static const char *const role_names[] = {[SIDE_SOURCE] = "source", [SIDE_TARGET] = "target"};

static const char *option_or(const struct cli *cli, const char *name, const char *otherwise)
{
    return cli_option(cli, name) ? cli_option(cli, name) : otherwise;
}

static bool is_remote(const struct end *end)
{
    return end->location.host[0];
}

/* Reaching a side */

static void *serve_here(void *context)
{
    struct end *end = context;
    AUTO_CLOSE int stream = end->sockets[1];
    replica_side_serve(&end->cli, end->role, end->location.path, stream, stream);
    return NULL;
}

/* Returns the stream. */
static int start_here(struct end *end)
{
    if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, end->sockets) < 0)
        return -errno;
    int result = thread_start(&end->thread, role_names[end->role], serve_here, end);
    end->has_thread = result == 0;
    if (end->has_thread)
        return end->sockets[0];
    close(end->sockets[0]);
    close(end->sockets[1]);
    return result;
}

static int start_remote(struct end *end)
{
    const struct cli *cli = &end->cli;
    const char *words[9] = {"replicate", "--serve", role_names[end->role]};
    const char **next = words + 3;
    if (end->role == SIDE_TARGET && cli_option(cli, "force"))
        *next++ = "--force";
    if (end->role == SIDE_TARGET && cli_option(cli, "stage")) {
        *next++ = "--stage";
        *next++ = cli_option(cli, "stage");
    }
    *next++ = "--";
    *next = end->location.path;
    TRY(remote_start(&end->remote, cli, option_or(cli, "rsh", "ssh"), end->location.host,
                     option_or(cli, "rbstfs-path", "rbstfs"), words));
    return end->remote.stream;
}

static int end_meet(const struct cli *cli, struct end *end)
{
    end->cli = *cli;
    end->cli.progress = NULL;
    int stream = is_remote(end) ? start_remote(end) : start_here(end);
    TRY(stream);
    TRY(channel_init(&end->peer.channel, stream, stream));
    return peer_meet(&end->peer);
}

static void end_close(struct end *end)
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

static int end_parse(struct cli *cli, struct end *end, const char *name)
{
    cli->subject = end->name = name;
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
static int check_no_leftover(struct cli *cli, const char *image, const struct end *target)
{
    static const char *const suffixes[] = {REBUILD_SUFFIX, UPDATE_SUFFIX};
    const char *path = target->location.path;
    char real[PATH_MAX];
    if (!is_remote(target) && realpath(path, real))
        path = real;
    for (size_t i = 0; i < sizeof suffixes / sizeof *suffixes; i++) {
        char name[PATH_MAX + sizeof UPDATE_SUFFIX];
        snprintf(name, sizeof name, "%s%s", path, suffixes[i]);
        if (is_remote(target) ? strcmp(image, name) == 0 : is_same_storage(image, name))
            return cause_set(
                &cli->cause, -EINVAL,
                "%s would be removed as left over from an interrupted run; rename it first", name);
    }
    return 0;
}

static int check_apart(struct cli *cli, const struct end *source, const struct end *target)
{
    if (strcmp(source->location.host, target->location.host) != 0)
        return 0;
    TRY(check_no_leftover(cli, source->location.path, target));
    if (is_remote(source))
        return 0;
    if (is_same_storage(source->name, target->name))
        return cause_set(&cli->cause, -EINVAL, "it is the source too");
    struct mount_entry mount;
    if (mount_table_find(source->name, &mount) < 0 || !mount.is_rbstfs)
        return 0;
    TRY(check_no_leftover(cli, mount.image, target));
    cli->subject = lies_on(target->name, mount.device) ? target->name : cli_option(cli, "stage");
    if (cli->subject && lies_on(cli->subject, mount.device))
        return cause_set(&cli->cause, -EDEADLK, "it is inside the volume that is to be copied");
    return 0;
}

static const char *advice_for(int error, const struct end *end)
{
    if (error == -ECONNREFUSED)
        return "; --rbstfs-path says where it is, and a path here starts with ./";
    if (end->role == SIDE_SOURCE)
        return "";
    return error == -EEXIST        ? "; --force overwrites it"
           : error == -EDQUOT      ? "; --stage names another directory"
           : error == -EINPROGRESS ? "; replicate to it again"
                                   : "";
}

static int blame(struct cli *cli, const struct end *end, int error)
{
    cli->subject = end->name;
    if (!end->peer.failed)
        return error;
    return cause_set(&cli->cause, error, "%s%s", cause_text(&end->peer.cause, error),
                     advice_for(error, end));
}

/* Results */

struct amount {
    char text[32];
};

static struct amount amount_of(uint64_t bytes)
{
    struct amount amount;
    double value = (double)bytes / 1024;
    const char *unit = "KMGTPE";
    for (; value >= 1024; unit++)
        value /= 1024;
    snprintf(amount.text, sizeof amount.text, "%.1f %ciB", value, *unit);
    return amount;
}

static int print_result(const struct cli *cli, const struct replicate_result *result, uint64_t sent,
                        bool resumed)
{
    static const char *const compared[] = {
        [COMPARE_TABLES] = "tables", [COMPARE_PAGES] = "pages", [COMPARE_NOTHING] = "nothing"};
    cli_progress_clear(cli);
    if (cli_option(cli, "json")) {
        AUTO_JSON json_t *document = json_pack(
            "{sI sI ss sb sb sI sI sI}", "pages", document_number(result->image_pages),
            "pages_copied", document_number(result->pages_copied), "compared",
            compared[result->comparison], "journals_differed", result->journals_differed, "resumed",
            resumed, "source_bytes_read", document_number(result->source_read), "target_bytes_read",
            document_number(result->target_read), "bytes_sent", document_number(sent));
        if (!document)
            return -ENOMEM;
        print_json(document);
        return STATUS_OK;
    }
    if (resumed)
        puts("completed an interrupted update first");
    if (result->journals_differed)
        puts("compared every page, since one of the images is not at rest");
    printf("copied %" PRIu64 " of %" PRIu64
           " pages; read %s of the source and %s of the copy; sent %s\n",
           result->pages_copied, result->image_pages, amount_of(result->source_read).text,
           amount_of(result->target_read).text, amount_of(sent).text);
    return STATUS_OK;
}

/* What crossed the network, in both directions; or with none, what the source's channel carried. */
static uint64_t bytes_sent(const struct end *source, const struct end *target)
{
    uint64_t to_target = is_remote(target) ? target->peer.channel.traffic : 0;
    return to_target + (is_remote(source) || !is_remote(target) ? source->peer.channel.traffic : 0);
}

/* The three ways to run */

/* Returns whether the target has just completed an interrupted update. */
static int meet_target(struct cli *cli, struct end *target)
{
    int result = end_meet(cli, target);
    if (result == 0 && target->peer.channel.size != 1)
        result = peer_reject(&target->peer);
    return result < 0 ? blame(cli, target, result) : target->peer.channel.data[0] != 0;
}

static int copy(struct cli *cli)
{
    CLEANUP(end_close) struct end target = {SIDE_TARGET};
    CLEANUP(end_close) struct end source = {SIDE_SOURCE};
    TRY(end_parse(cli, &source, cli->arguments[0]));
    TRY(end_parse(cli, &target, cli->arguments[1]));
    TRY(check_apart(cli, &source, &target));
    /* The target first: it may have work to finish, for which a mounted source need not wait. */
    int resumed = meet_target(cli, &target);
    TRY(resumed);
    int error = end_meet(cli, &source);
    if (error < 0)
        return blame(cli, &source, error);

    struct replicate_result result = {0};
    error = replicate(&source.peer, &target.peer,
                      &(struct replicate_options){cli_option(cli, "full"), cli->progress}, &result);
    end_close(&source); /* before any message, which may be bound for a log in a paused volume */
    /* A target that fails says for itself what is left to do. */
    if (result.committing && (error == -EPIPE || error == -EPROTO))
        cause_append(&target.peer.cause, "; the same command completes the copy");
    if (error < 0)
        return blame(cli, source.peer.failed ? &source : &target, error);
    end_close(&target);
    return print_result(cli, &result, bytes_sent(&source, &target), resumed);
}

static int finish(struct cli *cli)
{
    CLEANUP(end_close) struct end target = {SIDE_TARGET};
    TRY(end_parse(cli, &target, cli->arguments[0]));
    int resumed = meet_target(cli, &target);
    TRY(resumed);
    uint64_t bytes_read;
    int error = peer_end(&target.peer, NULL, &bytes_read);
    if (error < 0)
        return blame(cli, &target, error);
    if (cli_option(cli, "json"))
        printf("{\"resumed\": %s}\n", resumed ? "true" : "false");
    else
        puts(resumed ? "completed an interrupted update" : "there was no update to complete");
    return STATUS_OK;
}

/* The one who asked reports any failure. */
static int serve(struct cli *cli, const char *name)
{
    enum side_role role = strcmp(name, role_names[SIDE_SOURCE]) == 0 ? SIDE_SOURCE : SIDE_TARGET;
    if (strcmp(name, role_names[role]) != 0)
        return cli_misuse(cli, "--serve is 'source' or 'target', not '%s'", name);
    int result = replica_side_serve(cli, role, cli->arguments[0], STDIN_FILENO, STDOUT_FILENO);
    return result < 0 ? STATUS_TROUBLE : STATUS_OK;
}

static int run(struct cli *cli)
{
    const char *role = cli_option(cli, "serve");
    bool one_path = role || cli_option(cli, "finish");
    if (!one_path && !cli->arguments[1])
        return cli_misuse(cli, "DST is missing");
    if (one_path && cli->arguments[1])
        return cli_misuse(cli, "too many arguments: --%s takes one path",
                          role ? "serve" : "finish");
    signal(SIGPIPE, SIG_IGN);
    if (role)
        return serve(cli, role);

    CLEANUP(interruption_end)
    struct interruption interruption = {cli, cli->arguments[one_path ? 0 : 1],
                                        "the same command completes it"};
    interruption_watch(&interruption);
    return one_path ? finish(cli) : copy(cli);
}

static const struct verb_option options[] = {
    {"full", NULL, "compare every page, to catch decay"},
    {"force", NULL, "overwrite another volume, or any other data"},
    {"finish", NULL, "given DST alone, complete an interrupted update"},
    {"stage", "DIR", "where changes wait until all have arrived"},
    {"rsh", "COMMAND", "the remote shell (default: ssh)", 'e'},
    {"rbstfs-path", "COMMAND", "how to run rbstfs on the other machine"},
    JSON_OPTION,
    {"serve", "ROLE", "be the far side; replicate passes this itself"},
    {0},
};

const struct verb verb_replicate = {
    .name = "replicate",
    .arguments = "SRC [DST]",
    .summary = "Make a copy equal to an image, sending only what differs",
    .details =
        "Needs no passphrase. SRC and DST are each a file, a block device or HOST:PATH.\n"
        "SRC may be a mount point: readers go on, and writers wait while it is read.\n"
        "The changes wait beside a file DST, or in " STAGE_DEFAULT " for a device, until all\n"
        "have arrived. After an interruption DST is therefore the old image or the new,\n"
        "or becomes the new at the next --finish, mount or repair, without SRC.\n",
    .example = "rbstfs replicate vault.img /media/backup/vault.img\n"
               "rbstfs replicate ~/vault backup.example:vault.img --rsh 'ssh -p 2222'",
    .options = options,
    .run = run,
};
