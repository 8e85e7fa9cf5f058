#include "git/range_check.h"

#include "core/trust/policy.h"
#include "git/approval.h"
#include "git/content.h"
#include "git/policy_change.h"
#include "git/staged_tree.h"
#include "git/tree_list.h"
#include "review/diff/diff.h"
#include "review/report/report.h"

typedef struct {
    pfmt_checker *checker;
    const pfmt_repository *repo;
    const pfmt_git_update *change;
    git_tree *base, *head;
    pfmt_git_rules rules, new_rules;
    pfmt_history range;
    pfmt_git_changes changes; /* from the base to the head */
    pfmt_entry_set files;     /* the entries of the head's files */
} range_checker;

static bool differs_from_any(const void *context, const pfmt_git_change *change)
{
    const pfmt_tree_list *list = context;
    for (size_t index = 0; index < list->count; index++)
        if (!pfmt_git_file_equal(pfmt_git_find_file(list->trees[index], change->path),
                                 change->after))
            return true;
    return list->count == 0;
}

/* Drops the changes that give a file the content that it has in all of these commits. */
static pfmt_status drop_what_commits_have(range_checker *self, pfmt_commit_list commits)
{
    pfmt_tree_list trees;
    const pfmt_status status = pfmt_tree_list_load(&trees, self->repo, commits.ids, commits.count);
    if (status == PFMT_OK)
        pfmt_git_changes_filter(&self->changes, differs_from_any, &trees);
    pfmt_tree_list_release(&trees);
    return status;
}

/* A merge does not bring back what the base has changed since the two parted. */
static pfmt_status drop_what_is_only_behind(range_checker *self)
{
    git_oidarray bases = {0};
    const bool is_known =
        git_merge_bases(&bases, self->repo->git, &self->change->base, &self->change->head) == 0;
    const pfmt_commit_list points =
        is_known ? (pfmt_commit_list){bases.ids, bases.count} : self->range.boundary;
    const pfmt_status status = drop_what_commits_have(self, points);
#if LIBGIT2_VER_MAJOR == 1 && LIBGIT2_VER_MINOR < 3
    git_oidarray_free(&bases);
#else
    git_oidarray_dispose(&bases);
#endif
    return status;
}

static pfmt_status find_changes(range_checker *self)
{
    const pfmt_git_update *change = self->change;
    const git_oid bases[] = {change->base, change->accepted};
    const bool is_staged = git_oid_is_zero(&change->head);
    PFMT_TRY(pfmt_git_commit_tree(&self->base, self->repo, &change->base));
    PFMT_TRY(is_staged ? pfmt_git_staged_tree(&self->head, self->repo, &change->base)
                       : pfmt_git_commit_tree(&self->head, self->repo, &change->head));
    PFMT_TRY(pfmt_git_compare_trees(&self->changes, self->repo, self->base, self->head));
    git_oid judged = change->judged;
    if (!git_oid_is_zero(&judged))
        PFMT_TRY(drop_what_commits_have(self, (pfmt_commit_list){&judged, 1}));
    if (is_staged)
        return PFMT_OK;
    PFMT_TRY(pfmt_history_read(&self->range, self->repo, &change->head, bases, 2));
    /* With no commit to merge, a head can only be meant to replace the base. */
    return change->replaces || git_oid_is_zero(&change->base) || self->range.is_cut_off ||
                   self->range.commits.count == 0
               ? PFMT_OK
               : drop_what_is_only_behind(self);
}

static pfmt_status check_head(const range_checker *self, const pfmt_git_rules *rules,
                              bool takes_all, pfmt_entry_set *files)
{
    const pfmt_file_check wanted = {self->checker, rules, self->head, self->change->head,
                                    .files = files};
    pfmt_git_changes all = {0};
    pfmt_status status =
        takes_all ? pfmt_git_compare_trees(&all, self->repo, NULL, self->head) : PFMT_OK;
    if (status == PFMT_OK)
        status = pfmt_check_files(&wanted, takes_all ? &all : &self->changes);
    pfmt_git_changes_release(&all);
    return status;
}

