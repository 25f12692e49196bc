/*
 * The system calls of the filesystem benchmark: workload VERB PATH [NUMBER...]
 *
 * Names and orders are the same in every run, so that each filesystem gets the same requests. Data
 * is seeded afresh in every run, so that none of it can be deduplicated. Reading verbs print the
 * bytes that they read. A probe repeats one call until its standard input ends, and then prints the
 * nanoseconds that each took.
 */
#include <err.h>
#include <fcntl.h>
#include <fts.h>
#include <inttypes.h>
#include <poll.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/random.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

enum { SMALL = 4096, LARGE = 1 << 20, NAME_SIZE = 21, LANES = 32 };
enum { TREE_FILE_BYTES = 12000, TREE_DIRECTORY_FILES = 100, WRITES_PER_SYNC = 500 };
enum { SAVE_PAUSE_MS = 2, STAT_PAUSE_MS = 1, NANOSECONDS_PER_MS = 1000000 };

struct job {
    char *path;
    uint64_t count; /* of names, files, calls or milliseconds */
    uint64_t first; /* the number of the first name or offset */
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

static uint64_t nanoseconds(void)
{
    struct timespec now;
    must(clock_gettime(CLOCK_MONOTONIC, &now), "clock_gettime");
    return (uint64_t)now.tv_sec * 1000 * NANOSECONDS_PER_MS + now.tv_nsec;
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

static void create_file(struct job *job, uint64_t number, size_t size, bool durable)
{
    char name[NAME_SIZE];
    int fd = must(open(name_of(number, name), O_WRONLY | O_CREAT | O_EXCL, 0644), name);
    make_data(job, size);
    if (size)
        must_move(write(fd, job->data, size), size, "write");
    if (durable)
        must(fsync(fd), "fsync");
    must(close(fd), "close");
}

static void create_files(struct job *job, size_t size, bool durable)
{
    must(chdir(job->path), job->path);
    for (uint64_t i = 0; i < job->count; i++)
        create_file(job, job->first + i, size, durable);
}

static void create_tree(struct job *job)
{
    char name[NAME_SIZE];
    for (uint64_t i = 0; i < job->count; i++) {
        if (i % TREE_DIRECTORY_FILES == 0) {
            must(chdir(i ? ".." : job->path), job->path);
            must(mkdir(name_of(i, name), 0755), name);
            must(chdir(name), name);
        }
        create_file(job, i, TREE_FILE_BYTES, false);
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
        off_t offset = scramble(2 * (job->first + i) + writing) % pages * SMALL;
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

/* Writes at random and syncs, over and over, for `count` milliseconds. */
static void write_scattered_loop(struct job *job)
{
    uint64_t end = nanoseconds() + job->count * NANOSECONDS_PER_MS;
    job->count = WRITES_PER_SYNC;
    do {
        scatter(job, true);
        job->first += WRITES_PER_SYNC;
    } while (nanoseconds() < end);
}

/* Copies a file, but for its first byte, to the same name with ".copy" after it. */
static void copy_range(struct job *job)
{
    char *name;
    must(asprintf(&name, "%s.copy", job->path), "asprintf");
    int from = must(open(job->path, O_RDONLY), job->path);
    int to = must(open(name, O_WRONLY | O_CREAT | O_EXCL, 0644), name);
    off_t size = must(lseek(from, 0, SEEK_END), "lseek");
    for (off_t offset = 1; offset < size;)
        if (!must(copy_file_range(from, &offset, to, NULL, size - offset, 0), "copy_file_range"))
            errx(1, "%s ended early", job->path);
    must(fsync(to), "fsync");
    must(close(to), "close");
    must(close(from), "close");
    free(name);
}

/* Prints an empty line once it is ready. The times stay in memory until the end. */
static void probe(struct job *job, void (*call)(struct job *job), int pause_ms)
{
    char *text;
    size_t size;
    FILE *times = open_memstream(&text, &size);
    if (!times)
        err(1, "open_memstream");
    must_move(write(STDOUT_FILENO, "\n", 1), 1, "write");
    struct pollfd input = {.fd = STDIN_FILENO, .events = POLLIN};
    do {
        uint64_t start = nanoseconds();
        call(job);
        fprintf(times, "%" PRIu64 "\n", nanoseconds() - start);
    } while (!must(poll(&input, 1, pause_ms), "poll"));
    must(fclose(times), "fclose");
    must(fputs(text, stdout), "fputs");
    free(text);
}

static void save_byte(struct job *job)
{
    create_file(job, job->first++, 1, false);
}

static void probe_save(struct job *job)
{
    must(chdir(job->path), job->path);
    probe(job, save_byte, SAVE_PAUSE_MS);
}

/* A plain stat would be answered from the kernel's cache, and never reach the daemon. */
static void stat_afresh(struct job *job)
{
    struct statx status;
    must(statx(AT_FDCWD, job->path, AT_STATX_FORCE_SYNC, STATX_BASIC_STATS, &status), job->path);
}

static void probe_stat(struct job *job)
{
    probe(job, stat_afresh, STAT_PAUSE_MS);
}

static const struct {
    const char *name;
    void (*run)(struct job *job);
} VERBS[] = {
    {"create", create_empty},
    {"create-small", create_small},
    {"create-fsync", create_durable},
    {"stat", stat_names},
    {"unlink", unlink_names},
    {"write", write_large},
    {"read", read_all},
    {"random-read", read_scattered},
    {"random-write", write_scattered},
    {"create-tree", create_tree},
    {"random-write-loop", write_scattered_loop},
    {"copy-range", copy_range},
    {"probe-save", probe_save},
    {"probe-stat", probe_stat},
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
