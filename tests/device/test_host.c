/* What the device on a file makes of a host that fails. This program stands in for three of the
 * host's calls. */
#include "fs/device/rescue.h"
#include "fs/util/cleanup.h"
#include "tests/support/model.h"
#include "tests/support/unit.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <sys/uio.h>

enum { SKIPPED_BYTES = 512 }; /* an image that starts here is read through the page cache */

static struct host {
    int error;      /* of every call, unless it is 0 */
    off_t bad[3];   /* reading any of these bytes, unless it is 0, ... */
    int bad_error;  /* ... fails with this */
    off_t trigger;  /* reading this byte, unless it is 0, starts an outage */
    bool in_outage; /* only what is in the page cache can be read */
} host;

static int fail_with(int error)
{
    errno = error;
    return -1;
}

static bool is_cached(int fd, off_t offset)
{
    size_t size = (size_t)getpagesize();
    void *map = mmap(NULL, size, PROT_READ, MAP_SHARED, fd, offset - offset % (off_t)size);
    unsigned char resident = 0;
    assert_ok(mincore(map, size, &resident));
    munmap(map, size);
    return resident & 1;
}

static bool covers(off_t offset, size_t size, off_t byte)
{
    return byte && byte >= offset && byte < offset + (off_t)size;
}

/* NOLINTBEGIN(readability-inconsistent-declaration-parameter-name): glibc's names are reserved. */
ssize_t preadv(int fd, const struct iovec *vectors, int count, off_t offset)
{
    if (host.error)
        return fail_with(host.error);
    size_t size = 0;
    for (int i = 0; i < count; i++)
        size += vectors[i].iov_len;
    for (size_t i = 0; i < sizeof host.bad / sizeof *host.bad; i++)
        if (covers(offset, size, host.bad[i]))
            return fail_with(host.bad_error);
    bool triggers = covers(offset, size, host.trigger);
    host.in_outage |= triggers;
    if (triggers || (host.in_outage && !is_cached(fd, offset)))
        return fail_with(EIO);
    return preadv2(fd, vectors, count, offset, 0);
}

ssize_t pwritev(int fd, const struct iovec *vectors, int count, off_t offset)
{
    return host.error ? fail_with(host.error) : pwritev2(fd, vectors, count, offset, 0);
}

int fdatasync(int fd)
{
    return host.error ? fail_with(host.error) : (int)syscall(SYS_fdatasync, fd);
}
/* NOLINTEND(readability-inconsistent-declaration-parameter-name) */

static off_t byte_of(uint64_t page)
{
    return SKIPPED_BYTES + (off_t)page * PAGE_BYTES + 1;
}

/* A store in a file, all of it in the page cache, whose only commit is still in the journal. */
static struct medium crashed_medium(void)
{
    host = (struct host){0};
    struct medium medium = medium_formatted(geometry_tiny(10));
    AUTO_FREE struct model *model = model_new(&medium.geometry, 1);
    struct store *store = store_opened(&medium, false);
    assert_ok(model_put(model, store, 100));
    assert_ok(model_commit(model, store));
    store_close(store);

    char path[] = "host-XXXXXX";
    int fd = mkstemp(path);
    assert_ok(unlink(path));
    size_t size = medium.device->bytes;
    assert_int_equal(pwrite(fd, medium_memory(&medium)->data, size, SKIPPED_BYTES), size);
    assert_ok(fsync(fd));
    medium.device->close(medium.device);
    assert_ok(device_from_fd(fd, &medium.device));
    device_skip(medium.device, SKIPPED_BYTES);
    return medium;
}

static void assert_every_call_gives(struct device *device, int error, int expected)
{
    AUTO_FREE uint8_t *data = pages_alloc(1);
    struct extent page = {2, 1, data};
    host.error = error;
    assert_int_equal(device->read(device, &page, 1), -expected);
    assert_int_equal(device->write(device, &page, 1), -expected);
    assert_int_equal(device->flush(device), -expected);
}

static void test_no_error_of_the_host_passes_for_one_of_ours(void **state)
{
    (void)state;
    static const int ours[] = {EUCLEAN, EBADMSG,   EREMCHG,      ENOTUNIQ, EIDRM,  E2BIG,
                               EBADR,   EOVERFLOW, EKEYREJECTED, EAGAIN,   ENOENT, ENXIO,
                               ENODATA, ECANCELED, EINPROGRESS,  EEXIST};
    static const int kept[] = {ENOSPC, EDQUOT, EFBIG, EROFS, ENOMEM, ENOTCONN, ESTALE, ETIMEDOUT};
    CLEANUP(medium_free) struct medium medium = crashed_medium();
    for (size_t i = 0; i < sizeof ours / sizeof *ours; i++)
        assert_every_call_gives(medium.device, ours[i], EIO);
    for (size_t i = 0; i < sizeof kept / sizeof *kept; i++)
        assert_every_call_gives(medium.device, kept[i], kept[i]);
}

/* Recovers the store, and returns the number of its objects. */
static int recover(const struct medium *medium)
{
    CLEANUP(store_close_at) struct store *store = NULL;
    TRY(store_open(medium, &(struct store_options){0}, &store, NULL));
    struct store_state state;
    store_state(store, &state);
    return (int)state.objects;
}

/* Direct I/O on a disk gives ENODATA for an error of the medium. */
static void test_bad_sectors_at_both_ends_and_in_the_journal_cost_no_commit(void **state)
{
    (void)state;
    static const int errors[] = {EIO, ENODATA};
    for (size_t i = 0; i < sizeof errors / sizeof *errors; i++) {
        CLEANUP(medium_free) struct medium medium = crashed_medium();
        host = (struct host){.bad = {byte_of(0), byte_of(medium.geometry.pages - 1),
                                     byte_of(medium.geometry.journal_start + 20)},
                             .bad_error = errors[i]};
        assert_int_equal(recover(&medium), 1);
    }
}

static bool host_can_drop_its_cache(void)
{
    char path[] = "host-XXXXXX";
    AUTO_CLOSE int fd = mkstemp(path);
    assert_ok(unlink(path));
    assert_int_equal(write(fd, "x", 1), 1);
    assert_ok(fsync(fd));
    posix_fadvise(fd, 0, 0, POSIX_FADV_DONTNEED);
    return !is_cached(fd, 0);
}

static void test_the_page_cache_hides_no_outage(void **state)
{
    (void)state;
    if (!host_can_drop_its_cache())
        skip();
    CLEANUP(medium_free) struct medium medium = crashed_medium();
    host.trigger = byte_of(medium.geometry.journal_start);
    int during = recover(&medium);
    host = (struct host){0};
    assert_int_equal(recover(&medium), 1);
    assert_int_equal(during, -EIO);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_no_error_of_the_host_passes_for_one_of_ours),
        cmocka_unit_test(test_bad_sectors_at_both_ends_and_in_the_journal_cost_no_commit),
        cmocka_unit_test(test_the_page_cache_hides_no_outage),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