/* `loaded` tells whether the new policy loads. If it does not, the checker's error says why. */
static pfmt_status report_policy(range_checker *self, const pfmt_git_change *change,
                                 pfmt_status loaded)
{
    pfmt_error *error = &self->checker->error;
    pfmt_entry *file;
    pfmt_line line = {""};
    PFMT_TRY(pfmt_entry_start(&file, self->checker->report, PFMT_POLICY_PATH, PFMT_VERDICT_CLEAN,
                              error));
    pfmt_line_add(&line, "the policy is %s",
                  !change->after.mode   ? "removed"
                  : change->before.mode ? "changed"
                                        : "added");
    if (self->new_rules.policy)
        pfmt_git_describe_weakening(&line, &self->rules, self->new_rules.policy);
    pfmt_entry_add_message(file, PFMT_RULE_POLICY_CHANGED, NULL, "%s", line.text);
    if (loaded != PFMT_OK)
        pfmt_entry_add_message(file,
                               loaded == PFMT_ERR_ABSENT ? pfmt_rule_number_for(error)
                                                         : PFMT_RULE_POLICY_INVALID,
                               error->hint, "%s", error->message);
    return pfmt_entry_set_put(&self->files, file, error);
}

/* Time alone ends files and approvals. That must not hold up a new policy, such as a revocation. */
static void excuse_time(const range_checker *self, pfmt_entry *file)
{
    const char *reason = "it does not load, but this change is not the cause";
    pfmt_git_let_stay(file, PFMT_RULE_EXPIRED, reason);
    if (!pfmt_git_tightens_approvals(self->rules.policy, self->new_rules.policy))
        pfmt_git_let_stay(file, PFMT_RULE_UNAPPROVED, reason);
}

/* Where both policies fault a file alike, or the old policy refuses it, the old entry stands. */
static pfmt_status take_new_verdict(range_checker *self, pfmt_entry *file)
{
    const pfmt_entry *earlier = pfmt_entry_set_find(&self->files, file->info.path);
    const pfmt_verdict verdict = file->info.verdict;
    if (earlier && (verdict <= PFMT_VERDICT_CLEAN || verdict == earlier->info.verdict ||
                    earlier->info.verdict == PFMT_VERDICT_REFUSED))
        return PFMT_OK;
    if (!earlier)
        excuse_time(self, file);
    for (size_t index = 0; index < file->info.finding_count; index++) {
        pfmt_finding *finding = &file->findings[index];
        pfmt_line message = {""};
        pfmt_line_add(&message, "under the new policy, %s", finding->message);
        if (finding->severity == PFMT_SEVERITY_ERROR)
            finding->message = pfmt_report_keep(file->report, message.text);
    }
    return pfmt_entry_set_put(&self->files, file, &self->checker->error);
}

static pfmt_status apply_new_policy(range_checker *self)
{
    pfmt_entry_set files = {0};
    pfmt_status status = check_head(self, &self->new_rules, true, &files);
    for (size_t index = 0; status == PFMT_OK && index < files.count; index++)
        status = take_new_verdict(self, files.items[index]);
    pfmt_entry_set_release(&files);
    return status;
}

static pfmt_status load_new_policy(range_checker *self, const pfmt_git_change *change)
{
    pfmt_severity severities[PFMT_RULE_COUNT];
    PFMT_TRY(pfmt_git_rules_load(&self->new_rules, self->repo, change->after, &self->change->head));
    /* Loading a policy does not check the ids of the rules that it adjusts. */
    return pfmt_rules_adjust(severities, json_object_get(self->new_rules.policy->audit, "rules"),
                             self->repo->error);
}

static pfmt_status check_policy(range_checker *self, const pfmt_git_change *change)
{
    const pfmt_status loaded = change->after.mode ? load_new_policy(self, change) : PFMT_OK;
    if (pfmt_report_takes(self->checker->report, PFMT_POLICY_PATH))
        PFMT_TRY(report_policy(self, change, loaded));
    return loaded == PFMT_OK && change->after.mode ? apply_new_policy(self) : PFMT_OK;
}

static pfmt_status check_history(const range_checker *self)
{
    pfmt_checker *checker = self->checker;
    pfmt_entry *entry;
    if (!self->range.is_cut_off)
        return pfmt_git_rules_check_history(&self->rules)
                   ? pfmt_check_history(checker, &self->rules, &self->range, self->base, self->head)
                   : PFMT_OK;
    PFMT_TRY(pfmt_entry_start(&entry, checker->report, ".", PFMT_VERDICT_SKIPPED, &checker->error));
    pfmt_entry_add_message(
        entry, PFMT_RULE_MISSING_HISTORY, NULL, "the history of %.12s ends before %s",
        pfmt_git_id_text(&self->change->head).text,
        git_oid_is_zero(&self->change->base) ? "its first commit" : "it meets the base's");
    return pfmt_entry_finish(entry, &checker->error);
}

