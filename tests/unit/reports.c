/* Shards and their merging, and where reports go. The interop tests parse each form. */
#include "support/models.h"
#include "support/program.h"

static void write_store(void)
{
    assert_ok(pack(repository_path("fixtures/labels.txt"), "m.pdm"));
    assert_exits(0,
                 "mkdir -p store/sub && for n in $(seq 20); do cp m.pdm store/sub/$n.pdm; done && "
                 "echo x >>store/sub/7.pdm && echo card >store/README.md");
}

TEST(shards_cover_every_file_once_and_merge_into_one_verdict)
{
    write_store();
    for (const char *const *command = (const char *const[]){"verify", "audit", NULL}; *command;
         command++) {
        const char *whole =
            shell(text_of("pfmt %s store --json | pfmt report - | sort", *command)).out;
        assert_contains(whole, " files: 1 repairable, 19 ");
        for (int first = 0; first < 2; first++) {
            shell(text_of("rm -f r*.json; for i in $(seq %d %d); do pfmt %s store --shard $i/3 "
                          "--json >r$i.json; done",
                          first, first + 2, *command));
            assert_true(read_file("r1.json").size > 1000);
            assert_exits(3, "pfmt report r*.json >merged");
            assert_string_equal(shell("sort merged").out, whole);
        }
    }
    assert_contains(assert_exits(4, "pfmt report r1.json r2.json").out,
                    "1 of 3 shards have no report");
    assert_contains(assert_exits(2, "pfmt report r1.json r2.json r1.json").err, "twice");
    assert_exits(2, "pfmt audit store --shard 4/3");
    assert_exits(2, "pfmt audit store --shard 1/0");
    assert_exits(2, "pfmt audit store --shard 1");
}

TEST(a_merged_report_prints_as_its_run_did)
{
    write_store();
    write_text("store/\xff.pkl", "cos\ngetcwd\n(tR.");
    assert_exits(1, "mkdir a b && pfmt audit store --json --html a/h --sarif a/s --junit a/j "
                    "--markdown a/m --annotations a/a >a/json");
    assert_exits(1, "pfmt report a/json --json --html b/h --sarif b/s --junit b/j "
                    "--markdown b/m --annotations b/a >b/json");
    assert_exits(0, "diff -r a b");
    const char *page = shell("cat b/h").out;
    assert_contains(page, "store/\xef\xbf\xbd.pkl");
    assert_contains(page, "Imports that are dangerous");
    assert_contains(page, "map of damage");
}

TEST(a_run_that_failed_fails_the_merge)
{
    assert_exits(2, "pfmt audit --policy nothing . --json >failed.json");
    assert_contains(assert_exits(2, "pfmt report failed.json").out, "its run failed");
    assert_exits(2, ": >empty.json && pfmt report empty.json");
    assert_exits(2, "echo {} >other.json && pfmt report other.json");
    write_text("odd.json",
               "{\"exit_code\": 0, \"rules\": {\"a\": 1}, \"files\": [1, {\"verdict\": \"new\", "
               "\"size\": -1, \"findings\": [{}, 2], \"histograms\": [{\"shares\": [-1, []]}], "
               "\"damage_map\": [{\"size\": 1e300}]}]}");
    assert_exits(4,
                 "pfmt report odd.json --html a --sarif b --junit c --markdown d --annotations e");
}

TEST(a_report_never_replaces_an_input)
{
    copy_file(FIXTURE, "weights");
    copy_file(FIXTURE, "other.pt");
    assert_exits(2, "pfmt audit weights --html ./weights");
    assert_exits(2, "pfmt audit --html other.pt weights");
    assert_true(same_content(FIXTURE, "weights") && same_content(FIXTURE, "other.pt"));
    assert_exits(2, "pfmt audit weights --html a --sarif a");
    assert_exits(2, "pfmt audit weights --html - --json");
    assert_exits(2, "pfmt audit weights --html no/such/folder");
    assert_string_equal(json_at(assert_exits(0, "pfmt audit weights --sarif -").out, "version"),
                        "\"2.1.0\"");
    assert_string_equal(
        assert_exits(0,
                     "pfmt audit weights --quiet --html page && pfmt audit weights -q --html page")
            .out,
        "");
    assert_contains((char *)read_file("page").data, "<svg");
}

RUN_CASES(CASE(shards_cover_every_file_once_and_merge_into_one_verdict),
          CASE(a_merged_report_prints_as_its_run_did), CASE(a_run_that_failed_fails_the_merge),
          CASE(a_report_never_replaces_an_input))
