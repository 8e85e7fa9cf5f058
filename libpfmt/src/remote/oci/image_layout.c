#include "remote/oci/image_layout.h"

#include "saving.h"

#include <fcntl.h>
#include <stdlib.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#define MARKER "{\"imageLayoutVersion\":\"1.0.0\"}"
#define REF_NAME "org.opencontainers.image.ref.name"
#define MAX_TEXT_SIZE (4 << 20)

static layout_path path_of(const reference *place, const char *name)
{
    layout_path path;
    snprintf(path.text, sizeof path.text, "%s/%.100s", place->path, name);
    return path;
}

layout_path layout_blob_path(const reference *place, const oci_digest *digest)
{
    char name[100];
    snprintf(name, sizeof name, "blobs/sha256/%s", digest->text + strlen("sha256:"));
    return path_of(place, name);
}

static pfmt_status open_file(blob *opened, const layout_path *path, pfmt_error *error)
{
    struct stat state;
    *opened = (blob){.descriptor = open(path->text, O_RDONLY | O_CLOEXEC | O_NONBLOCK)};
    if (opened->descriptor < 0)
        return fail_for_errno(error, "open", path->text);
    if (fstat(opened->descriptor, &state) == 0 && S_ISREG(state.st_mode)) {
        opened->size = (uint64_t)state.st_size;
        return PFMT_OK;
    }
    close(opened->descriptor);
    return fail(error, PFMT_ERR_MALFORMED, path->text, "copy the layout again",
                "this is not a regular file");
}

pfmt_status layout_open(blob *opened, const reference *place, const oci_digest *digest,
                        pfmt_error *error)
{
    const layout_path path = layout_blob_path(place, digest);
    return open_file(opened, &path, error);
}

static pfmt_status read_text(char **out, size_t *size, layout_path path, pfmt_error *error)
{
    blob file;
    *out = NULL;
    TRY(open_file(&file, &path, error));
    *size = file.size;
    *out = file.size <= MAX_TEXT_SIZE ? calloc(file.size + 1, 1) : NULL;
    const pfmt_status status =
        *out ? blob_read(&file, 0, *out, file.size, error)
             : fail(error, PFMT_ERR_LIMIT, path.text, "", "it is larger than 4 MiB");
    close(file.descriptor);
    return status;
}

static pfmt_status read_index(json_t **out, const reference *place, pfmt_error *error)
{
    char *text;
    size_t size = 0;
    pfmt_status status = read_text(&text, &size, path_of(place, "index.json"), error);
    *out = status == PFMT_OK ? json_loadb(text, size, 0, NULL) : NULL;
    if (status == PFMT_OK && !json_is_object(*out))
        status = fail(error, PFMT_ERR_MALFORMED, path_of(place, "index.json").text,
                      "copy the layout again", "this is no index of manifests");
    free(text);
    return status;
}

static bool has_tag(const json_t *entry, const char *tag)
{
    const char *name =
        json_string_value(json_object_get(json_object_get(entry, "annotations"), REF_NAME));
    return name && strcmp(name, tag) == 0;
}

static pfmt_status find_tag(oci_digest *digest, const reference *place, pfmt_error *error)
{
    json_t *index, *entry;
    size_t at;
    const pfmt_status status = read_index(&index, place, error);
    json_array_foreach (json_object_get(index, "manifests"), at, entry) {
        const char *text = json_string_value(json_object_get(entry, "digest"));
        if (has_tag(entry, place->tag) && text && oci_is_digest(text))
            memcpy(digest->text, text, sizeof *digest);
    }
    json_decref(index);
    TRY(status);
    return *digest->text ? PFMT_OK
                         : fail(error, PFMT_ERR_IO, "", "its index.json lists the tags",
                                "the layout has no tag \"%s\"", place->tag);
}

pfmt_status layout_find(artifact *found, const reference *place, pfmt_error *error)
{
    oci_digest digest = place->digest;
    char *text;
    size_t size = 0;
    if (!*digest.text)
        TRY(find_tag(&digest, place, error));
    const pfmt_status status = read_text(&text, &size, layout_blob_path(place, &digest), error);
    if (status == PFMT_OK)
        return artifact_read(found, text, size, &digest, error);
    free(text);
    return status;
}

