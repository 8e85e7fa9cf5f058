#include "git/pre_push.h"

#include "core/base/path.h"
#include "git/file_check.h"
#include "git/policy.h"
#include "git/push_command.h"
#include "git/range_check.h"
#include "git/refs.h"
#include "git/refspecs.h"
#include "git/staged_check.h"
#include "git/staged_tree.h"

#include <limits.h>

typedef struct {
    pfmt_checker *checker;
    const char *remote;     /* NULL on a server */
    git_oid default_branch; /* on the receiving side; zeros if that has no branch */
    pfmt_name_map done;     /* each ref that was checked, with its new id */
} push_checker;

static bool is_branch(const char *ref)
{
    return pfmt_starts_with(ref, PFMT_BRANCH_PREFIX);
}

static bool is_zeros(const char *id)
{
    return !id[strspn(id, "0")];
}

/*
 * The commit that a ref has on the other side. If someone else has moved it since our last fetch,
 * that commit is not here, and the last one that we know stands in. This may give zeros.
 */
static pfmt_status find_old(git_oid *commit, const pfmt_repository *repo, const char *remote,
                            const char *ref, const char *old)
{
    *commit = (git_oid){0};
    if (old && is_zeros(old))
        return PFMT_OK;
    if (old)
        PFMT_TRY(pfmt_git_find_commit(commit, repo, "%s", old));
    if (!git_oid_is_zero(commit) || !remote || !is_branch(ref))
        return PFMT_OK;
    return pfmt_git_find_commit(commit, repo, "refs/remotes/%s/%s", remote,
                                ref + strlen(PFMT_BRANCH_PREFIX));
}

/* A branch that follows the default branch's policy need not answer for what it merges from there.
 */
static void note_merged(pfmt_git_update *change, const pfmt_repository *repo)
{
    git_oid merged;
    if (!git_oid_equal(&change->base, &change->accepted) &&
        git_oid_equal(&change->policy_from, &change->accepted) &&
        git_merge_base(&merged, repo->git, &change->head, &change->accepted) == 0 &&
        !pfmt_git_reaches(repo, &change->base, &merged))
        change->judged = merged;
}

static pfmt_status load_as_tree(git_tree **out, const pfmt_repository *repo, const char *text,
                                const char *name)
{
    git_object *named = NULL, *peeled = NULL;
    git_oid id;
    *out = NULL;
    int result = git_oid_fromstr(&id, text);
    if (result == 0)
        result = git_object_lookup(&named, repo->git, &id, GIT_OBJECT_ANY);
    if (result == 0 && git_object_type(named) == GIT_OBJECT_TAG)
        result = git_tag_peel(&peeled, (git_tag *)named);
    const git_object *object = peeled ? peeled : named;
    pfmt_status status = pfmt_repository_check(repo, result, "read a pushed object");
    if (status == PFMT_OK)
        status = git_object_type(object) == GIT_OBJECT_TREE
                     ? pfmt_git_load_tree(out, repo, git_object_id(object))
                     : pfmt_git_tree_of_blob(out, repo, git_object_id(object), name);
    git_object_free(peeled);
    git_object_free(named);
    return status;
}

/*
 * A ref can name a file or a folder by itself, with no commit, and a push uploads that too. Checks
 * the blob or the tree that `id` leads to, under the policy of the commit `policy_from`. A blob is
 * named after the last part of `ref`.
 */
static pfmt_status check_object(pfmt_checker *checker, const char *id, const char *ref,
                                const git_oid *policy_from)
{
    git_tree *tree = NULL;
    pfmt_git_rules rules;
    pfmt_git_changes all = {0};
    pfmt_entry_set files = {0};
    pfmt_status status = pfmt_git_rules_choose(&rules, checker, policy_from);
    if (status == PFMT_OK)
        status = load_as_tree(&tree, &checker->repo, id, (const char *)pfmt_path_name(ref).data);
    if (status == PFMT_OK)
        status = pfmt_git_compare_trees(&all, &checker->repo, NULL, tree);
    if (status == PFMT_OK)
        status = pfmt_check_files(&(pfmt_file_check){checker, &rules, tree, .files = &files}, &all);
    for (size_t index = 0; status == PFMT_OK && index < files.count; index++)
        status = pfmt_entry_finish(files.items[index], &checker->error);
    pfmt_entry_set_release(&files);
    pfmt_git_changes_release(&all);
    pfmt_git_rules_release(&rules);
    git_tree_free(tree);
    return status;
}

