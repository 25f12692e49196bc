/*
 * What a verb is, and what it can call on. Each verb is one file that defines verb_NAME.
 *
 * A verb returns an exit status, or a negative errno. For the latter, main prints the one line
 * "rbstfs: SUBJECT: CAUSE" and exits 3 for -ERR_WRONG_SECRET, 1 for -ERR_DAMAGED and
 * -ERR_WRONG_ROOT, and 2 for the rest. So a verb can TRY every call, giving it &cli->cause. main
 * also flushes standard output and reports a failure to write it.
 */
#ifndef FS_CLI_CLI_H
#define FS_CLI_CLI_H

#include "fs/image/image.h"
#include "fs/util/vector.h"

#include <stdio.h>

enum exit_status {
    STATUS_OK = 0,
    STATUS_DIFFERENT = 1, /* or damaged, or not canonical */
    STATUS_TROUBLE = 2,
    STATUS_WRONG_SECRET = 3,
};

struct verb_option {
    const char *name;  /* without dashes */
    const char *value; /* what the help calls its value, or NULL if it takes none */
    const char *help;  /* one line of at most 52 columns */
    char letter;       /* its short form, or 0 */
};

/* Which of the common options for secrets a verb takes. */
enum {
    TAKES_SECRET = 1 << 0, /* --passfile, --keyfile, --passcmd, --recovery-keyfile, --share */
    TAKES_SECOND_SECRET = 1 << 1, /* one of those again, for a second image */
    TAKES_NEW_SECRET = 1 << 2,    /* --new-passfile, --new-keyfile, --new-passcmd */
};

struct cli;

struct verb {
    const char *name;
    const char *arguments;             /* such as "IMAGE [PATH...]"; the parser counts the words */
    const char *summary;               /* one line of at most 62 columns, with no full stop */
    const char *details;               /* lines of at most 80 columns, each ended; may be NULL */
    const char *example;               /* a command line, or several with newlines between */
    const struct verb_option *options; /* up to one with no name; may be NULL */
    unsigned secrets;
    bool wipes_leftover; /* of an interrupted resize, so that no warning of it is needed */
    int (*run)(struct cli *cli);
};

extern const struct verb verb_init, verb_mount, verb_unmount, verb_verify, verb_inspect, verb_diff,
    verb_repair, verb_pack, verb_unpack, verb_ls, verb_cat, verb_passwd, verb_recovery_key,
    verb_handover, verb_clone, verb_resize, verb_manifest, verb_key, verb_header_backup,
    verb_replicate, verb_put, verb_rm, verb_viewer;

struct cli {
    const struct verb *verb;
    const char **arguments; /* ends with NULL, which also stands for each that was left out */
    const struct progress *progress; /* NULL unless standard error is a terminal */

    /* For the error line. */
    const char *subject; /* a path that outlives the verb, or NULL; cli_open sets it */
    struct cause cause;

    VECTOR(struct given_option) given; /* private */
    struct buffer option_text; /* private: holds values that are not words of the command line */
    struct keyring *keyring;   /* private: the secrets read so far */
};

/* Options */

/* The last value given for an option, "" for one that takes none, or NULL if it was not given. */
const char *cli_option(const struct cli *cli, const char *name);
/* These two leave the result alone if the option was not given. A size is bytes, or has a suffix
 * K, M, G, T or P for a power of 1024. */
int cli_number(struct cli *cli, const char *name, uint64_t *number);
int cli_size(struct cli *cli, const char *name, uint64_t *bytes);
/* The same for --expect-root. */
int cli_expected_root(struct cli *cli, uint8_t root[LABEL_SIZE]);
/* Sets the cause, with no subject and a pointer to --help, and returns -EINVAL. */
__attribute__((format(printf, 2, 3))) int cli_misuse(struct cli *cli, const char *format, ...);

/* Images and secrets */

/* Whether two paths lead to one file or block device. */
bool is_same_storage(const char *first, const char *second);

/* For the options of a verb that can read an image inside a larger file. cli_open_header applies
 * them to the first argument and to the second. */
#define OFFSET_OPTION                                                                              \
    {                                                                                              \
        "offset", "SIZE", "read the image that starts this far into the file"                      \
    }
#define SECOND_OFFSET_OPTION                                                                       \
    {                                                                                              \
        "second-offset", "SIZE", "the same, for the second image"                                  \
    }

/* image_open, with a warning if the file goes on past the image, or if an interrupted resize left a
 * copy beside it. */
int cli_open_header(struct cli *cli, const char *path, enum image_access access,
                    struct image **image);
/* cli_open_header, cli_unlock and, for a writer, image_settle_header. */
int cli_open(struct cli *cli, const char *path, enum image_access access, struct image **image);
/* Unlocks with the user's secret, which is read once and tried on each image. */
int cli_unlock(struct cli *cli, const char *path, struct image *image);
/* The secret that last unlocked an image. `cli` owns it. */
const struct secret *cli_secret(const struct cli *cli);
/* Whether one of the --new-... options was given. */
bool cli_names_new_secret(const struct cli *cli);
/* Reads a secret to put a key under: from a --new-... option (the plain ones, for a verb that has
 * no such options), the next line of standard input, or the terminal twice. `cli` owns it. */
int cli_new_secret(struct cli *cli, const struct secret **secret);
/* 1 if that secret, or the file that it came from, also opens the image that was last unlocked. */
int cli_new_secret_opens(const struct cli *cli, const struct image *image);

/* Applies the options in KDF_OPTIONS. */
int cli_kdf_cost(struct cli *cli, struct kdf_cost *cost);
#define KDF_OPTIONS                                                                                \
    {"kdf-memory", "SIZE", "memory for key derivation (init's default: 256M)"},                    \
    {                                                                                              \
        "kdf-passes", "N", "passes of key derivation (init's default: 3)"                          \
    }
/* Adds to the cause of -EEXIST, from image_check_absent or image_check_blank, that --force would
 * go ahead. Returns `result`. */
int cli_offer_force(struct cli *cli, int result);

/* Warns if the host of an open image keeps pages that were overwritten. */
void cli_warn_of_host(const struct cli *cli, const char *path, const struct image *image);
/* image_create, with that warning, and one of data that stays past the image. */
int cli_create(struct cli *cli, const char *path, const struct header *header,
               const uint8_t master[CRYPTO_KEY_SIZE], bool overwrite, struct image **image);

/* Output */

/* Writes users' bytes so that they stay text on one line of a terminal: a backslash is doubled,
 * and each byte of a control character or of what is not UTF-8 becomes \xHH. */
void cli_print_text(FILE *out, const void *text, size_t size);
/* Prints "rbstfs: " and one line, made safe in that way, on standard error. */
__attribute__((format(printf, 2, 3))) void cli_warn(const struct cli *cli, const char *format, ...);
/* Asks the person at the terminal, which is standard input, whether to go on with what `describe`
 * prints. -ECANCELED unless the answer is yes. */
int cli_confirm(struct cli *cli, void (*describe)(FILE *out, const void *context),
                const void *context);
/* Takes the progress line off the terminal. Call it before printing results. */
void cli_progress_clear(const struct cli *cli);

#endif
