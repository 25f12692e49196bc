/*
 * A ballot box on librbstfs. Its image shows which ballots were cast, and never in what order, even
 * to someone who has the passphrase.
 *
 *     cc ballot_box.c $(pkg-config --cflags --libs rbstfs) -o ballot_box
 *     ./ballot_box new box.img passphrase.txt
 *     ./ballot_box cast box.img passphrase.txt < ballots.txt
 *     ./ballot_box count box.img passphrase.txt
 *
 * A ballot is one line of text, and becomes one file. The library stores no time and no caller, so
 * the only way left to give the order away would be the file's name. That is therefore made of the
 * ballot itself, and of how many equal ones the box has.
 */
#include <rbstfs.h>

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { BALLOT_BYTES_MAX = 112, NAME_BYTES = 256, BOX_BYTES = 64 << 20 };

static int64_t check(int64_t result)
{
    if (result >= 0)
        return result;
    fprintf(stderr, "ballot_box: %s (%s)\n", rbstfs_error_message(),
            rbstfs_error_name((int)result));
    exit(1);
}

static void name_copy(const char *ballot, uint64_t copy, char name[NAME_BYTES])
{
    size_t used = 0;
    for (; *ballot; ballot++)
        used += (size_t)snprintf(name + used, NAME_BYTES - used, "%02x", (unsigned char)*ballot);
    snprintf(name + used, NAME_BYTES - used, ".%" PRIu64, copy);
}

static int has_copy(struct rbstfs *box, const char *ballot, uint64_t copy)
{
    char name[NAME_BYTES];
    name_copy(ballot, copy, name);
    struct rbstfs_attributes attributes = {.struct_size = sizeof attributes};
    int result = rbstfs_stat(box, name, &attributes);
    return result != RBSTFS_NOT_FOUND && check(result) == 0;
}

/* Equal ballots are numbered from 1 with no gap, so the last is found one bit at a time. */
static uint64_t count_copies(struct rbstfs *box, const char *ballot)
{
    uint64_t count = 0;
    for (uint64_t step = UINT64_C(1) << 31; step; step /= 2) {
        if (has_copy(box, ballot, count + step))
            count += step;
    }
    return count;
}

/* A voter is told only once the ballot would survive a power cut. */
static void cast(struct rbstfs *box, const char *ballot)
{
    char name[NAME_BYTES];
    name_copy(ballot, count_copies(box, ballot) + 1, name);
    check(rbstfs_write(box, name, ballot, strlen(ballot), NULL, RBSTFS_NO_REPLACE));
    check(rbstfs_commit(box));
    puts("accepted");
}

static void cast_all(struct rbstfs *box)
{
    char line[BALLOT_BYTES_MAX + 1];
    size_t size = 0;
    for (int byte; (byte = getchar()) != EOF;) {
        if (byte != '\n') {
            if (size < BALLOT_BYTES_MAX)
                line[size] = (char)byte;
            size++;
            continue;
        }
        if (size == 0 || size > BALLOT_BYTES_MAX || memchr(line, '\0', size)) {
            puts("refused");
        } else {
            line[size] = '\0';
            cast(box, line);
        }
        fflush(stdout);
        size = 0;
    }
    if (size) /* a line that was cut off is no ballot */
        puts("refused");
}

static int print_total(void *box, const char *name)
{
    const char *copy = strchr(name, '.');
    if (!copy || strcmp(copy, ".1") != 0)
        return 0;
    char ballot[BALLOT_BYTES_MAX + 1] = "";
    check(rbstfs_read(box, name, 0, ballot, BALLOT_BYTES_MAX));
    printf("%" PRIu64 " ", count_copies(box, ballot));
    for (const char *at = ballot; *at; at++) /* a ballot must not steer the terminal */
        printf(*at >= ' ' && *at <= '~' && *at != '\\' ? "%c" : "\\x%02x", (unsigned char)*at);
    putchar('\n');
    return 0;
}

static void count_all(struct rbstfs *box)
{
    uint8_t digest[RBSTFS_DIGEST_SIZE];
    check(rbstfs_verify(box));
    check(rbstfs_list(box, "/", NULL, 0, print_total, box));
    check(rbstfs_root_digest(box, digest));
    printf("root ");
    for (size_t i = 0; i < sizeof digest; i++)
        printf("%02x", digest[i]);
    putchar('\n');
}

int main(int argc, char **argv)
{
    const char *verb = argc == 4 ? argv[1] : "";
    int is_new = strcmp(verb, "new") == 0;
    int is_counting = strcmp(verb, "count") == 0;
    if (!is_new && !is_counting && strcmp(verb, "cast") != 0) {
        fputs("usage: ballot_box new|cast|count IMAGE PASSFILE\n", stderr);
        return 2;
    }
    check(rbstfs_protect_process());

    char passphrase[8192];
    FILE *file = fopen(argv[3], "rb");
    if (!file) {
        perror(argv[3]);
        return 1;
    }
    size_t size = fread(passphrase, 1, sizeof passphrase, file);
    fclose(file);
    const struct rbstfs_secret secret = {RBSTFS_PASSPHRASE, passphrase, size};
    if (is_new)
        return (int)check(rbstfs_create(argv[2], BOX_BYTES, &secret, NULL));

    const struct rbstfs_open_options options = {
        .struct_size = sizeof options,
        .flags = is_counting ? RBSTFS_OPEN_READ_ONLY : 0,
    };
    struct rbstfs *box;
    check(rbstfs_open(argv[2], &secret, &options, &box));
    (is_counting ? count_all : cast_all)(box);
    return (int)check(rbstfs_close(box));
}
