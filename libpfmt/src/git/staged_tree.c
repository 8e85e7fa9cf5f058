#include "git/staged_tree.h"

#include <git2/sys/mempack.h>
#include <git2/sys/odb_backend.h>

#define EMPTY_TREE "4b825dc642cb6eb9a060e54bf8d69288fbee4904"
#define IN_MEMORY_FIRST 999

/* Git describes each difference as ":MODE MODE ID ID STATUS", a NUL, the path and a NUL. */
#define MODE_OFFSET 8
#define ID_OFFSET (15 + GIT_OID_HEXSZ + 1)
#define STATUS_OFFSET (ID_OFFSET + GIT_OID_HEXSZ + 1)

typedef struct {
    git_tree_update *items;
    size_t count;
} update_list;

static pfmt_status parse(update_list *removed, update_list *written, const pfmt_git_answer *answer,
                         pfmt_error *error)
{
    const char *end = answer->text + answer->size;
    for (const char *line = answer->text, *path; line < end; line = path + strlen(path) + 1) {
        git_oid id;
        path = line + strlen(line) + 1;
        if (strlen(line) != STATUS_OFFSET + 1 || path >= end ||
            git_oid_fromstrn(&id, line + ID_OFFSET, GIT_OID_HEXSZ) != 0)
            return pfmt_fail(error, PFMT_ERR_IO, "git describes the index in an unknown way");
        if (line[STATUS_OFFSET] == 'U')
            return pfmt_fail_hint(error, PFMT_ERR_USAGE, "resolve them first",
                                  "the index has conflicts");
        const git_filemode_t mode = (git_filemode_t)strtol(line + MODE_OFFSET, NULL, 8);
        update_list *list = mode ? written : removed;
        PFMT_TRY(PFMT_PUSH(list->items, list->count, error,
                           (git_tree_update){mode ? GIT_TREE_UPDATE_UPSERT : GIT_TREE_UPDATE_REMOVE,
                                             id, mode, path}));
    }
    return PFMT_OK;
}

/* Replaces `*tree`. The result is compared with the list, since a file left out would go unchecked.
 */
static pfmt_status apply(git_tree **tree, const pfmt_repository *repo, const update_list *list)
{
    git_oid id;
    if (list->count == 0)
        return PFMT_OK;
    PFMT_TRY(pfmt_repository_check(
        repo, git_tree_create_updated(&id, repo->git, *tree, list->count, list->items),
        "read the index"));
    git_tree_free(*tree);
    PFMT_TRY(pfmt_git_load_tree(tree, repo, &id));
    for (const git_tree_update *each = list->items; each < PFMT_END_OF(list->items, list->count);
         each++)
        if (!pfmt_git_file_equal(pfmt_git_find_file(*tree, each->path),
                                 (pfmt_git_file){each->id, each->filemode}))
            return pfmt_fail_in(repo->error, PFMT_ERR_IO, each->path,
                                "check the repository with `git fsck`",
                                "cannot read it from the index");
    return PFMT_OK;
}

static pfmt_status keep_new_trees_in_memory(const pfmt_repository *repo)
{
    git_odb_backend *memory;
    int result = git_mempack_new(&memory);
    if (result == 0 && (result = git_odb_add_backend(repo->objects, memory, IN_MEMORY_FIRST)) != 0)
        memory->free(memory);
    return pfmt_repository_check(repo, result, "read the index");
}

pfmt_status pfmt_git_tree_of_blob(git_tree **out, const pfmt_repository *repo, const git_oid *blob,
                                  const char *name)
{
    git_tree_update file = {GIT_TREE_UPDATE_UPSERT, *blob, GIT_FILEMODE_BLOB, name};
    *out = NULL;
    PFMT_TRY(keep_new_trees_in_memory(repo));
    return apply(out, repo, &(update_list){&file, 1});
}

pfmt_status pfmt_git_staged_tree(git_tree **out, const pfmt_repository *repo, const git_oid *head)
{
    *out = NULL;
    if (repo->is_bare)
        return pfmt_fail(repo->error, PFMT_ERR_USAGE, "a bare repository has nothing staged");
    PFMT_TRY(keep_new_trees_in_memory(repo));

    /* A commit leaves out the files that `git add --intent-to-add` has named. */
    const pfmt_git_id commit = pfmt_git_id_text(head);
    const pfmt_git_call call = {repo->folder,
                                PFMT_GIT("diff-index", "--cached", "--raw", "-z", "--no-abbrev",
                                         "--no-renames", "--ignore-submodules=none",
                                         "--ita-invisible-in-index",
                                         git_oid_is_zero(head) ? EMPTY_TREE : commit.text, "--")};
    pfmt_git_answer answer;
    update_list removed = {0}, written = {0};
    pfmt_status status = pfmt_git_ask(&answer, call, "read the index", repo->error);
    if (status == PFMT_OK)
        status = parse(&removed, &written, &answer, repo->error);
    if (status == PFMT_OK)
        status = pfmt_git_commit_tree(out, repo, head);
    /* The removals come first, because a file may take the place of a folder. */
    if (status == PFMT_OK)
        status = apply(out, repo, &removed);
    if (status == PFMT_OK)
        status = apply(out, repo, &written);
    free(written.items);
    free(removed.items);
    free(answer.text);
    return status;
}
