#include "crypto/secret.h"
#include "fs/cli/options/options.h"
#include "fs/cli/output/output.h"
#include "fs/cli/secrets/keyring.h"
#include "fs/image/libraries.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <string.h>

#define VERBS(...) ((const struct verb *const[]){__VA_ARGS__, NULL})

/* Shell completion finds the lists by their first word. */
static const struct verb_list verb_lists[] = {
    {"Verbs to make and mount a volume", VERBS(&verb_init, &verb_mount, &verb_unmount)},
    {"Verbs for files, with no mount",
     VERBS(&verb_ls, &verb_cat, &verb_put, &verb_rm, &verb_pack, &verb_unpack)},
    {"Verbs to check and mend",
     VERBS(&verb_verify, &verb_inspect, &verb_diff, &verb_manifest, &verb_repair)},
    {"Verbs to hand over or copy",
     VERBS(&verb_handover, &verb_viewer, &verb_clone, &verb_resize, &verb_replicate)},
    {"Verbs for keys", VERBS(&verb_passwd, &verb_key, &verb_recovery_key, &verb_header_backup)},
    {0},
};

static const struct verb *find_verb(const char *name)
{
    for (const struct verb_list *list = verb_lists; list->heading; list++) {
        for (const struct verb *const *verb = list->verbs; *verb; verb++) {
            if (strcmp((*verb)->name, name) == 0)
                return *verb;
        }
    }
    return NULL;
}

/* mount(8) runs "rbstfs IMAGE DIR -o OPTIONS", with no verb. */
static bool is_mount_helper(int argc, char **argv)
{
    bool has_options = argc > 3 && strncmp(argv[3], "-o", 2) == 0;
    return argc > 2 && argv[1][0] != '-' && (strchr(argv[1], '/') || has_options);
}

static int run_verb(struct cli *cli, const struct verb *verb, int argc, char **argv)
{
    cli->verb = verb;
    TRY(options_parse(cli, argc, argv));
    if (cli_option(cli, "help")) {
        help_print_verb(verb);
        return STATUS_OK;
    }
    if (verb->secrets)
        TRY(image_check_libraries(&cli->cause));
    return verb->run(cli);
}

static int refuse_verb(struct cli *cli, const char *word)
{
    if (strcmp(word, "umount") == 0)
        return cause_set(&cli->cause, -EINVAL, "unknown verb 'umount'; it is spelled 'unmount'");
    return cause_set(&cli->cause, -EINVAL, "unknown verb '%s'; see 'rbstfs --help'", word);
}

static int dispatch(struct cli *cli, int argc, char **argv)
{
    if (argc < 2)
        return cause_set(&cli->cause, -EINVAL, "a verb is missing; see 'rbstfs --help'");
    const char *word = argv[1];
    const struct verb *verb = find_verb(word);
    if (verb)
        return run_verb(cli, verb, argc - 1, argv + 1);

    if (strcmp(word, "--version") == 0 || strcmp(word, "-V") == 0) {
        printf("rbstfs %s (image format %d)\n", RBSTFS_VERSION, FORMAT_LATEST);
    } else if (strcmp(word, "--help") == 0 || strcmp(word, "-h") == 0 ||
               strcmp(word, "help") == 0) {
        if (argc == 2)
            help_print_overview(verb_lists);
        else if ((verb = find_verb(argv[2])))
            help_print_verb(verb);
        else
            return refuse_verb(cli, argv[2]);
    } else if (is_mount_helper(argc, argv)) {
        return run_verb(cli, &verb_mount, argc, argv);
    } else {
        return refuse_verb(cli, word);
    }
    return STATUS_OK;
}

/* With one of them closed, the image would take its number, and a message would land in it. */
static int fill_standard_streams(void)
{
    for (int fd = STDIN_FILENO; fd <= STDERR_FILENO; fd++) {
        if (fcntl(fd, F_GETFD) < 0 && open("/dev/null", O_RDONLY) < 0)
            return -errno;
    }
    return 0;
}

static int run(struct cli *cli, int argc, char **argv)
{
    TRY(fill_standard_streams());
    int protection = crypto_protect_process();
    if (protection < 0)
        return cause_set(&cli->cause, protection, "cannot protect secrets in memory: %s",
                         error_text(protection));
    crypto_stretch_in_children();
    signal(SIGCHLD, SIG_DFL); /* a caller may have left it ignored, which hides exit statuses */
    signal(SIGXFSZ, SIG_IGN); /* the write then fails, and is reported */

    int status = dispatch(cli, argc, argv);
    TRY(status);
    /* A network filesystem may keep an error until a descriptor of the file is closed. */
    if (fflush(stdout) == 0 && !ferror(stdout) && close(dup(STDOUT_FILENO)) == 0)
        return status;
    cli->subject = "standard output";
    return cause_set(&cli->cause, -EIO, "cannot write: %s", strerror(errno));
}

static enum exit_status report(struct cli *cli, int error)
{
    const char *text = cause_text(&cli->cause, error);
    bool is_generic = cli->cause.is_generic || !cli->cause.text[0];
    const char *remedy = error == -ERR_DAMAGED && is_generic ? "; run 'rbstfs repair'" : "";
    if (cli->subject)
        cli_warn(cli, "%s: %s%s", cli->subject, text, remedy);
    else
        cli_warn(cli, "%s%s", text, remedy);
    if (error == -ERR_WRONG_SECRET)
        return STATUS_WRONG_SECRET;
    return error == -ERR_DAMAGED || error == -ERR_WRONG_ROOT ? STATUS_DIFFERENT : STATUS_TROUBLE;
}

int main(int argc, char **argv)
{
    setvbuf(stderr, NULL, _IOLBF, 0);
    struct meter meter;
    CLEANUP(keyring_clear) struct keyring keyring = {0};
    struct cli cli = {.progress = meter_init(&meter), .keyring = &keyring};

    int result = run(&cli, argc, argv);
    cli_progress_clear(&cli);
    int status = result < 0 ? (int)report(&cli, result) : result;
    free(cli.arguments);
    vector_free(&cli.given);
    buffer_free(&cli.option_text);
    return status;
}
