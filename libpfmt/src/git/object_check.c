#include "git/object_check.h"

#include "core/base/path.h"
#include "git/file_check.h"
#include "git/staged_tree.h"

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

pfmt_status pfmt_check_object(pfmt_checker *checker, const char *id, const char *ref,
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
