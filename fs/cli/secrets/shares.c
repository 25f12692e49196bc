#include "fs/cli/secrets/shares.h"

#include "crypto/secret.h"
#include "fs/cli/options/options.h"
#include "fs/cli/secrets/terminal.h"

#include <errno.h>
#include <fcntl.h>
#include <stdarg.h>
#include <string.h>
#include <termios.h>

/* A terminal's second screen has no scrollback. One that lacks it is still cleared. */
#define ENTER_SECOND_SCREEN "\033[?1049h"
#define LEAVE_SECOND_SCREEN "\033[?1049l"
#define CLEAR_SCREEN "\033[H\033[J"

/* Giving out */

/* Reads a number of decimal digits, and the character after it. 0 if they are not there. */
static unsigned take_number(const char **text, char after)
{
    size_t digits = strspn(*text, "0123456789");
    if (digits > 3 || (*text)[digits] != after)
        return 0;
    unsigned number = (unsigned)strtoul(*text, NULL, 10);
    *text += digits + (after != '\0');
    return number;
}

int cli_split(struct cli *cli, struct split *split)
{
    const char *text = cli_option(cli, "split");
    if (!text)
        return 0;
    const char *rest = text;
    split->needed = take_number(&rest, '/');
    split->count = take_number(&rest, '\0');
    if (split->needed < SHARES_NEEDED_MIN || split->needed > split->count ||
        split->count > SHAMIR_POINTS_MAX)
        return cli_misuse(cli, "--split needs K/N, such as 3/5, with %d <= K <= N <= %u, not '%s'",
                          SHARES_NEEDED_MIN, SHAMIR_POINTS_MAX, text);
    return 0;
}

/* An Enter that was pressed too early must not show the next share to the last person. */
__attribute__((format(printf, 2, 3))) static int await_enter(struct text_input *input,
                                                             const char *format, ...)
{
    tcflush(input->fd, TCIFLUSH);
    va_list arguments;
    va_start(arguments, format);
    vprintf(format, arguments);
    va_end(arguments);
    for (int point = 0; point != '\n';) {
        point = text_read_point(input);
        if (point == TEXT_END)
            return -ECANCELED;
        if (point < 0 && point != -EILSEQ)
            return point;
    }
    return 0;
}

struct showing {
    const struct split *split;
    unsigned next;
};

static int show_next(struct text_input *input, struct showing *showing)
{
    unsigned number = showing->next + 1;
    TRY(await_enter(
        input, CLEAR_SCREEN "Share %u of %u is for one person's eyes.\nPress Enter to show it. ",
        number, showing->split->count));
    printf(CLEAR_SCREEN "Share %u of %u:\n\n", number, showing->split->count);
    fputs(showing->split->lines[showing->next], stdout);
    TRY(await_enter(input, "\n\nWrite it down, and press Enter to hide it. "));
    showing->next++;
    return 0;
}

static int show_in_turn(struct text_input *input, void *context)
{
    struct showing *showing = context;
    int result = 0;
    fputs(ENTER_SECOND_SCREEN, stdout);
    while (result == 0 && showing->next < showing->split->count)
        result = show_next(input, showing);
    fputs(CLEAR_SCREEN LEAVE_SECOND_SCREEN, stdout);
    return result;
}

int cli_print_shares(struct cli *cli, const struct split *split)
{
    cli_progress_clear(cli);
    fflush(stdout);
    setvbuf(stdout, NULL, _IONBF, 0); /* a buffer would be neither locked nor wiped */
    if (isatty(STDIN_FILENO) && isatty(STDOUT_FILENO)) {
        int result = terminal_converse(show_in_turn, &(struct showing){split});
        return result == -ECANCELED ? cause_set(&cli->cause, result, "not every share was shown")
                                    : result;
    }
    for (unsigned i = 0; i < split->count; i++) {
        if (fputs(split->lines[i], stdout) < 0 || putchar('\n') < 0) {
            cli->subject = "standard output";
            return cause_set(&cli->cause, -EIO, "cannot write: %s", strerror(errno));
        }
    }
    return 0;
}

/* Taking back */

struct gathering {
    struct cli *cli;
    struct share_set *set;
    unsigned wanted; /* shares in the set, unless more turn out to be needed */
};

static int type_shares(struct text_input *input, void *context)
{
    const struct gathering *gathering = context;
    struct share_set *set = gathering->set;
    struct cause *cause = &gathering->cli->cause;
    while (set->count < gathering->wanted || set->count < set->needed) {
        fputs("Next share (it will not show): ", stderr);
        fflush(stderr);
        int result = share_read(input, true, set, cause);
        putc('\n', stderr);
        if (result != -EINVAL || input->ended) {
            TRY(result);
            continue;
        }
        tcflush(input->fd, TCIFLUSH);
        cli_warn(gathering->cli, "%s; try that share again", cause->text);
        cause->text[0] = '\0';
    }
    return 0;
}

static int read_share_file(struct cli *cli, const char *path, struct share_set *set)
{
    cli->subject = path;
    AUTO_CLOSE int fd = open(path, O_RDONLY | O_CLOEXEC);
    return fd < 0 ? -errno : share_read(&(struct text_input){.fd = fd}, false, set, &cli->cause);
}

int cli_read_shares(struct cli *cli, struct text_input *standard_input, struct secret *secret)
{
    *secret = (struct secret){secret_alloc(CRYPTO_KEY_SIZE), CRYPTO_KEY_SIZE, .is_master = true};
    CLEANUP(secret_free_at) struct share_set *set = secret_alloc(sizeof *set);
    if (!secret->bytes || !set)
        return -ENOMEM;

    /* Files come first, so that nobody has typed in vain if one is wrong. */
    const char *subject = cli->subject;
    struct gathering gathering = {cli, set};
    for (const struct given_option *given = NULL; (given = options_next(cli, given));) {
        if (strcmp(given->option->name, "share") != 0)
            continue;
        gathering.wanted++;
        if (strcmp(given->value, "-") != 0)
            TRY(read_share_file(cli, given->value, set));
    }
    cli->subject = "standard input";
    if (set->count < gathering.wanted && isatty(STDIN_FILENO))
        TRY(terminal_converse(type_shares, &gathering));
    while (set->count < gathering.wanted)
        TRY(share_read(standard_input, true, set, &cli->cause));
    cli->subject = subject;
    return share_set_join(set, secret->bytes, &cli->cause);
}
