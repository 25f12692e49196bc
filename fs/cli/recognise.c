#include "fs/cli/recognise.h"

#include <blkid.h>
#include <ctype.h>
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <limits.h>
#include <magic.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/stat.h>

enum { SECTOR_BYTES = 512, SAMPLE_BYTES = 1 << 20 };

#define EXTENDED_BYTES (UINT64_C(1) << 50)
#define JOIN_ADVICE "join the parts, in order, into a new file with 'cat'"

DEFINE_CLEANUP(struct blkid_struct_probe, blkid_free_probe)
DEFINE_CLEANUP(struct magic_set, magic_close)

static bool header_at(int fd, off_t offset, struct header *header)
{
    uint8_t page[PAGE_BYTES];
    return pread(fd, page, PAGE_BYTES, offset) == PAGE_BYTES &&
           header_decode(page, header, NULL) == 0;
}

/* Split copies
 *
 * Their parts are named in a series: .000 or .001 and on, as imaging tools do, or aa and on. */

/* How many characters at the end of a path may number a part. */
static size_t counter_length(const char *path)
{
    size_t length = strlen(path);
    size_t digits = 0;
    while (digits < length && isdigit((unsigned char)path[length - 1 - digits]))
        digits++;
    if (digits)
        return digits >= 2 ? digits : 0;
    bool letters = length >= 2 && islower((unsigned char)path[length - 1]) &&
                   islower((unsigned char)path[length - 2]);
    return letters ? 2 : 0;
}

/* The path of the part whose counter is 0, 1 or 2. */
static bool name_part(const char *path, unsigned number, char name[PATH_MAX])
{
    size_t counter = counter_length(path);
    if (!counter || snprintf(name, PATH_MAX, "%s", path) >= PATH_MAX)
        return false;
    char *end = name + strlen(name);
    memset(end - counter, isdigit((unsigned char)end[-1]) ? '0' : 'a', counter);
    end[-1] = (char)(end[-1] + number);
    return true;
}

/* Finds the first part of the series that a path would belong to, and returns its number or -1. */
static int find_first_part(const char *path, char first[PATH_MAX])
{
    struct stat status;
    for (int number = 0; number < 2; number++) {
        if (name_part(path, number, first) && stat(first, &status) == 0 && S_ISREG(status.st_mode))
            return number;
    }
    return -1;
}

static bool starts_an_image(const char *path)
{
    AUTO_CLOSE int fd = open(path, O_RDONLY | O_NONBLOCK | O_CLOEXEC);
    return header_at(fd, 0, &(struct header){0});
}

static bool is_first_part(const char *path)
{
    char name[PATH_MAX];
    int number = find_first_part(path, name);
    if (number < 0 || strcmp(name, path) != 0)
        return false;
    size_t stem = strlen(path) - counter_length(path);
    if (name_part(path, number + 1, name) && eaccess(name, F_OK) == 0)
        return !starts_an_image(name);
    return stem && path[stem - 1] == '.';
}

bool recognise_first_part(const struct refused *file, struct cause *cause)
{
    if (!is_first_part(file->path))
        return false;
    cause_set(cause, 0, "this is the first part of a split copy; " JOIN_ADVICE);
    return true;
}

static bool recognise_last_part(int fd, struct cause *cause)
{
    off_t bytes = lseek(fd, 0, SEEK_END);
    struct header last;
    if (!header_at(fd, bytes - PAGE_BYTES, &last) ||
        last.geometry.pages * PAGE_BYTES <= (uint64_t)bytes)
        return false;
    cause_set(cause, 0,
              "this is only the end of an image of %" PRIu64
              " bytes, such as the last part of a split copy; " JOIN_ADVICE,
              last.geometry.pages * PAGE_BYTES);
    return true;
}

static bool recognise_later_part(const struct refused *file, struct cause *cause)
{
    char first[PATH_MAX];
    if (find_first_part(file->path, first) < 0 || strcmp(first, file->path) == 0 ||
        !is_first_part(first))
        return false;
    const char *slash = strrchr(first, '/');
    cause_set(cause, 0, "this is a part of the split copy that starts with %s; " JOIN_ADVICE,
              slash ? slash + 1 : first);
    return true;
}

/* Disks */

