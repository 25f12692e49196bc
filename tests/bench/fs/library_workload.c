/* library_workload IMAGE PASSPHRASE COUNT: what `workload create-small` does, through librbstfs.
 * Prints the seconds from the first write to the end of the one commit. */
#include <rbstfs.h>

#include <err.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

enum { FILE_WORDS = 4096 / sizeof(uint64_t) };

static void must(int result)
{
    if (result < 0)
        errx(1, "%s", rbstfs_error_message());
}

static double seconds(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + (double)now.tv_nsec / 1e9;
}

int main(int argc, char **argv)
{
    if (argc != 4)
        errx(2, "usage: library_workload IMAGE PASSPHRASE COUNT");
    const struct rbstfs_secret secret = {RBSTFS_PASSPHRASE, argv[2], strlen(argv[2])};
    struct rbstfs *volume;
    must(rbstfs_open(argv[1], &secret, NULL, &volume));

    double start = seconds();
    uint64_t noise = 0;
    for (uint64_t left = strtoull(argv[3], NULL, 10); left; left--) {
        uint64_t data[FILE_WORDS];
        for (size_t i = 0; i < FILE_WORDS; i++)
            data[i] = noise += UINT64_C(0x9e3779b97f4a7c15);
        char name[32];
        snprintf(name, sizeof name, "file%016" PRIx64, noise);
        must(rbstfs_write(volume, name, data, sizeof data, NULL, RBSTFS_NO_REPLACE));
    }
    must(rbstfs_commit(volume));
    printf("%f\n", seconds() - start);
    must(rbstfs_close(volume));
    return 0;
}
