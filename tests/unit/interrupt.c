/* Work that is cut short leaves its input whole, and nothing under the output's name. */
#include "support/program.h"

#include <signal.h>
#include <sys/wait.h>
#include <unistd.h>

enum {
    HARDEN,
    PACK,
    REPAIR,
    REPAIR_IN_PLACE,
    UNPACK,
    REKEY,
    JOB_COUNT
};

static int calls_left;

static void prepare_inputs(void)
{
    copy_file(FIXTURE, "source");
    assert_ok(pack("source", "good.pdm"));
    drill("good.pdm", "bad.pdm", (pfmt_drill_options){.flip_rate = 1e-5});
    copy_file("bad.pdm", "bad.kept");
    assert_ok(harden("source", "kcr.pdm", (pfmt_harden_options){.architecture = "cifar-resnet"}));
}

static void assert_nothing_changed(void)
{
    assert_true(same_content("source", FIXTURE));
    assert_true(same_content("bad.pdm", "bad.kept"));
    assert_false(exists("out"));
}

static pfmt_status run_job(int job)
{
    if (job == HARDEN)
        return harden("source", "out", (pfmt_harden_options){.architecture = "cifar-resnet"});
    if (job == REKEY)
        return rekey("kcr.pdm", "out", "eu-1");
    if (job == PACK)
        return pack("source", "out");
    return job == UNPACK ? unpack("bad.pdm", "out", NULL)
                         : repair("bad.pdm", job == REPAIR ? "out" : NULL);
}

static void start_over(void)
{
    assert_exits(0, "rm -rf out && cp bad.kept bad.pdm");
}

/* Each of the first reports of progress, and then ever fewer of a long job's. */
static int after(int point)
{
    return point + 1 + point / 8;
}

static bool cancel_in_time(void *user UNUSED, const char *stage UNUSED, uint64_t done,
                           uint64_t total)
{
    return done <= total && calls_left-- > 0;
}

static bool die_in_time(void *user, const char *stage, uint64_t done, uint64_t total)
{
    return cancel_in_time(user, stage, done, total) || raise(SIGKILL);
}

TEST(cancelling_at_any_point_leaves_nothing)
{
    prepare_inputs();
    const char *names = list_folder(".");
    here.runtime.progress = cancel_in_time;
    for (int job = 0; job < JOB_COUNT; job++) {
        int point = 0;
        for (pfmt_status status; calls_left = point, (status = run_job(job)) != PFMT_OK;
             point = after(point)) {
            assert_fails(status, PFMT_ERR_CANCELLED, "");
            assert_nothing_changed();
            assert_string_equal(list_folder("."), names);
        }
        assert_true(point > 3);
        start_over();
    }
}

static bool is_killed(int job, int point)
{
    int status = 0;
    const pid_t child = fork();
    if (child == 0) {
        calls_left = point;
        _exit((int)run_job(job));
    }
    assert_int_equal(waitpid(child, &status, 0), child);
    assert_true(status == 0 || (WIFSIGNALED(status) && WTERMSIG(status) == SIGKILL));
    return status != 0;
}

TEST(a_kill_at_any_point_leaves_no_output)
{
    prepare_inputs();
    here.runtime.progress = die_in_time;
    for (int job = 0; job < JOB_COUNT; job++) {
        int point = 0;
        for (; is_killed(job, point); point = after(point))
            assert_nothing_changed();
        assert_true(point > 3);
        start_over();
    }
}

/* A limit on file sizes fails writes as a full disk does. The interop tests fill a real one. */
TEST(a_write_that_fails_leaves_nothing)
{
    static const char *const commands[] = {"harden source --no-kcr -o out", "pack source -o out",
                                           "repair bad.pdm -o out",         "repair bad.pdm",
                                           "unpack bad.pdm -o out",         "drill good.pdm -o out",
                                           "pack source -o bad.pdm",        "rekey kcr.pdm -o out"};
    prepare_inputs();
    const char *names = list_folder(".");
    for (size_t index = 0; index < PFMT_COUNT_OF(commands); index++) {
        for (int blocks = 2; blocks < 100; blocks *= 6) {
            const outcome result =
                assert_exits(2, text_of("(ulimit -f %d; pfmt %s)", blocks, commands[index]));
            assert_contains(result.err, "cannot write");
            assert_null(strstr(result.err, ".pfmt-"));
            assert_nothing_changed();
            assert_string_equal(list_folder("."), names);
        }
    }
}

static bool append_to_source(void *user UNUSED, const char *stage UNUSED, uint64_t done UNUSED,
                             uint64_t total UNUSED)
{
    return truncate("source", 1 << 20) == 0;
}

TEST(a_source_that_changes_meanwhile_is_not_signed)
{
    here.runtime.progress = append_to_source;
    here.runtime.threads = 1;
    for (int job = HARDEN; job <= PACK; job++) {
        copy_file(FIXTURE, "source");
        assert_fails(run_job(job), PFMT_ERR_IO, "changed while it was being read");
        assert_false(exists("out"));
    }
}

TEST(an_output_never_replaces_an_input)
{
    prepare_inputs();
    assert_exits(0, "ln source hard && ln -s source soft");
    static const char *const commands[] = {"harden source --no-kcr -o ./source",
                                           "harden soft --no-kcr -o hard",
                                           "pack source -o soft",
                                           "pack . -o source",
                                           "drill bad.pdm -o bad.pdm",
                                           "rekey kcr.pdm -o kcr.pdm"};
    for (size_t index = 0; index < PFMT_COUNT_OF(commands); index++)
        assert_contains(assert_exits(2, text_of("pfmt %s", commands[index])).err,
                        "would replace an input");
    assert_contains(assert_exits(2, "mkfifo pipe && pfmt pack source -o pipe").err,
                    "not a regular file");
    assert_nothing_changed();
}

RUN_CASES(CASE(cancelling_at_any_point_leaves_nothing), CASE(a_kill_at_any_point_leaves_no_output),
          CASE(a_write_that_fails_leaves_nothing),
          CASE(a_source_that_changes_meanwhile_is_not_signed),
          CASE(an_output_never_replaces_an_input))
