/* A kept file that has given up its descriptor still reads only the file that was opened. */
#include "core/base/input.h"
#include "support/program.h"

#include <sys/resource.h>

/* With so low a limit, every descriptor counts as one too many. */
static void open_and_keep(pfmt_input *input, const char *path)
{
    struct rlimit usual;
    assert_ok(pfmt_input_open(input, path, &here.error));
    assert_int_equal(getrlimit(RLIMIT_NOFILE, &usual), 0);
    assert_int_equal(setrlimit(RLIMIT_NOFILE, &(struct rlimit){4, usual.rlim_max}), 0);
    pfmt_input_keep(input);
    assert_int_equal(setrlimit(RLIMIT_NOFILE, &usual), 0);
    assert_int_equal(input->descriptor, -1);
}

TEST(a_change_between_two_reads_is_an_error)
{
    static const char *const changes[] = {
        "echo uvwxyz >new && touch -r shard new && mv new shard",
        "echo uvwxyz >shard",
        "rm shard && mkfifo shard",
    };
    for (size_t index = 0; index < PFMT_COUNT_OF(changes); index++) {
        pfmt_input input;
        char bytes[3] = "";
        assert_exits(0, "rm -f shard && echo abcdef >shard && touch -d 2020-01-01 shard");
        open_and_keep(&input, "shard");
        const pfmt_input window = pfmt_input_window(&input, (pfmt_extent){2, 4}, "a member");
        assert_ok(pfmt_input_read(&window, (pfmt_extent){1, 2}, bytes, &here.error));
        assert_string_equal(bytes, "de");
        assert_ok(pfmt_input_check_unchanged(&input, &input.opened, &here.error));

        assert_exits(0, changes[index]);
        assert_fails(pfmt_input_read(&window, (pfmt_extent){1, 2}, bytes, &here.error), PFMT_ERR_IO,
                     "changed");
        assert_fails(pfmt_input_check_unchanged(&input, &input.opened, &here.error), PFMT_ERR_IO,
                     "changed");
        pfmt_input_close(&input);
    }
}

RUN_CASES(CASE(a_change_between_two_reads_is_an_error))