static void append_offset(const struct refused *file, off_t start, struct cause *cause)
{
    cause_append(cause, ", which '%s--%s %jd' opens", file->option ? "" : "losetup ",
                 file->option ? file->option : "offset", (intmax_t)start);
}

/* Appends to the cause where the images are. Returns how many there are. */
static unsigned list_images(const struct refused *file, int fd, blkid_partlist partitions,
                            struct cause *cause)
{
    unsigned found = 0;
    for (int i = 0; i < blkid_partlist_numof_partitions(partitions); i++) {
        blkid_partition partition = blkid_partlist_get_partition(partitions, i);
        off_t start = blkid_partition_get_start(partition) * SECTOR_BYTES;
        off_t pages = blkid_partition_get_size(partition) * SECTOR_BYTES / PAGE_BYTES;
        struct header header;
        if (!header_at(fd, start, &header) &&
            !(header_at(fd, start + (pages - 1) * PAGE_BYTES, &header) &&
              header.geometry.pages == (uint64_t)pages))
            continue;
        cause_append(cause, "; partition %d holds an image", blkid_partition_get_partno(partition));
        append_offset(file, start, cause);
        found++;
    }
    return found;
}

/* Returns how many images the table lists, or -1 if there is no table. `layout` has the table, and
 * `fd` the partitions. */
static int describe_disk(const struct refused *file, int fd, int layout, unsigned sector_bytes,
                         struct cause *cause)
{
    CLEANUP(blkid_free_probe_at) blkid_probe probe = blkid_new_probe();
    if (!probe || blkid_probe_set_device(probe, layout, 0, 0) < 0 ||
        blkid_probe_set_sectorsize(probe, sector_bytes) < 0)
        return -1;
    blkid_partlist partitions = blkid_probe_get_partitions(probe);
    blkid_parttable table = partitions ? blkid_partlist_get_table(partitions) : NULL;
    /* Atari's table has no signature, so ciphertext can pass for one. */
    if (!table || strcmp(blkid_parttable_get_type(table), "atari") == 0)
        return -1;
    if (file->start)
        cause_set(cause, 0, "no image starts at that offset of this disk");
    else
        cause_set(cause, 0, "not an rbstfs image, but a disk with a %s partition table",
                  blkid_parttable_get_type(table));
    return (int)list_images(file, fd, partitions, cause);
}

/* libblkid rejects a GPT that describes more than the disk holds. So for a dump that stops early,
 * it is shown this: the start of the dump, followed by a vast hole. */
static int extended_start(int fd)
{
    AUTO_FREE uint8_t *start = malloc(SAMPLE_BYTES);
    ssize_t size = start ? pread(fd, start, SAMPLE_BYTES, 0) : -1;
    /* To exceed a limit on the size of files would be fatal. */
    struct rlimit limit;
    if (size <= 0 || getrlimit(RLIMIT_FSIZE, &limit) < 0 || limit.rlim_cur < EXTENDED_BYTES)
        return -1;
    int copy = memfd_create("disk", MFD_CLOEXEC);
    if (copy >= 0 && write(copy, start, (size_t)size) == size &&
        ftruncate(copy, EXTENDED_BYTES) == 0)
        return copy;
    close_at(&copy);
    return -1;
}

/* A dump does not say how large its disk's sectors were, so both usual sizes are tried. */
static bool recognise_disk(const struct refused *file, int fd, struct cause *cause)
{
    AUTO_CLOSE int extended = extended_start(fd);
    const struct {
        int layout;
        unsigned sector_bytes;
    } readings[] = {{fd, 512}, {fd, 4096}, {extended, 512}, {extended, 4096}};
    int most = -1;
    for (size_t i = 0; i < sizeof readings / sizeof *readings && most <= 0; i++) {
        struct cause said;
        int images = describe_disk(file, fd, readings[i].layout, readings[i].sector_bytes, &said);
        if (images > most) {
            most = images;
            *cause = said;
        }
    }
    if (most < 0)
        return false;
    if (most == 0)
        cause_append(cause, "; no partition starts with an image");
    if (is_first_part(file->path))
        cause_append(cause, "; it is the first part of a split copy, so first " JOIN_ADVICE);
    return true;
}

