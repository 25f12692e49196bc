/* A walk goes on past a directory that its visitor cannot enter, as when a host refuses a name. */
#include "fs/transfer/tree/file_tree.h"
#include "tests/support/unit.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>

enum { LOG_SIZE = 100 };

static int note(void *log, const char *name)
{
    size_t used = strlen(log);
    snprintf((char *)log + used, LOG_SIZE - used, "%s ", name ? name : "top");
    return 0;
}

static int refuse_b(void *log, const char *name)
{
    (void)log;
    return name && strcmp(name, "b") == 0 ? -EINVAL : 0;
}

static int note_trouble(void *log, int error)
{
    assert_int_equal(error, -EINVAL);
    return note(log, "trouble");
}

static void a_refused_directory_costs_only_what_it_holds(void **state)
{
    (void)state;
    static const char *const directories[] = {"a", "b", "b/inner", "c"};
    enum { COUNT = sizeof directories / sizeof *directories };
    char top[] = "/tmp/rbstfs-walk-XXXXXX";
    assert_non_null(mkdtemp(top));
    assert_int_equal(chdir(top), 0);
    for (size_t i = 0; i < COUNT; i++)
        assert_int_equal(mkdir(directories[i], 0700), 0);

    char log[LOG_SIZE] = "";
    CLEANUP(file_tree_free_at) struct file_tree *tree = NULL;
    assert_int_equal(file_tree_from_host(top, &tree), 0);
    int result =
        file_tree_walk(tree, &(struct tree_visitor){refuse_b, note, note, note_trouble}, log, NULL);

    for (size_t i = COUNT; i-- > 0;)
        rmdir(directories[i]);
    rmdir(top);
    assert_int_equal(result, 0);
    assert_string_equal(log, "a trouble c top ");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_refused_directory_costs_only_what_it_holds),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