static pfmt_status diff_versions(pfmt_diff **out, pfmt_checker *checker,
                                 const pfmt_git_change *change)
{
    const git_oid no_commit = {0};
    pfmt_git_content before, after = {0};
    *out = NULL;
    pfmt_status status = pfmt_git_content_open(&before, &checker->repo, &change->before.id,
                                               change->path, &no_commit);
    if (status == PFMT_OK)
        status = pfmt_git_content_open(&after, &checker->repo, &change->after.id, change->path,
                                       &no_commit);
    if (status == PFMT_OK)
        status = pfmt_diff_inputs(out, change->path, &before.input, &after.input,
                                  &checker->job.runtime, &checker->error);
    pfmt_input_close(&after.input);
    pfmt_input_close(&before.input);
    return status;
}

/*
 * Notes on what changed in the tensors of a model that a change replaces. Does nothing unless the
 * options ask for such notes. They never change a verdict.
 */
static pfmt_status describe_model_changes(pfmt_checker *checker, const pfmt_entry_set *files,
                                          const pfmt_git_changes *changes)
{
    const size_t most = checker->options.listed_changes;
    for (size_t index = 0; most > 0 && index < changes->count; index++) {
        const pfmt_git_change *change = &changes->items[index];
        pfmt_entry *file = pfmt_entry_set_find(files, change->path);
        if (!file || !file->holds_model || !pfmt_git_file_is_blob(change->before) ||
            git_oid_equal(&change->before.id, &change->after.id))
            continue;
        pfmt_diff *diff;
        const pfmt_status status = diff_versions(&diff, checker, change);
        if (status == PFMT_ERR_MEMORY || status == PFMT_ERR_CANCELLED)
            return status;
        if (status == PFMT_OK)
            pfmt_entry_add_changes(file, diff, most);
        else
            pfmt_entry_add_message(file, PFMT_RULE_TENSOR_CHANGES, NULL,
                                   "its tensors were not compared: %s", checker->error.message);
        pfmt_diff_free(diff);
    }
    return PFMT_OK;
}

static pfmt_status finish_entries(range_checker *self)
{
    const char *branch = self->change->topic;
    const bool is_in_review = branch && pfmt_git_rules_is_review_branch(&self->rules, branch);
    for (size_t index = 0; index < self->files.count; index++) {
        if (is_in_review)
            pfmt_git_let_stay(self->files.items[index], PFMT_RULE_UNAPPROVED,
                              "it may wait on this branch, but it does not load or merge yet");
        PFMT_TRY(pfmt_entry_finish(self->files.items[index], &self->checker->error));
    }
    return PFMT_OK;
}

static pfmt_status check(range_checker *self)
{
    pfmt_checker *checker = self->checker;
    PFMT_TRY(pfmt_git_rules_choose(&self->rules, checker, &self->change->policy_from));
    PFMT_TRY(find_changes(self));
    PFMT_TRY(check_head(self, &self->rules, checker->options.all || self->change->takes_all,
                        &self->files));
    if (self->rules.is_own_trust && self->files.count > 0)
        pfmt_job_notice(
            &checker->job,
            "the base has no " PFMT_POLICY_PATH
            ", so your own trust applies; commit the output of `pfmt key export` as that first");
    PFMT_TRY(pfmt_check_downgrades(checker, &self->files, &self->changes, &self->change->base));
    for (size_t index = 0; index < self->changes.count; index++)
        if (strcmp(self->changes.items[index].path, PFMT_POLICY_PATH) == 0)
            PFMT_TRY(check_policy(self, &self->changes.items[index]));
    PFMT_TRY(describe_model_changes(checker, &self->files, &self->changes));
    PFMT_TRY(finish_entries(self));
    return check_history(self);
}

pfmt_status pfmt_checker_check_update(pfmt_checker *checker, const pfmt_git_update *change)
{
    range_checker self = {checker, &checker->repo, change};
    const pfmt_status status = check(&self);
    pfmt_entry_set_release(&self.files);
    pfmt_git_changes_release(&self.changes);
    pfmt_history_release(&self.range);
    pfmt_git_rules_release(&self.new_rules);
    pfmt_git_rules_release(&self.rules);
    git_tree_free(self.head);
    git_tree_free(self.base);
    return status;
}
