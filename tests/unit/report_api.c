/* Reports, checks and hooks as a C program uses them. */
#include "support/program.h"

#define INERT_PICKLE "cos\ngetcwd\n(tR."

static pfmt_report *new_report(pfmt_report_options options)
{
    pfmt_report *report;
    options.struct_size = sizeof options;
    assert_ok(pfmt_report_new(&report, &options, &here.error));
    return report;
}

static pfmt_report *audit_folder(pfmt_report_options options)
{
    pfmt_report *report = new_report(options);
    pfmt_audit *audit;
    assert_ok(pfmt_audit_new(&audit, NULL, &here.runtime, &here.error));
    assert_ok(pfmt_audit_add(audit, "folder", NULL, &here.error));
    assert_ok(pfmt_report_add_audit(report, audit, NULL, &here.error));
    pfmt_audit_free(audit);
    return report;
}

static const pfmt_report_entry *find_entry(const pfmt_report *report, const char *path)
{
    const pfmt_report_entry *entry;
    for (size_t index = 0; (entry = pfmt_report_entry_at(report, index)); index++)
        if (strcmp(entry->path, path) == 0)
            break;
    assert_non_null(entry);
    return entry;
}

static void assert_refuses_the_pickle(const pfmt_report *report, const char *path)
{
    const pfmt_report_entry *entry = find_entry(report, path);
    assert_int_equal(pfmt_report_verdict(report), PFMT_VERDICT_REFUSED);
    assert_string_equal(entry->format, "pickle");
    assert_ptr_equal(pfmt_report_finding(entry, 0)->rule, pfmt_rule_find("dangerous-import"));
    assert_int_equal(pfmt_report_finding(entry, 0)->offset, 0);
    assert_null(pfmt_report_finding(entry, entry->finding_count));
}

static void prepare_folder(void)
{
    assert_exits(0, "mkdir folder && echo text >folder/README");
    copy_file(FIXTURE, "folder/model.safetensors");
    write_text("folder/bad.pkl", INERT_PICKLE);
}

TEST(a_report_outlives_its_audit_and_prints_as_the_command_does)
{
    prepare_folder();
    pfmt_report *report = audit_folder((pfmt_report_options){.command = "audit"});
    char *text;
    assert_refuses_the_pickle(report, "folder/bad.pkl");
    assert_ok(pfmt_report_format(&text, report, PFMT_REPORT_JSON, &here.error));
    assert_string_equal(text, assert_exits(1, "pfmt audit folder --json").out);
    free(text);
    assert_ok(pfmt_report_save(report, PFMT_REPORT_SARIF, "saved.sarif", &here.error));
    assert_string_equal(read_file("saved.sarif").data,
                        assert_exits(1, "pfmt audit folder --sarif -").out);
    assert_fails(pfmt_report_format(&text, report, 99, &here.error), PFMT_ERR_USAGE, "no form");
    pfmt_report_free(report);
}

TEST(merged_shards_are_typed_again)
{
    static const char *const paths[] = {"0.json", "1.json"};
    prepare_folder();
    for (unsigned index = 0; index < 2; index++) {
        pfmt_report *shard = audit_folder((pfmt_report_options){.shard_index = index, 2});
        assert_ok(pfmt_report_save(shard, PFMT_REPORT_JSON, paths[index], &here.error));
        pfmt_report_free(shard);
    }
    pfmt_report *merged = new_report((pfmt_report_options){0});
    assert_ok(pfmt_report_merge(merged, paths, 2, &here.error));
    assert_refuses_the_pickle(merged, "folder/bad.pkl");
    assert_int_equal(find_entry(merged, "folder/README")->verdict, PFMT_VERDICT_SKIPPED);

    write_text(
        "newer.json",
        "{\"exit_code\": 1, \"rules\": {\"novel\": {\"summary\": \"New.\"}}, \"files\": "
        "[{\"file\": \"x\", \"verdict\": \"odd\", \"findings\": [{\"rule\": \"novel\"}, 7]}]}");
    assert_ok(pfmt_report_merge(merged, (const char *[]){"newer.json"}, 1, &here.error));
    assert_int_equal(find_entry(merged, "x")->verdict, PFMT_VERDICT_NOT_CHECKED);
    assert_string_equal(pfmt_report_finding(find_entry(merged, "x"), 0)->rule->summary, "New.");
    pfmt_report_free(merged);
}

static void count_hook(void *count, const char *folder, const char *name, pfmt_hook_change change)
{
    *(int *)count += change == PFMT_HOOK_CHANGED && strstr(folder, "/team/.git/hooks") && *name;
}

TEST(a_repository_is_named_by_its_path)
{
    int count = 0;
    const pfmt_check_options check = {sizeof check, "team", here.policy};
    const pfmt_hook_options hooks = {sizeof hooks, "team", .on_hook = count_hook, &count};
    setenv("GIT_CONFIG_GLOBAL", "/dev/null", 1);
    write_text("bad.pkl", INERT_PICKLE);
    assert_exits(0, "git init -q team && cp bad.pkl team && git -C team add bad.pkl");
    pfmt_report *report = new_report((pfmt_report_options){0});
    assert_ok(pfmt_check_staged(report, &check, NULL, &here.error));
    assert_refuses_the_pickle(report, "bad.pkl");
    assert_int_equal(pfmt_check_range(report, "no range", &check, NULL, NULL), PFMT_ERR_USAGE);
    pfmt_report_free(report);

    assert_ok(pfmt_hooks_install(&hooks, &here.error));
    assert_true(count == 3 && exists("team/.git/hooks/pre-push"));
    assert_ok(pfmt_hooks_uninstall(&hooks, &here.error));
    assert_true(count == 6 && !exists("team/.git/hooks/pre-push"));
}

RUN_CASES(CASE(a_report_outlives_its_audit_and_prints_as_the_command_does),
          CASE(merged_shards_are_typed_again), CASE(a_repository_is_named_by_its_path))
