#include "fs/replica/replicate.h"
#include "crypto/secret.h"
#include "fs/cli/output/document.h"
#include "fs/cli/output/interruption.h"
#include "fs/cli/replica/endpoint.h"
#include "fs/cli/secrets/keyring.h"
#include "fs/replica/target.h"

#include <errno.h>
#include <inttypes.h>
#include <string.h>

#define STARTS_AGAIN "the same command starts again"
#define COMPLETES "the same command completes it"

struct copying {
    struct cli *cli;
    struct endpoint source;
    struct endpoint target;
    bool resumed; /* the target first completed an interrupted update */
    struct replication job;
    struct interruption interruption;
};

static void copying_end(struct copying *copying)
{
    endpoint_close(&copying->source);
    endpoint_close(&copying->target);
    keys_free(copying->job.keys);
    interruption_end(&copying->interruption);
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

/* What crossed the network, in both directions; or with none, what the source's channel carried. */
static uint64_t bytes_sent(const struct endpoint *source, const struct endpoint *target)
{
    uint64_t to_target = endpoint_is_remote(target) ? target->peer.channel.traffic : 0;
    bool source_counts = endpoint_is_remote(source) || !endpoint_is_remote(target);
    return to_target + (source_counts ? source->peer.channel.traffic : 0);
}

static int print_document(const struct copying *copying)
{
    static const char *const compared[] = {
        [COMPARE_TABLES] = "tables", [COMPARE_PAGES] = "pages", [COMPARE_NOTHING] = "nothing"};
    const struct replicate_result *result = &copying->job.result;
    AUTO_JSON json_t *document = json_pack(
        "{sI sI sI sI ss sb sb sb sI sI sI}", "pages",
        document_number(copying->job.handshake.header.geometry.pages), "pages_copied",
        document_number(result->pages_copied), "pages_checked",
        document_number(result->pages_checked), "pages_damaged",
        document_number(result->pages_damaged), "compared", compared[result->comparison],
        "journals_differed", result->journals_differed, "target_was_newer", result->target_is_newer,
        "resumed", copying->resumed, "source_bytes_read", document_number(result->source_read),
        "target_bytes_read", document_number(result->target_read), "bytes_sent",
        document_number(bytes_sent(&copying->source, &copying->target)));
    if (!document)
        return -ENOMEM;
    print_json(document);
    return STATUS_OK;
}

static void print_newer(FILE *out, const void *context)
{
    const struct copying *copying = context;
    cli_print_text(out, copying->target.name, strlen(copying->target.name));
    fputs(" was changed after ", out);
    cli_print_text(out, copying->source.name, strlen(copying->source.name));
    fputs(", and would lose those changes for good.", out);
}

static int print_result(const struct copying *copying)
{
    const struct replication *job = &copying->job;
    const struct replicate_result *result = &job->result;
    cli_progress_clear(copying->cli);
    if (result->pages_damaged)
        cli_warn(copying->cli, "warning: %s is damaged or has crashed, and so %s the copy",
                 copying->source.name, job->dry_run ? "would be" : "is");
    if (cli_option(copying->cli, "json"))
        return print_document(copying);
    if (copying->resumed)
        puts("completed an interrupted update first");
    if (result->journals_differed)
        puts("compared every page, since one of the images is not at rest");
    if (job->dry_run && result->target_is_newer) {
        print_newer(stdout, copying);
        putchar('\n');
    }
    printf("%s %" PRIu64 " of %" PRIu64
           " pages; read %s of the source and %s of the copy; sent %s\n",
           job->dry_run ? "would copy" : "copied", result->pages_copied,
           job->handshake.header.geometry.pages, amount_of(result->source_read).text,
           amount_of(result->target_read).text,
           amount_of(bytes_sent(&copying->source, &copying->target)).text);
    return STATUS_OK;
}

/* Copying */

/* Returns whether the target has just completed an interrupted update. */
static int meet_target(struct cli *cli, struct endpoint *target)
{
    TRY(endpoint_meet(cli, target));
    if (target->peer.channel.size != 1)
        return endpoint_blame(cli, target, peer_reject(&target->peer));
    return target->peer.channel.data[0] != 0;
}

static int meet_both(struct cli *cli, struct copying *copying)
{
    TRY(endpoint_parse(cli, &copying->source, cli->arguments[0]));
    TRY(endpoint_parse(cli, &copying->target, cli->arguments[1]));
    TRY(endpoints_check_apart(cli, &copying->source, &copying->target));
    /* The target first: it may have work to finish, for which a mounted source need not wait. */
    int resumed = meet_target(cli, &copying->target);
    TRY(resumed);
    copying->resumed = resumed;
    return endpoint_meet(cli, &copying->source);
}

/* The key stays on this machine, wherever the source is. */
static int unlocks_source(void *context, const struct secret *secret, struct cause *cause)
{
    struct replication *job = context;
    CLEANUP(secret_free_at) uint8_t *master = secret_alloc(CRYPTO_KEY_SIZE);
    if (!master)
        return -ENOMEM;
    uint8_t opener[CRYPTO_WRAPPED_SIZE];
    TRY(header_unlock(&job->handshake.header, secret, master, opener, cause));
    return keys_derive(master, &job->keys);
}

static int transfer(struct cli *cli, struct copying *copying)
{
    struct replication *job = &copying->job;
    TRY(replication_open(job));
    if (cli_names_secret(cli))
        TRY(cli_try_secrets(cli, copying->source.name, unlocks_source, job));
    cli->subject = copying->target.name;
    TRY(replication_begin(job));
    if (job->result.target_is_newer && !job->dry_run && isatty(STDIN_FILENO) &&
        !cli_option(cli, "yes") && !cli_option(cli, "force"))
        TRY(cli_confirm(cli, print_newer, copying));
    return replication_transfer(job);
}

static int copy(struct cli *cli)
{
    CLEANUP(copying_end)
    struct copying copying = {
        cli, {SIDE_SOURCE}, {SIDE_TARGET}, .interruption = {cli, cli->arguments[1], STARTS_AGAIN}};
    struct replication *job = &copying.job;
    *job = (struct replication){&copying.source.peer,     &copying.target.peer,
                                cli_option(cli, "full"),  cli_option(cli, "dry-run"),
                                cli_option(cli, "force"), cli->progress};
    interruption_watch(&copying.interruption);
    TRY(meet_both(cli, &copying));
    int error = transfer(cli, &copying);
    /* Before any message, which may be bound for a log in a paused volume. */
    endpoint_close(&copying.source);
    if (error < 0 && (job->source->failed || job->target->failed))
        return endpoint_blame(cli, job->source->failed ? &copying.source : &copying.target, error);
    TRY(error);

    /* What is written in place outlasts an interruption, and a new file does not. */
    if (job->result.comparison != COMPARE_NOTHING)
        copying.interruption.outcome = COMPLETES;
    error = replication_commit(job);
    /* A target that fails says for itself what is left to do. */
    if (error == -EPIPE || error == -EPROTO)
        cause_append(&job->target->cause, "; %s", copying.interruption.outcome);
    if (error < 0)
        return endpoint_blame(cli, &copying.target, error);
    endpoint_close(&copying.target);
    return print_result(&copying);
}

/* The two other ways to run */

static int finish(struct cli *cli)
{
    if (cli_option(cli, "dry-run"))
        return cli_misuse(cli, "--finish has no dry run");
    CLEANUP(interruption_end)
    struct interruption interruption = {cli, cli->arguments[0], COMPLETES};
    interruption_watch(&interruption);
    CLEANUP(endpoint_close) struct endpoint target = {SIDE_TARGET};
    TRY(endpoint_parse(cli, &target, cli->arguments[0]));
    int resumed = meet_target(cli, &target);
    TRY(resumed);
    uint64_t bytes_read;
    int error = peer_end(&target.peer, NULL, &bytes_read);
    if (error < 0)
        return endpoint_blame(cli, &target, error);
    if (cli_option(cli, "json"))
        printf("{\"resumed\": %s}\n", resumed ? "true" : "false");
    else
        puts(resumed ? "completed an interrupted update" : "there was no update to complete");
    return STATUS_OK;
}

/* The one who asked reports any failure. */
static int serve(struct cli *cli, const char *name)
{
    enum side_role role =
        strcmp(name, side_role_names[SIDE_SOURCE]) == 0 ? SIDE_SOURCE : SIDE_TARGET;
    if (strcmp(name, side_role_names[role]) != 0)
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
    return role ? serve(cli, role) : one_path ? finish(cli) : copy(cli);
}

static const struct verb_option options[] = {
    {"full", NULL, "compare every page, to catch decay"},
    {"dry-run", NULL, "say what would be copied, and change nothing", 'n'},
    {"yes", NULL, "do not ask if DST was changed after SRC", 'y'},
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
        "SRC and DST are each a file, a block device or HOST:PATH. SRC may be a mount\n"
        "point: readers go on, and writers wait while it is read.\n"
        "It asks for no passphrase. But only from a mount point, or given a secret, can\n"
        "it check what it sends, and stop before damage in SRC reaches a sound DST.\n"
        "DST is a mirror: what was deleted from SRC by mistake is deleted there too.\n"
        "The changes wait beside a file DST, or in " STAGE_DEFAULT " for a device, until all\n"
        "have arrived. After an interruption DST is therefore the old image or the new,\n"
        "or becomes the new at the next --finish, mount or repair, without SRC.\n",
    .example = "rbstfs replicate vault.img /media/backup/vault.img --passfile vault.pass\n"
               "rbstfs replicate ~/vault backup.example:vault.img --rsh 'ssh -p 2222'",
    .options = options,
    .secrets = TAKES_SECRET,
    .run = run,
};