static bool is_intact(const reference *place, const blob *content, const pfmt_runtime *runtime)
{
    blob there;
    pfmt_error ignored;
    if (layout_open(&there, place, &content->digest, &ignored) != PFMT_OK)
        return false;
    const bool is_same = blob_of_file(&there, there.descriptor, runtime, &ignored) == PFMT_OK &&
                         strcmp(there.digest.text, content->digest.text) == 0;
    close(there.descriptor);
    return is_same;
}

/* The folder is locked, so one name serves for every blob that is on its way. */
static pfmt_status store_blob(bool *was_there, const reference *place, const blob *content,
                              const pfmt_runtime *runtime, pfmt_error *error)
{
    const layout_path path = layout_blob_path(place, &content->digest),
                      temporary = path_of(place, ".pfmt-blob");
    blob_sink sink = {-1};
    oci_digest copied = {""};
    if ((*was_there = is_intact(place, content, runtime)))
        return PFMT_OK;
    saving_make_parents(path.text);
    const int descriptor =
        open(temporary.text, O_RDWR | O_CREAT | O_TRUNC | O_CLOEXEC | O_NOFOLLOW, 0666);
    if (descriptor < 0)
        return fail_for_errno(error, "create", temporary.text);
    pfmt_status status = blob_sink_open(&sink, descriptor, NULL, error);
    if (status == PFMT_OK)
        status = blob_sink_copy(&sink, content, runtime, error);
    if (status == PFMT_OK)
        status = blob_sink_finish(&sink, &copied, error);
    if (status == PFMT_OK && strcmp(copied.text, content->digest.text) != 0)
        status =
            fail(error, PFMT_ERR_IO, "", "try again", "the file changed while it was being read");
    if (status == PFMT_OK && (fsync(descriptor) != 0 || rename(temporary.text, path.text) != 0))
        status = fail_for_errno(error, "write", path.text);
    unlink(temporary.text);
    blob_sink_release(&sink);
    close(descriptor);
    return status;
}

static pfmt_status write_index(json_t *index, const reference *place, const blob *manifest,
                               pfmt_error *error)
{
    json_t *entries = json_array(), *entry;
    json_t *own = artifact_descriptor(
        manifest, OCI_MANIFEST, *place->tag ? json_pack("{s:s}", REF_NAME, place->tag) : NULL);
    size_t at;
    bool is_whole = json_object_set_new(own, "artifactType", json_string(MODEL_ARTIFACT)) == 0;
    json_array_foreach (json_object_get(index, "manifests"), at, entry)
        is_whole &= has_tag(entry, place->tag) || json_equal(entry, own) ||
                    json_array_append(entries, entry) == 0;
    is_whole &= json_array_append_new(entries, own) == 0;
    is_whole &= json_object_set_new(index, "manifests", entries) == 0;
    char *text = is_whole ? json_dumps(index, JSON_COMPACT) : NULL;
    const pfmt_status status =
        text ? saving_write(path_of(place, "index.json").text, text, strlen(text), 0666, error)
             : fail_for_memory(error);
    free(text);
    return status;
}

static pfmt_status store(json_t **index, bool *was_there, const reference *place,
                         const artifact *made, const pfmt_runtime *runtime, pfmt_error *error)
{
    const bool has_index = access(path_of(place, "index.json").text, F_OK) == 0;
    bool ignored;
    if (has_index && access(path_of(place, "oci-layout").text, F_OK) != 0)
        return fail(error, PFMT_ERR_USAGE, place->path, "name another folder",
                    "it has an index.json, but is no OCI layout");
    if (has_index)
        TRY(read_index(index, place, error));
    else
        *index = json_pack("{s:i, s:s}", "schemaVersion", 2, "mediaType", OCI_INDEX);
    TRY(store_blob(was_there, place, &made->layer, runtime, error));
    TRY(store_blob(&ignored, place, &made->config, runtime, error));
    TRY(store_blob(&ignored, place, &made->manifest, runtime, error));
    TRY(saving_write(path_of(place, "oci-layout").text, MARKER, strlen(MARKER), 0666, error));
    return write_index(*index, place, &made->manifest, error);
}

pfmt_status layout_store(bool *was_there, const reference *place, const artifact *made,
                         const pfmt_runtime *runtime, pfmt_error *error)
{
    json_t *index = NULL;
    saving_make_parents(path_of(place, "index.json").text);
    const int folder = open(place->path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (folder < 0)
        return fail_for_errno(error, "open", place->path);
    flock(folder, LOCK_EX);
    const pfmt_status status = store(&index, was_there, place, made, runtime, error);
    json_decref(index);
    close(folder);
    return status;
}
