#include "git/tree_list.h"

#include "git/trees.h"

pfmt_status pfmt_tree_list_load(pfmt_tree_list *list, const pfmt_repository *repo,
                                const git_oid *commits, size_t count)
{
    *list = (pfmt_tree_list){calloc(count + 1, sizeof(git_tree *)), count};
    if (!list->trees)
        return pfmt_fail_memory(repo->error);
    for (size_t index = 0; index < count; index++)
        PFMT_TRY(pfmt_git_commit_tree(&list->trees[index], repo, &commits[index]));
    return PFMT_OK;
}

void pfmt_tree_list_release(pfmt_tree_list *list)
{
    for (size_t index = 0; list->trees && index < list->count; index++)
        git_tree_free(list->trees[index]);
    free(list->trees);
}

pfmt_status pfmt_tree_list_load_parents(pfmt_tree_list *parents, const pfmt_repository *repo,
                                        const git_oid *id)
{
    git_commit *commit;
    PFMT_TRY(
        pfmt_repository_check(repo, git_commit_lookup(&commit, repo->git, id), "read a commit"));
    const unsigned count = git_commit_parentcount(commit);
    git_oid *ids = calloc(count + 1, sizeof *ids);
    for (unsigned index = 0; ids && index < count; index++)
        ids[index] = *git_commit_parent_id(commit, index);
    const pfmt_status status =
        ids ? pfmt_tree_list_load(parents, repo, ids, count) : pfmt_fail_memory(repo->error);
    free(ids);
    git_commit_free(commit);
    return status;
}
