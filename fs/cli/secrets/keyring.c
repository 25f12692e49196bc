#include "fs/cli/secrets/keyring.h"

#include "fs/cli/options/options.h"
#include "fs/cli/secrets/mistakes.h"
#include "fs/cli/secrets/shares.h"

#include <errno.h>
#include <string.h>

enum { TYPING_ATTEMPTS = 3 };

#define OLD ""
#define NEW "new-"

void keyring_clear(struct keyring *keyring)
{
    for (size_t i = 0; i < KEYRING_SECRETS_MAX; i++)
        secret_forget(&keyring->known[i]);
    secret_forget(&keyring->fresh);
    *keyring = (struct keyring){0};
}

/* The source that an option names, if its name has this prefix. */
static secret_source *source_of(const struct given_option *given, const char *prefix)
{
    static const struct {
        const char *name;
        secret_source *read;
    } sources[] = {
        {"passfile", secret_from_passfile},
        {"passcmd", secret_from_passcmd},
        {"keyfile", secret_from_keyfile},
        {"recovery-keyfile", secret_from_recovery_keyfile},
    };
    const char *name = given->option->name;
    size_t skip = strlen(prefix);
    for (size_t i = 0; i < sizeof sources / sizeof *sources; i++) {
        if (strncmp(name, prefix, skip) == 0 && strcmp(name + skip, sources[i].name) == 0)
            return sources[i].read;
    }
    return NULL;
}

static bool is_share(const struct given_option *given)
{
    return strcmp(given->option->name, "share") == 0;
}

/* All the shares together are one secret, which stands where the first of them does. */
static const struct given_option *nth_source(const struct cli *cli, const char *prefix, size_t n)
{
    bool awaits_share = !*prefix;
    const struct given_option *given = NULL;
    while ((given = options_next(cli, given))) {
        if ((source_of(given, prefix) || (awaits_share && is_share(given))) && n-- == 0)
            break;
        awaits_share &= !is_share(given);
    }
    return given;
}

static int check_sources(struct cli *cli, const char *prefix, size_t most)
{
    const struct given_option *extra = nth_source(cli, prefix, most);
    if (extra)
        return cli_misuse(cli, "--%s names one secret too many", extra->option->name);
    return 0;
}

static bool names_standard_input(const struct given_option *given, const char *prefix)
{
    return source_of(given, prefix) == secret_from_passfile && strcmp(given->value, "-") == 0;
}

/* Whether the passphrase is to come from a terminal. `given` may be NULL. */
static bool is_typed(const struct given_option *given, const char *prefix)
{
    return (!given || names_standard_input(given, prefix)) && isatty(STDIN_FILENO);
}

static int read_piped(struct cli *cli, struct secret *secret)
{
    int result = passphrase_read(&cli->keyring->standard_input, secret, &cli->cause);
    if (result < 0)
        cli->subject = "standard input";
    return result;
}

static int read_named(struct cli *cli, const struct given_option *given, const char *prefix,
                      struct secret *secret)
{
    if (is_share(given))
        return cli_read_shares(cli, &cli->keyring->standard_input, secret);
    if (names_standard_input(given, prefix))
        return read_piped(cli, secret);
    secret_source *source = source_of(given, prefix);
    int result = source(given->value, secret, &cli->cause);
    /* A command may spell out the passphrase. */
    if (result < 0)
        cli->subject = source != secret_from_passcmd ? given->value
                       : *prefix                     ? "--new-passcmd"
                                                     : "--passcmd";
    return result;
}

/* What a secret is tried on. */
struct secret_target {
    const char *path;
    secret_test *test;
    void *context;
};

static int explain_refusal(struct cli *cli, const struct secret *secret)
{
    const char *advice = printed_key_advice(secret);
    if (advice)
        return cause_set(&cli->cause, -ERR_WRONG_SECRET, "wrong passphrase or key file; %s",
                         advice);
    if (secret->is_master && cli_option(cli, "share") && !cli_option(cli, "recovery-keyfile"))
        return cause_set(&cli->cause, -ERR_WRONG_SECRET,
                         "wrong shares: they fit together, but give another volume's key");
    if (!secret->is_master && secret->bytes[secret->size - 1] == ' ')
        return cause_set(&cli->cause, -ERR_WRONG_SECRET,
                         "wrong passphrase; it ends in a space, which counts");
    return -ERR_WRONG_SECRET;
}

static int try_secret(struct cli *cli, const struct secret_target *target,
                      const struct secret *secret)
{
    int result = target->test(target->context, secret, &cli->cause);
    if (result == -ERR_WRONG_SECRET)
        return explain_refusal(cli, secret);
    TRY(result);
    cli->keyring->last_used = secret;
    cli->cause.text[0] = '\0';
    return 0;
}

static int try_typing(struct cli *cli, const struct secret_target *target, struct secret *secret)
{
    for (unsigned attempt = 1;; attempt++) {
        cli->cause.text[0] = '\0';
        TRY(secret_from_terminal("Passphrase", target->path, secret, &cli->cause));
        int result = try_secret(cli, target, secret);
        if (result != -ERR_WRONG_SECRET || attempt == TYPING_ATTEMPTS)
            return result;
        cli_warn(cli, "wrong passphrase; try again");
        secret_forget(secret);
    }
}

