/* The device on a real file, with and without what it prefers from the host. */
#include "fs/util/cleanup.h"
#include "tests/support/support.h"
#include "tests/support/unit.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sys/prctl.h>
#include <sys/syscall.h>

enum { PAGES = 1000 };

static struct device *file_device(int flags)
{
    char path[] = "device-XXXXXX";
    AUTO_CLOSE int made = mkstemp(path);
    assert_ok(ftruncate(made, (off_t)PAGES * PAGE_BYTES));
    struct device *device;
    assert_ok(device_from_fd(open(path, flags), &device));
    assert_ok(unlink(path));
    assert_int_equal(device->bytes, PAGES * PAGE_BYTES);
    return device;
}

/* Extents with gaps between some of them, and a long row that are adjacent. */
static size_t scatter(struct rng *rng, uint8_t *memory, struct extent *extents)
{
    size_t count = 0;
    for (uint32_t page = 0; page + 3 <= PAGES;) {
        uint32_t pages = 1 + rng_below(rng, 3);
        if (page < 200 || rng_below(rng, 2))
            extents[count++] = (struct extent){page, pages, memory + (size_t)page * PAGE_BYTES};
        page += pages;
    }
    return count;
}

static void test_scattered_transfers(void **state)
{
    (void)state;
    struct device *device = file_device(O_RDWR);
    AUTO_FREE uint8_t *expected = calloc(PAGES, PAGE_BYTES);
    AUTO_FREE uint8_t *memory = pages_alloc(PAGES);
    struct extent extents[PAGES];
    struct rng rng = {1};
    for (size_t limit = 1; limit < 2000; limit *= 4) {
        rng_fill(&rng, memory, device->bytes);
        size_t count = min_u64(scatter(&rng, memory, extents), limit);
        for (const struct extent *at = extents; at < extents + count; at++)
            memcpy(expected + at->page * PAGE_BYTES, at->data, (size_t)at->pages * PAGE_BYTES);
        assert_ok(device->write(device, extents, count));
        assert_ok(device->flush(device));

        rng_fill(&rng, memory, device->bytes);
        count = scatter(&rng, memory, extents);
        assert_ok(device->read(device, extents, count));
        for (const struct extent *at = extents; at < extents + count; at++)
            assert_ok(
                memcmp(expected + at->page * PAGE_BYTES, at->data, (size_t)at->pages * PAGE_BYTES));
    }
    device->close(device);
}

static void test_errors_reach_the_caller(void **state)
{
    (void)state;
    struct device *device = file_device(O_RDONLY);
    AUTO_FREE uint8_t *memory = pages_alloc(PAGES + 1);
    struct extent extents[PAGES];
    size_t count = scatter(&(struct rng){2}, memory, extents);
    assert_int_equal(device->write(device, extents, 1), -EBADF);
    assert_int_equal(device->write(device, extents, count), -EBADF);

    struct extent *last = &extents[count - 1];
    last->pages = PAGES + 1 - last->page;
    assert_int_equal(device->read(device, last, 1), -EIO);
    assert_int_equal(device->read(device, extents, count), -EIO);
    assert_ok(device->read(device, extents, count - 1));
    device->close(device);
}

/* Makes one system call fail for the rest of this process, as a container's policy would. */
static void forbid(unsigned number)
{
    struct sock_filter filter[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, number, 0, 1),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | EPERM),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
    };
    struct sock_fprog program = {sizeof filter / sizeof *filter, filter};
    if (prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) ||
        prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &program))
        skip();
}

static void test_a_ring_that_takes_no_requests(void **state)
{
    forbid(SYS_io_uring_enter);
    test_scattered_transfers(state);
}

static void test_no_ring_at_all(void **state)
{
    forbid(SYS_io_uring_setup);
    test_scattered_transfers(state);
    test_errors_reach_the_caller(state);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_scattered_transfers),
        cmocka_unit_test(test_errors_reach_the_caller),
        cmocka_unit_test(test_a_ring_that_takes_no_requests),
        cmocka_unit_test(test_no_ring_at_all),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
