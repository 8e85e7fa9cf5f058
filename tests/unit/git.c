/* The main paths of `check` and the hooks, so that the sanitizers see them. The interop tests have
 * the rest. */
#include "support/program.h"

/* Git sees none of the user's settings, and no repository around the test's folder. */
#define IN_WORK(line)                                                                 \
    "unset $(git rev-parse --local-env-vars); export HOME=$PWD XDG_CONFIG_HOME=$PWD " \
    "GIT_CEILING_DIRECTORIES=$PWD GIT_CONFIG_NOSYSTEM=1; cd work && " line

static void start(void)
{
    assert_ok(pack(FIXTURE, "old.pdm"));
    workspace_rotate();
    assert_ok(pack(FIXTURE, "good.pdm"));
    write_text("unsafe", "cos\ngetcwd\n)R.");
    write_text(".gitconfig",
               "[user]\nname = test\nemail = test@example.invalid\n[init]\ndefaultBranch = main\n");
    assert_exits(0, "mkdir work");
    assert_exits(
        0, IN_WORK("git init --bare ../remote && git init && git remote add origin ../remote && "
                   "mkdir a && "
                   "pfmt key export >pfmt-policy.json && cp ../good.pdm a/m.pdm && git add . && "
                   "pfmt hook install && git commit -m x && git push -u origin main"));
}

TEST(hooks_judge_the_index_and_each_push)
{
    start();
    assert_contains(assert_exits(1, IN_WORK("cp ../old.pdm a/m.pdm && git commit -am x")).err,
                    "[downgrade]");
    assert_contains(assert_exits(1, IN_WORK("git commit -anm x && git push origin main:topic")).err,
                    "[downgrade]");
    assert_contains(
        assert_exits(1, IN_WORK("(cd ../remote && pfmt hook install) && git push --no-verify")).err,
        "remote: a/m.pdm: refused");
    assert_contains(assert_exits(0, IN_WORK("git show")).out, "+key version 1");
    assert_exits(0, IN_WORK("git reset --hard HEAD~ && git mv a b && git commit -m x && git push "
                            "&& pfmt hook uninstall"));
    assert_false(exists("work/.git/hooks/pre-push"));
}

TEST(a_range_is_judged_under_its_base_with_all_its_commits)
{
    start();
    assert_exits(
        0,
        IN_WORK("git switch -c topic && cp ../unsafe a/notes && git add . && git commit -nm x && "
                "git rm a/notes && PFMT_HOME=../stranger pfmt key export >pfmt-policy.json && git "
                "commit -anm x && "
                "git switch main && git commit --allow-empty -m x"));
    const char *out = assert_exits(1, IN_WORK("pfmt check main..topic")).out;
    assert_contains(out, "[dangerous-import] commit ");
    assert_contains(out, "[policy-changed]");
    assert_contains(out, "[untrusted] under the new policy");
    assert_exits(4, IN_WORK("pfmt check nothing..topic"));
    assert_exits(2, IN_WORK("pfmt check main"));
    assert_contains(assert_exits(2, IN_WORK("rm -r .git && pfmt check --staged")).err,
                    "cannot open the repository");
}

TEST(a_pointer_leads_to_its_content_or_is_not_checked)
{
    start();
    assert_contains(
        assert_exits(4, IN_WORK("printf 'version https://git-lfs.github.com/spec/v1\\r\\noid "
                                "sha256:%064d\\r\\nsize 14\\r\\n' 0 "
                                ">data && git add data && pfmt check --staged"))
            .out,
        "`git lfs fetch -I '' -X ''`");
    assert_contains(assert_exits(1, IN_WORK("install -D ../unsafe .git/lfs/objects/00/00/$(printf "
                                            "%064d 0) && pfmt check --staged"))
                        .out,
                    "[dangerous-import]");
}

TEST(refs_that_a_manager_keeps_to_itself_are_checked)
{
    start();
    write_text("work/.git/hooks/pre-push",
               "#!/bin/sh\n\"$(git config pfmt.program)\" hook run pre-push \"$@\" </dev/null\n");
    assert_exits(0, IN_WORK("chmod +x .git/hooks/pre-push && "
                            "git tag blob $(git hash-object -w ../unsafe) && git branch good && "
                            "git push -o x --no-push-option origin good"));
    assert_contains(assert_exits(1, IN_WORK("git push origin good blob")).err, "blob: refused");
    assert_contains(assert_exits(1, IN_WORK("git push --tags")).err, "blob: refused");
}

TEST(a_required_signature_may_not_be_missing)
{
    start();
    write_text("work/pfmt-policy.json",
               "{\"version\": 1, \"signers\": [], \"publishers\": [{\"name\": \"Vendor\", "
               "\"identity\": \"a\", \"issuer\": \"b\", \"required_for\": [\"a\"]}]}");
    assert_contains(assert_exits(1, IN_WORK("git add . && pfmt check --staged")).out,
                    "[signature-missing]");
}

RUN_CASES(CASE(refs_that_a_manager_keeps_to_itself_are_checked),
          CASE(a_required_signature_may_not_be_missing), CASE(hooks_judge_the_index_and_each_push),
          CASE(a_range_is_judged_under_its_base_with_all_its_commits),
          CASE(a_pointer_leads_to_its_content_or_is_not_checked))
