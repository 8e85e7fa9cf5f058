#include "git/range_check.h"

#include "git/downgrade.h"
#include "git/file_check.h"
#include "git/history.h"
#include "keys.h"

#include <limits.h>
#include <stdlib.h>

static const pfmt_rule changed_rule = {
    "policy-changed",
    PFMT_SEVERITY_WARNING,
    PFMT_VERDICT_REFUSED,
    false,
    "The change alters the policy.",
    "have an owner review it; what it newly allows counts only once it is merged"};
static const pfmt_rule invalid_rule = {"policy-invalid",
                                       PFMT_SEVERITY_ERROR,
                                       PFMT_VERDICT_REFUSED,
                                       false,
                                       "The change leaves a policy that does not load.",
                                       "correct it"};
static const pfmt_rule history_rule = {"missing-history",
                                       PFMT_SEVERITY_ERROR,
                                       PFMT_VERDICT_NOT_CHECKED,
                                       false,
                                       "Some commits of the range are not here.",
                                       "fetch them with `git fetch --unshallow`"};

typedef struct {
    session *run;
    const repository *repo;
    const proposal *change;
    git_tree *base, *head;
    repository_rules rules, new_rules;
    history range;
    tree_changes changes; /* from the base to the head */
    json_t *files;        /* the reports of the head's files, by path */
    json_t *judged;       /* the paths and blobs of earlier commits */
} checking;

/* Trees to compare a file with. NULL is an empty one. */
typedef struct {
    git_tree **trees;
    size_t count;
} forest;

pfmt_status checking_load_rules(repository_rules *rules, session *run, const git_oid *commit)
{
    const char *named = session_option(run, OPTION_POLICY);
    git_tree *tree;
    *rules = (repository_rules){0};
    named = named ? named : repository_setting(&run->repo, "pfmt.policy");
    TRY(repository_tree(&tree, &run->repo, commit));
    const tree_file file = tree_find(tree, POLICY_PATH);
    git_tree_free(tree);
    if (!named && file.mode) {
        const pfmt_status status = rules_load(rules, &run->repo, file, commit);
        return status == PFMT_ERR_ABSENT ? status : session_blame_setup(run, status);
    }
    TRY(session_load_policy(run, named));
    pfmt_policy *policy = run->policy;
    run->policy = NULL;
    run->uses_own_trust = !named;
    return rules_adopt(rules, policy, &run->error);
}

static pfmt_status plant(forest *some, const repository *repo, const git_oid *commits, size_t count)
{
    *some = (forest){calloc(count + 1, sizeof(git_tree *)), count};
    if (!some->trees)
        return fail_for_memory(repo->error);
    for (size_t index = 0; index < count; index++)
        TRY(repository_tree(&some->trees[index], repo, &commits[index]));
    return PFMT_OK;
}

static void fell(forest *some)
{
    for (size_t index = 0; some->trees && index < some->count; index++)
        git_tree_free(some->trees[index]);
    free(some->trees);
}

static bool differs_from_any(const void *context, const tree_change *change)
{
    const forest *some = context;
    for (size_t index = 0; index < some->count; index++)
        if (!tree_file_equal(tree_find(some->trees[index], change->path), change->after))
            return true;
    return some->count == 0;
}

/* A merge does not bring back what the base has changed since the two parted. */
static pfmt_status drop_what_is_only_behind(checking *self)
{
    git_oidarray bases = {0};
    forest forks;
    const bool is_known =
        git_merge_bases(&bases, self->repo->git, &self->change->base, &self->change->head) == 0;
    const commit_list points =
        is_known ? (commit_list){bases.ids, bases.count} : self->range.boundary;
    const pfmt_status status = plant(&forks, self->repo, points.ids, points.count);
    if (status == PFMT_OK)
        tree_changes_filter(&self->changes, differs_from_any, &forks);
    fell(&forks);
    git_oidarray_dispose(&bases);
    return status;
}

static pfmt_status find_changes(checking *self)
{
    const proposal *change = self->change;
    const git_oid bases[] = {change->base, change->accepted};
    const bool is_staged = git_oid_is_zero(&change->head);
    TRY(repository_tree(&self->base, self->repo, &change->base));
    TRY(is_staged ? repository_staged_tree(&self->head, self->repo)
                  : repository_tree(&self->head, self->repo, &change->head));
    TRY(trees_compare(&self->changes, self->repo, self->base, self->head));
    if (is_staged || git_oid_is_zero(&change->base))
        return PFMT_OK;
    TRY(history_read(&self->range, self->repo, &change->head, bases, 2));
    /* With no commit to merge, a head can only be meant to replace the base. */
    return change->replaces || self->range.is_cut_off || self->range.commits.count == 0
               ? PFMT_OK
               : drop_what_is_only_behind(self);
}