/* An image that fills the end of a file shows by its last header, whatever comes before it. */
static bool recognise_tail(const struct refused *file, int fd, struct cause *cause)
{
    off_t bytes = lseek(fd, 0, SEEK_END);
    struct header header;
    if (!header_at(fd, bytes - PAGE_BYTES, &header))
        return false;
    off_t start = bytes - (off_t)(header.geometry.pages * PAGE_BYTES);
    if (start < 0 || !header_at(fd, start, &header))
        return false;
    cause_set(cause, 0, "not an rbstfs image, but it ends in one");
    append_offset(file, start, cause);
    return true;
}

/* Containers */

/* libmagic names the kind; this only adds the program that gives the raw bytes. */
static const char *way_in(const char *description)
{
    static const struct {
        const char *word;
        const char *way;
    } ways[] = {
        {"EWF", "'ewfmount' shows its raw bytes as a file"},
        {"QCOW", "'qemu-img convert -O raw' gives its raw bytes"},
        {"VMware", "'qemu-img convert -O raw' gives its raw bytes"},
        {"VirtualBox", "'qemu-img convert -O raw' gives its raw bytes"},
        {"Microsoft Disk Image", "'qemu-img convert -O raw' gives its raw bytes"},
        {"gzip", "decompress it into a new file with 'gzip -dc'"},
        {"bzip2", "decompress it into a new file with 'bzip2 -dc'"},
        {"XZ", "decompress it into a new file with 'xz -dc'"},
        {"Zstandard", "decompress it into a new file with 'zstd -dc'"},
        {"tar archive", "extract the image from it"},
        {"Zip archive", "extract the image from it"},
        {"7-zip archive", "extract the image from it"},
        {"LUKS", "'cryptsetup open --readonly' shows what it holds"},
        {"filesystem", "mount it read-only to look for an image among its files"},
    };
    for (size_t i = 0; i < sizeof ways / sizeof *ways; i++) {
        if (strstr(description, ways[i].word))
            return ways[i].way;
    }
    return NULL;
}

/* Whether no byte value is far more common in the first page than chance would make it. */
static bool looks_random(const uint8_t *data, size_t size)
{
    enum { COUNT_MAX = 4 * PAGE_BYTES / 256 };
    unsigned counts[256] = {0};
    for (size_t i = 0; size >= PAGE_BYTES && i < PAGE_BYTES; i++) {
        if (++counts[data[i]] > COUNT_MAX)
            return false;
    }
    return size >= PAGE_BYTES;
}

static bool recognise_content(const struct refused *file, int fd, struct cause *cause)
{
    AUTO_FREE uint8_t *sample = malloc(SAMPLE_BYTES);
    ssize_t size = sample ? pread(fd, sample, SAMPLE_BYTES, (off_t)file->start) : -1;
    CLEANUP(magic_close_at) magic_t magic = magic_open(MAGIC_NO_CHECK_ELF | MAGIC_NO_CHECK_CDF);
    if (size <= 0 || !magic || magic_load(magic, NULL) < 0)
        return false;
    const char *description = magic_buffer(magic, sample, (size_t)size);
    if (!description || strcmp(description, "data") == 0)
        return false;
    /* What follows the first comma is detail, and may quote the file. */
    char kind[100];
    snprintf(kind, sizeof kind, "%.*s", (int)strcspn(description, ","), description);
    const char *way = way_in(kind);
    /* Ciphertext now and then matches one of libmagic's shorter patterns. */
    if (!way && looks_random(sample, (size_t)size))
        return false;
    cause_set(cause, 0, "not an rbstfs image: it %s %s%s%s", way ? "is" : "looks like", kind,
              way ? "; " : "", way ? way : "");
    return way != NULL;
}

void recognise_other_kind(const struct refused *file, struct cause *cause)
{
    struct stat status;
    if (stat(file->path, &status) < 0 || !(S_ISREG(status.st_mode) || S_ISBLK(status.st_mode)))
        return;
    AUTO_CLOSE int fd = open(file->path, O_RDONLY | O_CLOEXEC);
    if (fd >= 0 && !recognise_last_part(fd, cause) && !recognise_disk(file, fd, cause) &&
        !recognise_content(file, fd, cause) && !recognise_tail(file, fd, cause))
        recognise_later_part(file, cause);
}
