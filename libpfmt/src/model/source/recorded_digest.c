#include "model/source/recorded_digest.h"

#include "core/base/json.h"
#include "core/base/path.h"
#include "model/formats/archive/archive.h"
#include "model/source/lfs_pointer.h"

#include <fnmatch.h>
#include <git2.h>
#include <limits.h>
#include <stdio.h>
#include <unistd.h>

#define HEX_SIZE (2 * sizeof(pfmt_digest))
#define DOWNLOAD_RECORDS "/.cache/huggingface/download"
#define MAX_RECORD_SIZE 1024

typedef struct {
    char text[PATH_MAX];
} path_text;

/* A path that is too long comes out empty, and so names nothing. */
static path_text joined(const char *folder, const char *middle, const char *name)
{
    path_text path;
    if (snprintf(path.text, sizeof path.text, "%s%s%s", folder, middle, name) >= PATH_MAX)
        path.text[0] = '\0';
    return path;
}

static bool is_kind(const char *path, mode_t kind)
{
    struct stat state;
    return stat(path, &state) == 0 && (state.st_mode & S_IFMT) == kind;
}

static pfmt_recorded_digest recorded(const char *hex, const char *keeper, const char *advice)
{
    pfmt_recorded_digest found = {keeper, advice};
    if (pfmt_hex_decode(found.sha256.bytes, sizeof found.sha256, hex, "", NULL) != PFMT_OK)
        found.keeper = NULL;
    return found;
}

pfmt_recorded_digest pfmt_recorded_digest_in_name(const char *path)
{
    /* Hugging Face's cache, a link of its snapshots, Ollama's, OCI's and Git LFS's. */
    static const char *const stores[] = {"*--*/blobs/", "*../blobs/", "*blobs/sha256-",
                                         "*blobs/sha256/", "*lfs/objects/?\?/?\?/"};
    const size_t length = strlen(path);
    path_text store = joined(path, "", "");
    if (length <= HEX_SIZE || !store.text[0])
        return (pfmt_recorded_digest){0};
    store.text[length - HEX_SIZE] = '\0';
    for (size_t index = 0; index < PFMT_COUNT_OF(stores); index++)
        if (fnmatch(stores[index], store.text, 0) == 0)
            return recorded(path + length - HEX_SIZE, "its name in the cache",
                            "fetch it again, as with `hf download --force-download`");
    return (pfmt_recorded_digest){0};
}

/* Only one link of a chain may name the digest: Hugging Face's shared blobs have another hash. */
static pfmt_recorded_digest find_in_links(const char *path)
{
    pfmt_recorded_digest found = pfmt_recorded_digest_in_name(path);
    path_text link = joined(path, "", "");
    for (int count = 0; !found.keeper && count < PFMT_MAX_LINKS; count++) {
        path_text target = {0};
        if (readlink(link.text, target.text, sizeof target.text - 1) <= 0)
            break;
        found = pfmt_recorded_digest_in_name(target.text);
        link.text[(const char *)pfmt_path_name(link.text).data - link.text] = '\0';
        link = joined(target.text[0] == '/' ? "" : link.text, "", target.text);
    }
    return found;
}

/* The record's lines are the commit, the ETag and a time. A large file's ETag is its SHA-256. */
static pfmt_status find_in_download(pfmt_recorded_digest *found, const char *root,
                                    const char *relative, pfmt_error *error)
{
    const path_text record = joined(joined(root, DOWNLOAD_RECORDS, relative).text, ".metadata", "");
    char text[MAX_RECORD_SIZE + 1] = "", etag[HEX_SIZE + 2];
    uint8_t *content;
    size_t size;
    pfmt_error problem;
    if (!is_kind(record.text, S_IFREG))
        return PFMT_OK;
    if (pfmt_read_small_file(&content, &size, record.text, MAX_RECORD_SIZE, &problem) != PFMT_OK)
        return problem.status == PFMT_ERR_MEMORY ? pfmt_fail_memory(error) : PFMT_OK;
    memcpy(text, content, size);
    free(content);
    if (sscanf(text, "%*s %65s", etag) == 1)
        *found = recorded(etag, "the record of its download",
                          "if you changed it on purpose, delete its record in .cache/huggingface/"
                          "download; otherwise fetch it again with `hf download --force-download`");
    return PFMT_OK;
}

static pfmt_recorded_digest find_in_index(const pfmt_digest_records *records, const char *relative)
{
    const git_index_entry *entry = git_index_get_bypath(records->index, relative, 0);
    git_odb_object *blob;
    git_object_t type;
    size_t size;
    if (!entry || git_odb_read_header(&size, &type, records->objects, &entry->id) < 0 ||
        size >= PFMT_LFS_POINTER_LIMIT || git_odb_read(&blob, records->objects, &entry->id) < 0)
        return (pfmt_recorded_digest){0};
    const pfmt_lfs_pointer pointer =
        pfmt_lfs_pointer_parse((pfmt_bytes){git_odb_object_data(blob), git_odb_object_size(blob)});
    git_odb_object_free(blob);
    return recorded(pointer.kind == PFMT_LFS_POINTER ? pointer.sha256 : "", "its Git LFS pointer",
                    "if you changed it on purpose, `git add` it; otherwise delete it, and bring it "
                    "back with `git restore`");
}