/*
 * Leaves `*topic` NULL for a tag, and for the default branch. On a server that has no default
 * branch yet, any branch may stand in for it, and what that one holds is not checked again.
 */
static pfmt_status find_topic(const char **topic, const push_checker *self, const char *ref)
{
    const pfmt_repository *repo = &self->checker->repo;
    const char *branch = is_branch(ref) ? ref + strlen(PFMT_BRANCH_PREFIX) : NULL;
    git_oid named = {0};
    bool is_default;
    if (!self->remote)
        PFMT_TRY(pfmt_git_find_named_default(&named, repo, NULL));
    if (!branch || (!self->remote && git_oid_is_zero(&named)))
        return PFMT_OK;
    PFMT_TRY(pfmt_git_is_default_name(&is_default, repo, self->remote, branch));
    *topic = is_default ? NULL : branch;
    return PFMT_OK;
}

/* `old` is NULL if the caller does not know it. */
static pfmt_status check_update(push_checker *self, const char *ref, const char *old,
                                const char *new)
{
    pfmt_checker *checker = self->checker;
    const pfmt_repository *repo = &checker->repo;
    pfmt_git_update change = {.accepted = self->default_branch};
    if (is_zeros(new))
        return PFMT_OK;
    const pfmt_status status = pfmt_git_resolve(&change.head, repo, new);
    if (status == PFMT_ERR_USAGE)
        return check_object(checker, new, ref, &change.accepted);
    PFMT_TRY(status);
    PFMT_TRY(find_old(&change.base, repo, self->remote, ref, old));
    change.replaces = !git_oid_is_zero(&change.base);
    /* A new name for a commit that the default branch has brings nothing. */
    if (!change.replaces && pfmt_git_reaches(repo, &change.accepted, &change.head))
        return PFMT_OK;
    if (!change.replaces)
        change.base = change.accepted;
    /* A first push has no policy to obey, and could set any with a commit of its own. */
    if (git_oid_is_zero(&change.base)) {
        change.policy_from = change.head;
    } else {
        PFMT_TRY(pfmt_git_choose_policy_commit(&change.policy_from, repo, &change.base,
                                               &change.accepted));
        note_merged(&change, repo);
    }
    PFMT_TRY(find_topic(&change.topic, self, ref));
    return pfmt_checker_check_update(checker, &change);
}

typedef pfmt_status line_function(push_checker *self, const char *ref, const char *old,
                                  const char *new);

/* pre-receive has "OLD NEW REF". pre-push has "LOCAL-REF NEW REF OLD", where the first can hold
 * spaces. */
static pfmt_status visit_line(push_checker *self, char *line, line_function *visit)
{
    const char *words[3] = {NULL, NULL, line};
    for (int index = 0; index < (self->remote ? 3 : 2); index++) {
        char *space = strrchr(line, ' ');
        if (!space)
            return pfmt_fail(&self->checker->error, PFMT_ERR_USAGE,
                             "the hook's input is not as git writes it");
        *space = '\0';
        words[index] = space + 1;
    }
    return self->remote ? visit(self, words[1], words[0], words[2])
                        : visit(self, words[0], words[2], words[1]);
}

static pfmt_status visit_lines(push_checker *self, const char *lines, line_function *visit)
{
    char *copy = strdup(lines), *rest = copy;
    pfmt_status status = copy ? PFMT_OK : pfmt_fail_memory(&self->checker->error);
    for (char *line; status == PFMT_OK && (line = strsep(&rest, "\n"));)
        status = *line ? visit_line(self, line, visit) : PFMT_OK;
    free(copy);
    return status;
}

/*
 * After `git remote set-url`, what was fetched tells of another repository. That shows when the
 * push creates the very branch that we take for the remote's default.
 */
static pfmt_status doubt_default_branch(push_checker *self, const char *ref, const char *old,
                                        const char *new)
{
    const pfmt_repository *repo = &self->checker->repo;
    bool is_default = false;
    git_oid fetched;
    if (!self->remote || !is_branch(ref) || !is_zeros(old) || is_zeros(new))
        return PFMT_OK;
    PFMT_TRY(find_old(&fetched, repo, self->remote, ref, NULL));
    if (git_oid_equal(&fetched, &self->default_branch))
        PFMT_TRY(pfmt_git_is_default_name(&is_default, repo, self->remote,
                                          ref + strlen(PFMT_BRANCH_PREFIX)));
    if (is_default)
        self->default_branch = (git_oid){0};
    return PFMT_OK;
}