static pfmt_status judge_head(const checking *self, const repository_rules *rules, bool takes_all,
                              json_t *files)
{
    const judgement wanted = {self->run, rules, self->head, self->change->head, .files = files};
    tree_changes all = {0};
    pfmt_status status = takes_all ? trees_compare(&all, self->repo, NULL, self->head) : PFMT_OK;
    if (status == PFMT_OK)
        status = judging_run(&wanted, takes_all ? &all : &self->changes);
    tree_changes_release(&all);
    return status;
}

static void name_new_signers(report_line *line, const checking *self)
{
    const pfmt_signer *new;
    for (size_t index = 0;
         self->new_rules.policy && (new = pfmt_policy_signer(self->new_rules.policy, index));
         index++) {
        if (!keys_find_signer(self->rules.policy, new->id) || self->run->uses_own_trust)
            report_line_add(line, "; it adds the signer \"%.100s\", key %s", new->name, new->id);
    }
}

static void report_policy(checking *self, const tree_change *change, pfmt_status status)
{
    session *run = self->run;
    json_t *file = reporting_new_file(POLICY_PATH, "clean");
    report_line line = {""};
    report_line_add(&line, "the policy is %s",
                    !change->after.mode   ? "removed"
                    : change->before.mode ? "changed"
                                          : "added");
    name_new_signers(&line, self);
    reporting_find(run, file, &changed_rule, NULL, "%s", line.text);
    if (status != PFMT_OK)
        reporting_find(run, file,
                       status == PFMT_ERR_ABSENT ? pfmt_rule_for_error(&run->error) : &invalid_rule,
                       run->error.hint, "%s", run->error.message);
    run->lacks_memory |= json_object_set_new(self->files, POLICY_PATH, file) != 0;
}

/* Where both policies fault a file, the old one's report stands. */
static pfmt_status apply_new_policy(checking *self)
{
    json_t *files = json_object(), *file, *finding;
    const char *path;
    const pfmt_status status = judge_head(self, &self->new_rules, true, files);
    json_object_foreach (files, path, file) {
        const json_t *earlier = json_object_get(self->files, path);
        const int code = report_verdict_of(file)->exit_code,
                  earlier_code = earlier ? report_verdict_of(earlier)->exit_code : EXIT_GOOD;
        if (earlier && (code == EXIT_GOOD || code == earlier_code || earlier_code == EXIT_REFUSED))
            continue;
        REPORT_EACH (finding, file, "findings")
            if (report_has_severity(finding, "error"))
                session_merge(self->run, finding,
                              json_pack("{s:s+}", "message", "under the new policy, ",
                                        report_string(finding, "message")));
        self->run->lacks_memory |= json_object_set_nocheck(self->files, path, file) != 0;
    }
    json_decref(files);
    return status;
}

static pfmt_status check_policy(checking *self, const tree_change *change)
{
    pfmt_audit *trial = NULL;
    pfmt_status status = change->after.mode ? rules_load(&self->new_rules, self->repo,
                                                         change->after, &self->change->head)
                                            : PFMT_OK;
    if (status == PFMT_OK) /* An audit knows the ids of its rules. */
        status = pfmt_audit_new(
            &trial, &(pfmt_audit_options){sizeof(pfmt_audit_options), self->new_rules.policy}, NULL,
            self->repo->error);
    pfmt_audit_free(trial);
    if (reporting_takes(self->run, POLICY_PATH))
        report_policy(self, change, status);
    return status == PFMT_OK && change->after.mode ? apply_new_policy(self) : PFMT_OK;
}

typedef struct {
    checking *self;
    forest parents;
} sifting;

static bool is_new_in_history(const void *context, const tree_change *change)
{
    const sifting *sift = context;
    char key[PATH_MAX + sizeof(commit_name) + 1];
    snprintf(key, sizeof key, "%s%s", repository_name(&change->after.id).text, change->path);
    bool is_new = change->after.mode && !json_object_get(sift->self->judged, key) &&
                  !tree_file_equal(tree_find(sift->self->head, change->path), change->after) &&
                  !tree_file_equal(tree_find(sift->self->base, change->path), change->after);
    for (size_t index = 1; is_new && index < sift->parents.count; index++)
        is_new =
            !tree_file_equal(tree_find(sift->parents.trees[index], change->path), change->after);
    if (is_new)
        json_object_set_new_nocheck(sift->self->judged, key, json_true());
    return is_new;
}