static void close_checkout(pfmt_digest_records *records)
{
    git_index_free(records->index);
    git_odb_free(records->objects);
    records->index = NULL;
    records->objects = NULL;
}

/*
 * The repository may have come with the download, so its config is not read. A linked work tree has
 * its own index, and shares the objects of the repository two folders up.
 */
static void open_checkout(pfmt_digest_records *records)
{
    const path_text marker = joined(records->checkout, "/.git", "");
    git_buf folder = {0};
    if (!is_kind(marker.text, S_IFREG) && !is_kind(joined(marker.text, "/lfs", "").text, S_IFDIR))
        return;
    records->has_started_git = records->has_started_git || git_libgit2_init() > 0;
    if (!records->has_started_git || git_repository_discover(&folder, marker.text, 0, NULL) < 0)
        return;
    const bool is_linked = is_kind(joined(folder.ptr, "commondir", "").text, S_IFREG);
    const path_text index = joined(folder.ptr, "index", ""),
                    objects = joined(folder.ptr, is_linked ? "../../" : "", "objects");
    git_buf_dispose(&folder);
    if (!is_kind(index.text, S_IFREG) || git_index_open(&records->index, index.text) < 0 ||
        git_odb_open(&records->objects, objects.text) < 0)
        close_checkout(records);
}

/* Sets `out` to the nearest folder that holds `marker`, from `folder` upwards, or to NULL. */
static pfmt_status find_above(char **out, const char *folder, const char *marker, pfmt_error *error)
{
    path_text above = joined(folder, "", "");
    *out = NULL;
    for (char *end; access(joined(above.text, marker, "").text, F_OK) != 0; *end = '\0')
        if (!(end = strrchr(above.text, '/')))
            return PFMT_OK;
    return (*out = strdup(above.text)) ? PFMT_OK : pfmt_fail_memory(error);
}

static pfmt_status enter_checkout(pfmt_digest_records *records, pfmt_error *error)
{
    char *checkout;
    PFMT_TRY(find_above(&checkout, records->real_folder, "/.git", error));
    const bool is_same = checkout && records->checkout && !strcmp(checkout, records->checkout);
    free(records->checkout);
    records->checkout = checkout;
    if (!is_same)
        close_checkout(records);
    if (!is_same && checkout)
        open_checkout(records);
    return PFMT_OK;
}

/* Takes ownership of `folder`. */
static pfmt_status enter_folder(pfmt_digest_records *records, char *folder, pfmt_error *error)
{
    const bool is_same = records->folder && strcmp(folder, records->folder) == 0;
    free(records->folder);
    records->folder = folder;
    if (is_same)
        return PFMT_OK;
    free(records->real_folder);
    free(records->download);
    records->download = NULL;
    if (!(records->real_folder = realpath(folder, NULL)))
        return PFMT_OK;
    PFMT_TRY(find_above(&records->download, records->real_folder, DOWNLOAD_RECORDS, error));
    return enter_checkout(records, error);
}

pfmt_status pfmt_recorded_digest_find(pfmt_recorded_digest *found, pfmt_digest_records *records,
                                      const char *path, pfmt_error *error)
{
    /* A .pdm has digests of its own, which also tell whether its damage can be repaired. */
    const bool is_pdm = pfmt_ends_with(path, ".pdm");
    *found = is_pdm ? (pfmt_recorded_digest){0} : find_in_links(path);
    if (is_pdm || found->keeper)
        return PFMT_OK;
    char *folder = pfmt_path_parent(path);
    PFMT_TRY(folder ? enter_folder(records, folder, error) : pfmt_fail_memory(error));
    if (!records->real_folder)
        return PFMT_OK;
    const path_text real =
        joined(records->real_folder, "/", (const char *)pfmt_path_name(path).data);
    /* A download can be committed, and then changed and added, so git's record is the later one. */
    if (real.text[0] && records->index)
        *found = find_in_index(records, real.text + strlen(records->checkout) + 1);
    return real.text[0] && !found->keeper && records->download
               ? find_in_download(found, records->download, real.text + strlen(records->download),
                                  error)
               : PFMT_OK;
}

void pfmt_digest_records_release(pfmt_digest_records *records)
{
    close_checkout(records);
    if (records->has_started_git)
        git_libgit2_shutdown();
    free(records->checkout);
    free(records->download);
    free(records->real_folder);
    free(records->folder);
    *records = (pfmt_digest_records){0};
}