static pfmt_status check_once(push_checker *self, const char *ref, const char *new)
{
    char key[sizeof(pfmt_git_id) + PATH_MAX];
    git_oid commit;
    PFMT_TRY(pfmt_git_find_commit(&commit, &self->checker->repo, "%s", new));
    snprintf(key, sizeof key, "%s%s",
             git_oid_is_zero(&commit) ? new : pfmt_git_id_text(&commit).text, ref);
    if (pfmt_name_map_has(&self->done, key))
        return PFMT_OK;
    PFMT_TRY(pfmt_name_map_add(&self->done, key, &self->checker->error));
    return check_update(self, ref, NULL, new);
}

/* Git does not record which tags a remote has, but one that its branches reach uploads no file. */
static pfmt_status check_possible_update(void *context, const char *ref, const char *new)
{
    push_checker *self = context;
    const pfmt_repository *repo = &self->checker->repo;
    char branches[PATH_MAX];
    pfmt_git_answer answer = {0};
    snprintf(branches, sizeof branches, "refs/remotes/%s/", self->remote);
    const pfmt_git_call call = {repo->folder,
                                PFMT_GIT("for-each-ref", "--count=1", "--contains", new, branches)};
    const pfmt_status status = is_branch(ref) ? PFMT_OK : pfmt_git_try(&answer, call, repo->error);
    const bool is_there = answer.code == 0 && answer.size > 0;
    free(answer.text);
    return status != PFMT_OK || is_there ? status : check_once(self, ref, new);
}

/*
 * Checks the refs that git's command line names, beside the one that a manager of hooks may have
 * told of. A push whose command cannot be read can send any ref.
 */
static pfmt_status check_untold(push_checker *self, bool has_told)
{
    const pfmt_repository *repo = &self->checker->repo;
    pfmt_name_set refspecs = {0};
    bool is_running;
    pfmt_status status = pfmt_push_command_read(&refspecs, &is_running, repo, self->remote);
    if (status == PFMT_OK && has_told && !is_running)
        status = pfmt_name_set_add(&refspecs, PFMT_EVERY_REF, repo->error);
    const bool is_all_told = has_told && refspecs.count == 1 && !strchr(refspecs.names[0], '*');
    for (size_t index = 0; status == PFMT_OK && !is_all_told && index < refspecs.count; index++)
        status = pfmt_refspec_expand(repo, refspecs.names[index], check_possible_update, self);
    pfmt_name_set_release(&refspecs);
    return status;
}

pfmt_status pfmt_check_push(pfmt_checker *checker, const char *remote, const char *lines)
{
    push_checker self = {checker, remote};
    PFMT_TRY(pfmt_git_find_default_branch(&self.default_branch, &checker->repo, remote));
    PFMT_TRY(visit_lines(&self, lines, doubt_default_branch));
    return visit_lines(&self, lines, check_update);
}

pfmt_status pfmt_check_push_without_input(pfmt_checker *checker, const char *remote,
                                          const char *ref, const char *new)
{
    push_checker self = {checker, remote};
    PFMT_TRY(pfmt_git_find_default_branch(&self.default_branch, &checker->repo, remote));
    pfmt_status status = ref ? check_once(&self, ref, new) : PFMT_OK;
    if (status == PFMT_OK)
        status = check_untold(&self, ref != NULL);
    pfmt_name_map_release(&self.done);
    return status;
}

pfmt_status pfmt_check_push_from_variables(pfmt_checker *checker)
{
    const char *remote = getenv("PRE_COMMIT_REMOTE_NAME"),
               *ref = getenv("PRE_COMMIT_REMOTE_BRANCH");
    const char *new = getenv("PRE_COMMIT_TO_REF");
    new = new ? new : getenv("PRE_COMMIT_LOCAL_BRANCH");
    if (!remote && getenv("PRE_COMMIT")) /* as in `pre-commit run --hook-stage pre-push` */
        return pfmt_checker_check_staged(checker, false);
    if (!remote || !ref || !new)
        return pfmt_fail(&checker->error, PFMT_ERR_USAGE,
                         "pre-push is run by git, or by the pre-commit framework during a push");
    return pfmt_check_push_without_input(checker, remote, ref, new);
}
