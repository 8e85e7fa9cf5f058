#include "git/history.h"

#include "core/base/memory.h"
#include "core/base/name_map.h"

#include <stdlib.h>

typedef struct {
    git_commit *commit;
    bool is_old; /* a base reaches it */
    bool is_waiting;
    bool is_boundary;
} node;

/* Commits are taken newest first. A wrong clock can make an old one count as new, but never the
 * reverse. */
typedef struct {
    const pfmt_repository *repo;
    pfmt_name_map places; /* of the nodes, by their ids */
    node *nodes;
    size_t count;
    size_t *waiting; /* each node at most once */
    size_t waiting_count;
    git_time_t earliest_new;
} walk;

static node *find(const walk *self, const git_oid *id)
{
    const size_t place = pfmt_name_map_get(&self->places, pfmt_git_id_text(id).text);
    return place != PFMT_NONE ? &self->nodes[place] : NULL;
}

static pfmt_status reach(walk *self, const git_oid *id, bool is_old)
{
    pfmt_error *error = self->repo->error;
    node *known = find(self, id);
    if (known && (known->is_old || !is_old))
        return PFMT_OK;
    if (!known) {
        git_commit *commit;
        const int result = git_commit_lookup(&commit, self->repo->git, id);
        if (result != 0)
            return result == GIT_ENOTFOUND
                       ? PFMT_OK
                       : pfmt_repository_check(self->repo, result, "read a commit");
        if (!(known = PFMT_APPEND(self->nodes, self->count))) {
            git_commit_free(commit);
            return pfmt_fail_memory(error);
        }
        known->commit = commit;
        PFMT_TRY(
            pfmt_name_map_set(&self->places, pfmt_git_id_text(id).text, self->count - 1, error));
    }
    if (!known->is_waiting)
        PFMT_TRY(
            PFMT_PUSH(self->waiting, self->waiting_count, error, (size_t)(known - self->nodes)));
    known->is_waiting = true;
    known->is_old = is_old;
    return PFMT_OK;
}

/* Returns false once every waiting commit is old, and too early to lead to a new commit. */
static bool take_next(node *next, walk *self)
{
    size_t newest = 0;
    bool matters = false;
    for (size_t index = 0; index < self->waiting_count; index++) {
        const node *each = &self->nodes[self->waiting[index]];
        matters |= !each->is_old || git_commit_time(each->commit) >= self->earliest_new;
        if (git_commit_time(each->commit) >
            git_commit_time(self->nodes[self->waiting[newest]].commit))
            newest = index;
    }
    if (!matters)
        return false;
    self->nodes[self->waiting[newest]].is_waiting = false;
    *next = self->nodes[self->waiting[newest]];
    self->waiting[newest] = self->waiting[--self->waiting_count];
    if (!next->is_old && git_commit_time(next->commit) < self->earliest_new)
        self->earliest_new = git_commit_time(next->commit);
    return true;
}

static pfmt_status collect(pfmt_history *range, const walk *self)
{
    range->commits.ids = calloc(self->count + 1, sizeof(git_oid));
    range->boundary.ids = calloc(self->count + 1, sizeof(git_oid));
    if (!range->commits.ids || !range->boundary.ids)
        return pfmt_fail_memory(self->repo->error);
    for (size_t index = 0; index < self->count; index++) {
        const git_commit *commit = self->nodes[index].commit;
        if (self->nodes[index].is_old)
            continue;
        range->commits.ids[range->commits.count++] = *git_commit_id(commit);
        for (unsigned at = 0; at < git_commit_parentcount(commit); at++) {
            node *parent = find(self, git_commit_parent_id(commit, at));
            range->is_cut_off |= !parent;
            if (parent && parent->is_old && !parent->is_boundary) {
                parent->is_boundary = true;
                range->boundary.ids[range->boundary.count++] = *git_commit_id(parent->commit);
            }
        }
    }
    return PFMT_OK;
}

static pfmt_status walk_all(walk *self, const git_oid *head, const git_oid *bases,
                            size_t base_count)
{
    PFMT_TRY(reach(self, head, false));
    for (size_t index = 0; index < base_count; index++)
        if (!git_oid_is_zero(&bases[index]))
            PFMT_TRY(reach(self, &bases[index], true));
    for (node next; take_next(&next, self);)
        for (unsigned at = 0; at < git_commit_parentcount(next.commit); at++)
            PFMT_TRY(reach(self, git_commit_parent_id(next.commit, at), next.is_old));
    return PFMT_OK;
}

pfmt_status pfmt_history_read(pfmt_history *range, const pfmt_repository *repo, const git_oid *head,
                              const git_oid *bases, size_t base_count)
{
    walk self = {repo, .earliest_new = INT64_MAX};
    *range = (pfmt_history){0};
    pfmt_status status = walk_all(&self, head, bases, base_count);
    if (status == PFMT_OK)
        status = collect(range, &self);
    for (size_t index = 0; index < self.count; index++)
        git_commit_free(self.nodes[index].commit);
    free(self.waiting);
    free(self.nodes);
    pfmt_name_map_release(&self.places);
    return status;
}

void pfmt_history_release(pfmt_history *range)
{
    free(range->boundary.ids);
    free(range->commits.ids);
    *range = (pfmt_history){0};
}
