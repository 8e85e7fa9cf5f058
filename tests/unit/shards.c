/* Shards that together are less than one whole run. reports.c has those that are whole. */
#include "support/program.h"

static const char *merge_shards(int code, const char *command, const char *first,
                                const char *second)
{
    return assert_exits(code, text_of("pfmt %s %s --shard 1/2 --json >1.json; "
                                      "pfmt %s %s --shard 2/2 --json >2.json; pfmt report ?.json",
                                      command, first, command, second))
        .out;
}

TEST(shards_of_different_paths_are_not_checked)
{
    assert_ok(pack(FIXTURE, "a.pdm"));
    assert_exits(0, "mkdir store unmounted && cp a.pdm b.pdm && cp a.pdm b.pdm store");
    assert_contains(merge_shards(4, "audit", "store", "./store"), "different paths");
    assert_contains(merge_shards(4, "audit", "store", "unmounted"), "different paths");
    assert_contains(merge_shards(4, "verify", "a.pdm b.pdm", "a.pdm"), "different paths");
    merge_shards(0, "verify", "a.pdm b.pdm", "b.pdm a.pdm");
}

TEST(shards_that_found_no_model_are_not_checked)
{
    assert_exits(0, "mkdir store && echo card >store/README.md");
    assert_contains(merge_shards(4, "audit", "store", "store"), "no shard found a model");
}

RUN_CASES(CASE(shards_of_different_paths_are_not_checked),
          CASE(shards_that_found_no_model_are_not_checked))
