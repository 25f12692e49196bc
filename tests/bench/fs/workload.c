/*
 * The system calls of the filesystem benchmark: workload VERB PATH [NUMBER...]
 *
 * Names and orders are the same in every run, so that each filesystem gets the same requests. Data
 * is seeded afresh in every run, so that none of it can be deduplicated. Reading verbs print the
 * bytes that they read.
 */
#include <err.h>
#include <fcntl.h>
#include <fts.h>
#include <inttypes.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/random.h>
#include <sys/stat.h>
#include <unistd.h>

enum { SMALL = 4096, LARGE = 1 << 20, NAME_SIZE = 21, LANES = 32 };

struct job {
    char *path;
    uint64_t count; /* of names, files or calls */
    uint64_t first; /* the number of the first name */
    uint64_t noise[2][LANES];
    uint64_t data[LARGE / sizeof(uint64_t)];
};

static int64_t must(int64_t result, const char *call)
{
    if (result < 0)
        err(1, "%s", call);
    return result;
}

static void must_move(ssize_t moved, size_t size, const char *call)
{
    if ((size_t)must(moved, call) != size)
        errx(1, "%s: %zd bytes of %zu", call, moved, size);
}

/* A bijection, so distinct numbers give distinct results. */
static uint64_t scramble(uint64_t x)
{
    for (int i = 0; i < 3; i++)
        x = (x ^ (x >> 31)) * UINT64_C(0x9e3779b97f4a7c15) + 1;
    return x ^ (x >> 31);
}

/* Independent xorshift128+ generators, side by side so that the compiler vectorises them. */
static void make_data(struct job *job, size_t size)
{
    for (size_t word = 0; word < size / sizeof(uint64_t); word += LANES) {
        for (size_t lane = 0; lane < LANES; lane++) {
            uint64_t older = job->noise[0][lane];
            uint64_t newer = job->noise[1][lane];
            older ^= older << 23;
            older ^= newer ^ (older >> 17) ^ (newer >> 26);
            job->noise[0][lane] = newer;
            job->noise[1][lane] = older;
            job->data[word + lane] = older + newer;
        }
    }
}

/* Names are 20 bytes long, and their byte order has nothing to do with their numbers. */
static const char *name_of(uint64_t number, char name[NAME_SIZE])
{
    snprintf(name, NAME_SIZE, "file%016" PRIx64, scramble(number));
    return name;
}

static void create_files(struct job *job, size_t size, bool durable)
{
    char name[NAME_SIZE];
    must(chdir(job->path), job->path);
    for (uint64_t i = 0; i < job->count; i++) {
        int fd = must(open(name_of(job->first + i, name), O_WRONLY | O_CREAT | O_EXCL, 0644), name);
        make_data(job, size);
        if (size)
            must_move(write(fd, job->data, size), size, "write");
        if (durable)
            must(fsync(fd), "fsync");
        must(close(fd), "close");
    }
}

static void create_empty(struct job *job)
{
    create_files(job, 0, false);
}

static void create_small(struct job *job)
{
    create_files(job, SMALL, false);
}

static void create_durable(struct job *job)
{
    create_files(job, SMALL, true);
}

static void each_name_shuffled(struct job *job, int (*call)(const char *name), uint64_t seed)
{
    uint64_t *order = calloc(job->count + 1, sizeof *order);
    if (!order)
        err(1, "calloc");
    for (uint64_t i = 0; i < job->count; i++) {
        uint64_t other = scramble(seed << 48 | i) % (i + 1);
        order[i] = order[other];
        order[other] = job->first + i;
    }
    char name[NAME_SIZE];
    must(chdir(job->path), job->path);
    for (uint64_t i = 0; i < job->count; i++)
        must(call(name_of(order[i], name)), name);
    free(order);
}

static int stat_one(const char *name)
{
    struct stat status;
    return stat(name, &status);
}

static void stat_names(struct job *job)
{
    each_name_shuffled(job, stat_one, 1);
}

static void unlink_names(struct job *job)
{
    each_name_shuffled(job, unlink, 2);
}

static void write_large(struct job *job)
{
    int fd = must(open(job->path, O_WRONLY | O_CREAT | O_EXCL, 0644), job->path);
    for (uint64_t i = 0; i < job->count; i++) {
        make_data(job, LARGE);
        must_move(write(fd, job->data, LARGE), LARGE, "write");
    }
    must(fsync(fd), "fsync");
    must(close(fd), "close");
}

/* Reads a file, or every regular file below a directory. */
static void read_all(struct job *job)
{
    FTS *walk = fts_open((char *[]){job->path, NULL}, FTS_PHYSICAL | FTS_NOCHDIR, NULL);
    if (!walk)
        err(1, "%s", job->path);
    uint64_t total = 0;
    for (FTSENT *entry; (entry = fts_read(walk));) {
        if (entry->fts_info != FTS_F)
            continue;
        int fd = must(open(entry->fts_accpath, O_RDONLY), entry->fts_path);
        for (ssize_t got; (got = must(read(fd, job->data, LARGE), "read"));)
            total += got;
        must(close(fd), "close");
    }
    fts_close(walk);
    printf("%" PRIu64 "\n", total);
}

static void scatter(struct job *job, bool writing)
{
    int fd = must(open(job->path, writing ? O_WRONLY : O_RDONLY), job->path);
    uint64_t pages = must(lseek(fd, 0, SEEK_END), "lseek") / SMALL;
    if (!pages)
        errx(1, "%s is empty", job->path);
    for (uint64_t i = 0; i < job->count; i++) {
        off_t offset = scramble(2 * i + writing) % pages * SMALL;
        if (writing) {
            make_data(job, SMALL);
            must_move(pwrite(fd, job->data, SMALL, offset), SMALL, "pwrite");
        } else {
            must_move(pread(fd, job->data, SMALL, offset), SMALL, "pread");
        }
    }
    if (writing)
        must(fsync(fd), "fsync");
    must(close(fd), "close");
}

static void read_scattered(struct job *job)
{
    scatter(job, false);
}

static void write_scattered(struct job *job)
{
    scatter(job, true);
}

static const struct {
    const char *name;
    void (*run)(struct job *job);
} VERBS[] = {
    {"create", create_empty}, {"create-small", create_small},  {"create-fsync", create_durable},
    {"stat", stat_names},     {"unlink", unlink_names},        {"write", write_large},
    {"read", read_all},       {"random-read", read_scattered}, {"random-write", write_scattered},
};

int main(int argc, char **argv)
{
    for (size_t i = 0; argc >= 3 && i < sizeof VERBS / sizeof *VERBS; i++) {
        if (strcmp(argv[1], VERBS[i].name) != 0)
            continue;
        struct job *job = calloc(1, sizeof *job);
        if (!job)
            err(1, "calloc");
        job->path = argv[2];
        job->count = argc > 3 ? strtoull(argv[3], NULL, 10) : 0;
        job->first = argc > 4 ? strtoull(argv[4], NULL, 10) : 0;
        must_move(getrandom(job->noise, sizeof job->noise, 0), sizeof job->noise, "getrandom");
        VERBS[i].run(job);
        free(job);
        return 0;
    }
    errx(2, "usage: workload VERB PATH [COUNT [FIRST]]");
}