static void show_from_history(session *run, json_t *files, const git_oid *commit)
{
    const char *path;
    json_t *file, *finding;
    json_object_foreach (files, path, file) {
        const int code = report_verdict_of(file)->exit_code;
        REPORT_EACH (finding, file, "findings") {
            session_merge(run, finding, json_pack("{s:s}", "commit", repository_name(commit).text));
            if (code != EXIT_NOT_CHECKED)
                session_merge(run, finding,
                              json_pack("{s:s}", "hint",
                                        "it is gone, but would stay in the history; squash or drop "
                                        "that commit with `git rebase -i`"));
        }
        if (code != EXIT_GOOD)
            reporting_show_file(run, json_incref(file));
    }
}

static pfmt_status plant_parents(forest *parents, const repository *repo, const git_oid *id)
{
    git_commit *commit;
    TRY(repository_check(repo, git_commit_lookup(&commit, repo->git, id), "read a commit"));
    const unsigned count = git_commit_parentcount(commit);
    git_oid *ids = calloc(count + 1, sizeof *ids);
    for (unsigned index = 0; ids && index < count; index++)
        ids[index] = *git_commit_parent_id(commit, index);
    const pfmt_status status =
        ids ? plant(parents, repo, ids, count) : fail_for_memory(repo->error);
    free(ids);
    git_commit_free(commit);
    return status;
}

/* What a commit brought, and a later one took away again, can still be checked out from the
 * history. */
static pfmt_status check_commit(checking *self, const git_oid *commit)
{
    git_tree *tree;
    sifting sift = {self};
    tree_changes changes = {0};
    TRY(repository_tree(&tree, self->repo, commit));
    const judgement wanted = {self->run, &self->rules, tree, *commit, self->head, json_object()};
    pfmt_status status = plant_parents(&sift.parents, self->repo, commit);
    if (status == PFMT_OK)
        status = trees_compare(&changes, self->repo, sift.parents.trees[0], tree);
    tree_changes_filter(&changes, is_new_in_history, &sift);
    if (status == PFMT_OK)
        status = judging_run(&wanted, &changes);
    show_from_history(self->run, wanted.files, commit);
    json_decref(wanted.files);
    tree_changes_release(&changes);
    fell(&sift.parents);
    git_tree_free(tree);
    return status;
}

static pfmt_status check_history(checking *self)
{
    if (self->range.is_cut_off) {
        json_t *file = reporting_new_file(".", "skipped");
        reporting_find(self->run, file, &history_rule, NULL,
                       "the history of %.12s ends before it meets the base's",
                       repository_name(&self->change->head).text);
        reporting_show_file(self->run, file);
        return PFMT_OK;
    }
    for (size_t index = 0; index < self->range.commits.count && rules_check_history(&self->rules);
         index++)
        TRY(check_commit(self, &self->range.commits.ids[index]));
    return PFMT_OK;
}

static pfmt_status check(checking *self)
{
    session *run = self->run;
    const char *path;
    json_t *file;
    TRY(checking_load_rules(&self->rules, run, &self->change->policy_from));
    TRY(find_changes(self));
    TRY(judge_head(self, &self->rules, session_option(run, OPTION_ALL), self->files));
    if (run->uses_own_trust && json_object_size(self->files) > 0)
        session_warn(
            run,
            "the base has no " POLICY_PATH
            ", so your own trust applies; commit the output of `pfmt key export` as that first");
    TRY(versions_check(run, self->files, &self->changes, &self->change->base));
    for (size_t index = 0; index < self->changes.count; index++)
        if (strcmp(self->changes.items[index].path, POLICY_PATH) == 0)
            TRY(check_policy(self, &self->changes.items[index]));
    json_object_foreach (self->files, path, file)
        reporting_show_file(run, json_incref(file));
    return check_history(self);
}

pfmt_status checking_run(session *run, const proposal *change)
{
    checking self = {run, &run->repo, change, .files = json_object(), .judged = json_object()};
    pfmt_status status = check(&self);
    if (status == PFMT_OK && run->lacks_memory)
        status = fail_for_memory(&run->error);
    json_decref(self.judged);
    json_decref(self.files);
    tree_changes_release(&self.changes);
    history_release(&self.range);
    rules_release(&self.new_rules);
    rules_release(&self.rules);
    git_tree_free(self.head);
    git_tree_free(self.base);
    return status;
}

pfmt_status checking_run_staged(session *run)
{
    proposal change = {0};
    TRY(repository_head(&change.base, &run->repo));
    change.policy_from = change.base;
    return checking_run(run, &change);
}
