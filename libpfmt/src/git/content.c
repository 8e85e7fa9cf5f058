#include "git/content.h"

#include "git/fetch.h"
#include "model/source/lfs_pointer.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <limits.h>

/* libgit2 reads a blob whole. */
#define MAX_BLOB_SIZE ((uint64_t)4 << 30)

static pfmt_status fail_absent(const pfmt_repository *repo, const git_oid *commit)
{
    char hint[200];
    snprintf(hint, sizeof hint, "fetch the content with `git lfs fetch %s%s%s-I '' -X ''`",
             git_oid_is_zero(commit) ? "" : "origin ",
             git_oid_is_zero(commit) ? "" : pfmt_git_id_text(commit).text,
             git_oid_is_zero(commit) ? "" : " ");
    if (getenv("GIT_QUARANTINE_PATH"))
        strcpy(hint,
               "push it with git-lfs; if the server keeps it elsewhere, its owner can leave it "
               "to CI with `git config pfmt.skipLfs true`");
    pfmt_error_set(repo->error, PFMT_ERR_ABSENT, hint, "its content in Git LFS is not here");
    repo->error->flaw = PFMT_FLAW_LFS_POINTER;
    return PFMT_ERR_ABSENT;
}

static pfmt_status open_pointed(pfmt_git_content *opened, const pfmt_repository *repo,
                                const git_oid *commit)
{
    const char *storage = pfmt_repository_setting(repo, "lfs.storage"), *digest = opened->sha256;
    char folder[PATH_MAX], *path;
    snprintf(folder, sizeof folder, "%s/%s", storage && *storage == '/' ? "" : repo->common_folder,
             storage ? storage : "lfs");
    if (asprintf(&path, "%s/objects/%.2s/%.2s/%s", folder, digest, digest + 2, digest) < 0)
        return pfmt_fail_memory(repo->error);
    const pfmt_status fetched = pfmt_git_fetch_large_file(repo, digest, opened->size, folder, path);
    const int descriptor = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
    pfmt_status status =
        descriptor >= 0      ? pfmt_input_adopt(&opened->input, descriptor, path, repo->error)
        : fetched != PFMT_OK ? fetched
        : errno == ENOENT    ? fail_absent(repo, commit)
                             : pfmt_fail_errno(repo->error, "open its content in Git LFS", path);
    if (status == PFMT_OK && opened->input.size != opened->size) {
        status = pfmt_fail_hint(
            repo->error, PFMT_ERR_MALFORMED, "run `git lfs fsck`, and fetch or add it again",
            "its content in Git LFS has %" PRIu64 " bytes, but its pointer says %" PRIu64,
            opened->input.size, opened->size);
        pfmt_input_close(&opened->input);
    }
    free(path);
    return status;
}

static pfmt_status read_blob(const pfmt_input *input, pfmt_extent extent, void *bytes,
                             pfmt_error *error)
{
    (void)error;
    memcpy(bytes, (const uint8_t *)git_odb_object_data(input->context) + extent.offset,
           extent.size);
    return PFMT_OK;
}

static void close_blob(pfmt_input *input)
{
    git_odb_object_free(input->context);
}

static const pfmt_input_kind blob_kind = {read_blob, close_blob};

pfmt_status pfmt_git_content_open(pfmt_git_content *opened, const pfmt_repository *repo,
                                  const git_oid *blob, const char *path, const git_oid *commit)
{
    git_odb_object *object;
    git_object_t type;
    size_t size = 0;
    *opened = (pfmt_git_content){0};
    PFMT_TRY(pfmt_git_fetch_objects(repo, blob, 1));
    PFMT_TRY(pfmt_repository_check(repo, git_odb_read_header(&size, &type, repo->objects, blob),
                                   "read it"));
    if (size > MAX_BLOB_SIZE)
        return pfmt_fail_hint(repo->error, PFMT_ERR_UNSUPPORTED, "keep it in Git LFS",
                              "a blob of more than 4 GiB cannot be checked");
    PFMT_TRY(pfmt_repository_check(repo, git_odb_read(&object, repo->objects, blob), "read it"));
    size = git_odb_object_size(object);
    const pfmt_lfs_pointer pointer =
        pfmt_lfs_pointer_parse((pfmt_bytes){git_odb_object_data(object), size});
    if (pointer.kind == PFMT_LFS_NO_POINTER) {
        *opened = (pfmt_git_content){.size = size};
        return pfmt_input_create(&opened->input, &blob_kind, object, size, path, repo->error);
    }
    git_odb_object_free(object);
    opened->size = pointer.size;
    memcpy(opened->sha256, pointer.sha256, sizeof opened->sha256);
    if (pointer.kind == PFMT_LFS_POINTER)
        return open_pointed(opened, repo, commit);
    return pfmt_fail_hint(
        repo->error, PFMT_ERR_UNSUPPORTED, "add the file again, without extensions of Git LFS",
        "it is a Git LFS pointer with extensions or flaws, so its content is not known");
}
