#include "git/trees.h"

#include "core/base/memory.h"
#include "git/fetch.h"

/* A few trees that name each other many times can describe any number of paths. */
#define MAX_VISITS 2000000
#define MAX_PATH_SIZE 4096

typedef struct {
    pfmt_git_changes *changes;
    const pfmt_repository *repo;
    size_t visits;
    char path[MAX_PATH_SIZE + 1];
} comparison;

pfmt_status pfmt_git_load_tree(git_tree **out, const pfmt_repository *repo, const git_oid *id)
{
    *out = NULL;
    int result = git_tree_lookup(out, repo->git, id);
    if (result == GIT_ENOTFOUND) {
        PFMT_TRY(pfmt_git_fetch_objects(repo, id, 1));
        result = git_tree_lookup(out, repo->git, id);
    }
    return pfmt_repository_check(repo, result, "read a folder");
}

pfmt_status pfmt_git_commit_tree(git_tree **out, const pfmt_repository *repo, const git_oid *commit)
{
    git_commit *found;
    *out = NULL;
    if (git_oid_is_zero(commit))
        return PFMT_OK;
    PFMT_TRY(
        pfmt_repository_check(repo, git_commit_lookup(&found, repo->git, commit), "read a commit"));
    const pfmt_status status = pfmt_git_load_tree(out, repo, git_commit_tree_id(found));
    git_commit_free(found);
    return status;
}

static bool is_folder(const git_tree_entry *entry)
{
    return entry && git_tree_entry_type(entry) == GIT_OBJECT_TREE;
}

static pfmt_git_file file_of(const git_tree_entry *entry)
{
    return entry && !is_folder(entry)
               ? (pfmt_git_file){*git_tree_entry_id(entry), git_tree_entry_filemode(entry)}
               : (pfmt_git_file){0};
}

static pfmt_status add(comparison *self, pfmt_git_file before, pfmt_git_file after)
{
    pfmt_git_changes *list = self->changes;
    PFMT_TRY(PFMT_PUSH(list->items, list->count, self->repo->error,
                       (pfmt_git_change){strdup(self->path), before, after}));
    return list->items[list->count - 1].path ? PFMT_OK : pfmt_fail_memory(self->repo->error);
}

static pfmt_status compare(comparison *self, const git_tree *before, const git_tree *after,
                           size_t length);

static pfmt_status descend(comparison *self, const git_tree_entry *before,
                           const git_tree_entry *after, size_t length)
{
    git_tree *trees[2] = {NULL, NULL};
    pfmt_status status =
        before ? pfmt_git_load_tree(&trees[0], self->repo, git_tree_entry_id(before)) : PFMT_OK;
    if (status == PFMT_OK && after)
        status = pfmt_git_load_tree(&trees[1], self->repo, git_tree_entry_id(after));
    self->path[length] = '/';
    if (status == PFMT_OK)
        status = compare(self, trees[0], trees[1], length + 1);
    git_tree_free(trees[1]);
    git_tree_free(trees[0]);
    return status;
}

/* The two have one name, and both are folders or neither is. One may be NULL. */
static pfmt_status compare_entries(comparison *self, const git_tree_entry *before,
                                   const git_tree_entry *after, size_t length)
{
    const git_tree_entry *either = after ? after : before;
    const char *name = git_tree_entry_name(either);
    if (before && after && git_oid_equal(git_tree_entry_id(before), git_tree_entry_id(after)) &&
        git_tree_entry_filemode(before) == git_tree_entry_filemode(after))
        return PFMT_OK;
    if (++self->visits > MAX_VISITS || length + strlen(name) >= MAX_PATH_SIZE)
        return pfmt_fail_hint(self->repo->error, PFMT_ERR_LIMIT, "split the change",
                              "more than %d paths differ, or one is longer than %d bytes",
                              MAX_VISITS, MAX_PATH_SIZE);
    length = (size_t)(stpcpy(self->path + length, name) - self->path);
    return is_folder(either) ? descend(self, before, after, length)
                             : add(self, file_of(before), file_of(after));
}

static const git_tree_entry *entry_at(const git_tree *tree, size_t index)
{
    return tree ? git_tree_entry_byindex(tree, index) : NULL;
}

/* Git does not write such a tree, and could check out another file than a lookup finds. */
static bool is_in_order(const git_tree *tree, size_t index)
{
    const git_tree_entry *entry = entry_at(tree, index), *next = entry_at(tree, index + 1);
    return !strchr(git_tree_entry_name(entry), '/') &&
           (!next || git_tree_entry_cmp(entry, next) < 0);
}

static pfmt_status compare(comparison *self, const git_tree *before, const git_tree *after,
                           size_t length)
{
    for (size_t left = 0, right = 0; entry_at(before, left) || entry_at(after, right);) {
        const git_tree_entry *old = entry_at(before, left), *new = entry_at(after, right);
        const int order = !old ? 1 : !new ? -1 : git_tree_entry_cmp(old, new);
        if (order >= 0 && !is_in_order(after, right))
            return pfmt_fail_hint(
                self->repo->error, PFMT_ERR_MALFORMED, "check the repository with `git fsck`",
                "a tree has an entry twice, out of order or with a slash, at \"%.200s\"",
                git_tree_entry_name(new));
        PFMT_TRY(compare_entries(self, order <= 0 ? old : NULL, order >= 0 ? new : NULL, length));
        left += order <= 0;
        right += order >= 0;
    }
    return PFMT_OK;
}

pfmt_status pfmt_git_compare_trees(pfmt_git_changes *changes, const pfmt_repository *repo,
                                   const git_tree *before, const git_tree *after)
{
    comparison self = {changes, repo};
    return compare(&self, before, after, 0);
}

void pfmt_git_changes_release(pfmt_git_changes *changes)
{
    for (size_t index = 0; index < changes->count; index++)
        free(changes->items[index].path);
    free(changes->items);
    *changes = (pfmt_git_changes){0};
}

void pfmt_git_changes_filter(pfmt_git_changes *changes,
                             bool (*keeps)(const void *context, const pfmt_git_change *),
                             const void *context)
{
    size_t kept = 0;
    for (size_t index = 0; index < changes->count; index++) {
        if (keeps(context, &changes->items[index]))
            changes->items[kept++] = changes->items[index];
        else
            free(changes->items[index].path);
    }
    changes->count = kept;
}

pfmt_git_file pfmt_git_find_file(const git_tree *tree, const char *path)
{
    git_tree_entry *entry = NULL;
    const pfmt_git_file file = tree && git_tree_entry_bypath(&entry, tree, path) == 0
                                   ? file_of(entry)
                                   : (pfmt_git_file){0};
    git_tree_entry_free(entry);
    return file;
}
