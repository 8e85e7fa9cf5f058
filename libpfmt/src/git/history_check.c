/* A file that one commit adds and a later one removes can still be checked out from the history. */
#include "git/range_check.h"

#include "core/trust/policy.h"
#include "git/file_check.h"
#include "git/tree_list.h"

#include <limits.h>

typedef struct {
    pfmt_checker *checker;
    const pfmt_git_rules *rules;
    const git_tree *base, *head;
    json_t *seen;           /* the blobs, with their paths, that were checked already */
    pfmt_tree_list parents; /* of the commit that is being checked */
} history_checker;

static bool has_file(const git_tree *tree, const pfmt_git_change *change)
{
    return pfmt_git_file_equal(pfmt_git_find_file(tree, change->path), change->after);
}

static bool is_new_in_history(const void *context, const pfmt_git_change *change)
{
    const history_checker *self = context;
    char key[PATH_MAX + sizeof(pfmt_git_id) + 1];
    snprintf(key, sizeof key, "%s%s", pfmt_git_id_text(&change->after.id).text, change->path);
    bool is_new = change->after.mode && !json_object_get(self->seen, key) &&
                  !has_file(self->head, change) && !has_file(self->base, change);
    for (size_t index = 1; is_new && index < self->parents.count; index++)
        is_new = !has_file(self->parents.trees[index], change);
    if (is_new)
        json_object_set_new_nocheck(self->seen, key, json_true());
    return is_new;
}

static pfmt_status report_faults(pfmt_checker *checker, const pfmt_entry_set *files,
                                 const git_oid *commit)
{
    for (size_t index = 0; index < files->count; index++) {
        pfmt_entry *file = files->items[index];
        if (file->info.verdict <= PFMT_VERDICT_CLEAN) {
            pfmt_entry_discard(file);
            continue;
        }
        file->info.commit = pfmt_report_keep(checker->report, pfmt_git_id_text(commit).text);
        PFMT_TRY(pfmt_entry_finish(file, &checker->error));
    }
    return PFMT_OK;
}

static pfmt_status check_commit(history_checker *self, const git_oid *commit)
{
    const pfmt_repository *repo = &self->checker->repo;
    git_tree *tree;
    pfmt_git_changes changes = {0};
    pfmt_entry_set files = {0};
    PFMT_TRY(pfmt_git_commit_tree(&tree, repo, commit));
    const pfmt_file_check wanted = {self->checker, self->rules, tree, *commit, self->head, &files};
    self->parents = (pfmt_tree_list){0};
    pfmt_status status = pfmt_tree_list_load_parents(&self->parents, repo, commit);
    if (status == PFMT_OK)
        status = pfmt_git_compare_trees(&changes, repo, self->parents.trees[0], tree);
    pfmt_git_changes_filter(&changes, is_new_in_history, self);
    if (status == PFMT_OK)
        status = pfmt_check_files(&wanted, &changes);
    const pfmt_status reported = report_faults(self->checker, &files, commit);
    pfmt_entry_set_release(&files);
    pfmt_git_changes_release(&changes);
    pfmt_tree_list_release(&self->parents);
    git_tree_free(tree);
    return status == PFMT_OK ? reported : status;
}

/* The refs of one push share most of their history. */
static pfmt_status check_commit_once(history_checker *self, const git_oid *commit)
{
    pfmt_checker *checker = self->checker;
    char key[2 * sizeof(pfmt_git_id)];
    snprintf(key, sizeof key, "%s%s", pfmt_git_id_text(commit).text,
             pfmt_git_id_text(&self->rules->id).text);
    if (pfmt_name_map_has(&checker->checked_commits, key))
        return PFMT_OK;
    PFMT_TRY(pfmt_name_map_add(&checker->checked_commits, key, &checker->error));
    return check_commit(self, commit);
}

pfmt_status pfmt_check_history(pfmt_checker *checker, const pfmt_git_rules *rules,
                               const pfmt_history *range, const git_tree *base,
                               const git_tree *head)
{
    /* A draft is replaced before it is approved, and every release ends. No reader loads these. */
    const pfmt_waiver waiver = PFMT_WAIVE_APPROVALS | PFMT_WAIVE_RELEASE | PFMT_WAIVE_EXPIRY;
    pfmt_policy lenient;
    pfmt_git_rules past = *rules;
    past.policy = pfmt_policy_waive(&lenient, rules->policy, waiver);
    history_checker self = {checker, &past, base, head, json_object()};
    pfmt_status status = PFMT_OK;
    for (size_t index = 0; status == PFMT_OK && index < range->commits.count; index++)
        status = check_commit_once(&self, &range->commits.ids[index]);
    json_decref(self.seen);
    return status;
}