/* Reads one more secret and tries it. With none left to read, the last refusal stands. */
static int try_next(struct cli *cli, const struct secret_target *target)
{
    struct keyring *keyring = cli->keyring;
    const struct given_option *given = nth_source(cli, OLD, keyring->count);
    bool first = keyring->count == 0;
    struct secret *secret = &keyring->known[keyring->count++];
    if (!given && cli_names_secret(cli))
        return -ERR_WRONG_SECRET;
    if (is_typed(given, OLD))
        return try_typing(cli, target, secret);

    struct cause refusal = cli->cause;
    cli->cause.text[0] = '\0';
    int result = given ? read_named(cli, given, OLD, secret) : read_piped(cli, secret);
    if (result == -ENODATA && !given && !first) {
        cli->subject = target->path;
        return cause_set(&cli->cause, -ERR_WRONG_SECRET, "%s", refusal.text);
    }
    if (result == -ENODATA && !given)
        return cause_set(&cli->cause, result, "the passphrase is empty; --passfile names a file");
    return result < 0 ? result : try_secret(cli, target, secret);
}

int cli_try_secrets(struct cli *cli, const char *path, secret_test *test, void *context)
{
    const struct secret_target target = {path, test, context};
    struct keyring *keyring = cli->keyring;
    size_t most = cli->verb->secrets & TAKES_SECOND_SECRET ? KEYRING_SECRETS_MAX : 1;
    TRY(check_sources(cli, OLD, most));
    cli->subject = path;

    /* The first secret is for the first image; a second one is only for an image after it. */
    int result = -ERR_WRONG_SECRET;
    for (size_t i = 0; i < keyring->count && result == -ERR_WRONG_SECRET; i++) {
        if (keyring->known[i].size)
            result = try_secret(cli, &target, &keyring->known[i]);
    }
    if (result == -ERR_WRONG_SECRET && keyring->count < most)
        result = try_next(cli, &target);
    return result;
}

static int unlocks_image(void *image, const struct secret *secret, struct cause *cause)
{
    return image_unlock(image, secret, cause);
}

static struct sourced_secret with_source(const struct cli *cli, const char *prefix, size_t n,
                                         const struct secret *secret)
{
    const struct given_option *given = nth_source(cli, prefix, n);
    return (struct sourced_secret){secret, given ? source_of(given, prefix) : NULL,
                                   given ? given->value : NULL};
}

/* Adds to a refusal what would open the image. */
static void suggest_secret(struct cli *cli, const struct image *image)
{
    const struct keyring *keyring = cli->keyring;
    for (size_t i = 0; i < keyring->count; i++) {
        struct sourced_secret given = with_source(cli, OLD, i, &keyring->known[i]);
        if (given.secret->size && secret_opens_otherwise(&given, image) > 0) {
            cause_append(&cli->cause, "; the same file opens it as --%s",
                         given.source == secret_from_keyfile ? "passfile" : "keyfile");
            return;
        }
    }
    /* Without the key, a list of no holders looks like any other. */
    if (image->header.has_roster && !keyring->known[0].is_master)
        cause_append(&cli->cause, "; an image with no holders opens only with --share or "
                                  "--recovery-keyfile");
}

int cli_unlock(struct cli *cli, const char *path, struct image *image)
{
    int result = cli_try_secrets(cli, path, unlocks_image, image);
    if (result == -ERR_WRONG_SECRET)
        suggest_secret(cli, image);
    return result;
}

bool cli_names_secret(const struct cli *cli)
{
    return nth_source(cli, OLD, 0) != NULL;
}

const struct secret *cli_secret(const struct cli *cli)
{
    return cli->keyring->last_used;
}

bool cli_names_new_secret(const struct cli *cli)
{
    return nth_source(cli, NEW, 0) != NULL;
}

static int type_twice(struct cli *cli, struct secret *secret)
{
    const char *path = cli->subject ? cli->subject : cli->arguments[0];
    CLEANUP(secret_forget) struct secret again = {0};
    TRY(secret_from_terminal("New passphrase", path, secret, &cli->cause));
    TRY(secret_from_terminal("Repeat the new passphrase", path, &again, &cli->cause));
    if (!secret_equal(&again, secret))
        return cause_set(&cli->cause, -EINVAL, "the two passphrases differ");
    return 0;
}

static int read_new(struct cli *cli, const struct given_option *given, const char *prefix,
                    struct secret *fresh)
{
    if (is_typed(given, prefix))
        return type_twice(cli, fresh);
    if (given)
        return read_named(cli, given, prefix, fresh);
    int result = read_piped(cli, fresh);
    if (result == -ENODATA)
        return cause_set(&cli->cause, result,
                         "the new passphrase is empty; --%spassfile names a file", prefix);
    return result;
}

int cli_new_secret(struct cli *cli, const struct secret **secret)
{
    const char *prefix = cli->verb->secrets & TAKES_NEW_SECRET ? NEW : OLD;
    TRY(check_sources(cli, prefix, 1));
    const struct given_option *given = nth_source(cli, prefix, 0);
    struct secret *fresh = &cli->keyring->fresh;
    secret_forget(fresh);
    *secret = fresh;
    TRY(read_new(cli, given, prefix, fresh));
    TRY(passphrase_check_new(fresh, &cli->cause));
    struct sourced_secret sourced = with_source(cli, prefix, 0, fresh);
    warn_of_weak_secret(cli, &sourced, prefix);
    return 0;
}

int cli_new_secret_opens(const struct cli *cli, const struct image *image)
{
    const struct secret *fresh = &cli->keyring->fresh;
    if (secret_equal(fresh, cli_secret(cli)) || printed_key_reveals(fresh, image->master))
        return 1;
    struct sourced_secret sourced = with_source(cli, NEW, 0, fresh);
    int opens = secret_opens(fresh, image);
    return opens ? opens : secret_opens_otherwise(&sourced, image);
}
