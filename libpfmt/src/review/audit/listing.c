#include "review/audit/listing.h"

#include "core/base/name_set.h"
#include "core/container/contents.h"
#include "model/formats/file_names.h"
#include "model/source/tree.h"

#include <stdio.h>

typedef struct {
    pfmt_listing *listing;
    pfmt_job *job;
    const char *real_root;
    pfmt_name_set link_targets;
    pfmt_error *error;
} walker;

typedef struct {
    const char *path;
    unsigned depth;
    bool is_outside;
    pfmt_name_set children;
    pfmt_name_set others; /* the children that may be folders or links */
} folder;

/* Marks `key` as seen, and sets `is_new` if it was not seen before. */
static pfmt_status mark_seen(bool *is_new, pfmt_listing *listing, const char *key,
                             pfmt_error *error)
{
    *is_new = !pfmt_name_map_has(&listing->seen, key);
    if (pfmt_name_map_count(&listing->seen) > PFMT_MAX_FILES)
        return pfmt_fail_hint(error, PFMT_ERR_LIMIT, "audit its folders one by one",
                              "there are more than %d files and folders", PFMT_MAX_FILES);
    return pfmt_name_map_add(&listing->seen, key, error);
}

static pfmt_status add(pfmt_listing *listing, const char *path, bool leads_outside,
                       pfmt_error *error)
{
    bool is_new;
    PFMT_TRY(mark_seen(&is_new, listing, path, error));
    if (!is_new)
        return PFMT_OK;
    char *copy = strdup(path);
    if (!copy || !PFMT_APPEND(listing->files, listing->count)) {
        free(copy);
        return pfmt_fail_memory(error);
    }
    listing->files[listing->count - 1] = (pfmt_listing_entry){copy, leads_outside};
    return PFMT_OK;
}

pfmt_status pfmt_listing_add(pfmt_listing *listing, const char *path, pfmt_error *error)
{
    return add(listing, path, false, error);
}

static pfmt_status visit(walker *self, const char *path, unsigned depth, bool is_outside);

/* In Hugging Face's cache, a blob is audited under the name that a snapshot gives it. */
static bool is_linked_blob(const walker *self, const char *path)
{
    char *real = realpath(path, NULL);
    const bool is_linked = real && pfmt_name_set_has(&self->link_targets, real);
    free(real);
    return is_linked;
}

static pfmt_status visit_child(walker *self, const folder *parent, const char *name)
{
    PFMT_TRY(pfmt_job_advance(self->job, 0, self->error));
    char *path = pfmt_path_join(parent->path, name);
    pfmt_status status = path ? PFMT_OK : pfmt_fail_memory(self->error);
    if (path && !pfmt_is_cache_debris(path) &&
        !(strstr(path, "/blobs/") && is_linked_blob(self, path)))
        status = pfmt_name_set_has(&parent->others, name)
                     ? visit(self, path, parent->depth + 1, parent->is_outside)
                     : add(self->listing, path, parent->is_outside, self->error);
    free(path);
    return status;
}

static pfmt_status visit_children(walker *self, const folder *parent)
{
    const pfmt_name_set *children = &parent->children;
    const bool is_cache =
        pfmt_name_set_has(children, "blobs") && pfmt_name_set_has(children, "snapshots");
    for (size_t index = 0; index < children->count; index++) {
        const char *name = children->names[index];

        /* A cache's .no_exist folder holds empty markers for files that the hub does not have. */
        if (strcmp(name, ".git") != 0 && strcmp(name, "blobs") != 0 &&
            !(is_cache && strcmp(name, ".no_exist") == 0))
            PFMT_TRY(visit_child(self, parent, name));
    }
    if (!pfmt_name_set_has(children, "blobs"))
        return PFMT_OK;
    /* Blobs come last, once the links to them are known. */
    pfmt_name_set_sort(&self->link_targets);
    return visit_child(self, parent, "blobs");
}

static pfmt_status visit_folder(walker *self, const char *path, const struct stat *state,
                                unsigned depth, bool is_outside)
{
    /* The key starts with "// ", so that it cannot collide with a listed path. */
    char identity[64];
    bool is_new;
    folder opened = {path, depth, is_outside};
    snprintf(identity, sizeof identity, "// %ju %ju", (uintmax_t)state->st_dev,
             (uintmax_t)state->st_ino);
    PFMT_TRY(mark_seen(&is_new, self->listing, identity, self->error));
    if (!is_new)
        return PFMT_OK;
    pfmt_status status =
        pfmt_name_set_read_with_types(&opened.children, &opened.others, path, self->error);
    if (status == PFMT_ERR_IO)
        return add(self->listing, path, is_outside, self->error);
    if (status == PFMT_OK)
        status = visit_children(self, &opened);
    pfmt_name_set_release(&opened.others);
    pfmt_name_set_release(&opened.children);
    return status;
}

static pfmt_status record_link_target(walker *self, const char *link)
{
    char *target = realpath(link, NULL);
    const pfmt_status status =
        target ? pfmt_name_set_add(&self->link_targets, target, self->error) : PFMT_OK;
    free(target);
    return status;
}

static pfmt_status visit(walker *self, const char *path, unsigned depth, bool is_outside)
{
    struct stat state;
    if (depth > 0 && lstat(path, &state) == 0 && S_ISLNK(state.st_mode)) {
        is_outside |= pfmt_link_leads_outside(self->real_root, path);
        PFMT_TRY(record_link_target(self, path));
    }
    if (depth < PFMT_MAX_PATH_DEPTH && stat(path, &state) == 0 && S_ISDIR(state.st_mode))
        return visit_folder(self, path, &state, depth, is_outside);
    return add(self->listing, path, is_outside, self->error);
}

pfmt_status pfmt_listing_walk(pfmt_listing *listing, const char *root, pfmt_job *job,
                              pfmt_error *error)
{
    char *real_root = realpath(root, NULL);
    walker self = {listing, job, real_root ? real_root : root, .error = error};
    const pfmt_status status = visit(&self, root, 0, false);
    pfmt_name_set_release(&self.link_targets);
    free(real_root);
    return pfmt_error_locate(error, status, root);
}

void pfmt_listing_release(pfmt_listing *listing)
{
    for (size_t index = 0; index < listing->count; index++)
        free(listing->files[index].path);
    free(listing->files);
    pfmt_name_map_release(&listing->seen);
    *listing = (pfmt_listing){0};
}
