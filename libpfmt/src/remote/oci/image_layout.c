/* The transport for an OCI image layout: a folder that stands in for a registry. */
#include "core/base/path.h"
#include "remote/oci/artifact.h"
#include "remote/oci/manifest.h"
#include "remote/oci/referrers.h"
#include "remote/oci/tags.h"

#include <pfmt/describe.h>

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <sys/file.h>
#include <unistd.h>

#define MARKER "{\"imageLayoutVersion\":\"1.0.0\"}"
#define MAX_TEXT_SIZE (4 << 20)

/* The layout prescribes its files' names. What a tag may replace is checked before any is written.
 */
#define LAYOUT_FILE ((pfmt_output_kind){.force = true})

typedef struct {
    char text[PATH_MAX + 128];
} layout_path;

static layout_path path_of(const pfmt_oci_name *place, const char *name)
{
    layout_path path;
    snprintf(path.text, sizeof path.text, "%s/%.100s", place->path, name);
    return path;
}

static layout_path blob_path(const pfmt_oci_name *place, const pfmt_oci_digest *digest)
{
    char name[100];
    snprintf(name, sizeof name, "blobs/sha256/%s", digest->text + strlen("sha256:"));
    return path_of(place, name);
}

static pfmt_status open_file(pfmt_input *input, layout_path path, pfmt_error *error)
{
    const pfmt_status status = pfmt_input_open(input, path.text, error);
    if (status == PFMT_ERR_USAGE)
        return pfmt_fail_in(error, PFMT_ERR_MALFORMED, path.text, "copy the layout again",
                            "this is not a regular file");
    return status;
}

/* The caller frees `*out`, even if this fails. */
static pfmt_status read_text(char **out, size_t *size, layout_path path, size_t limit,
                             pfmt_error *error)
{
    pfmt_input file;
    *out = NULL;
    PFMT_TRY(open_file(&file, path, error));
    *size = file.size;
    *out = file.size <= limit ? calloc(file.size + 1, 1) : NULL;
    const pfmt_status status =
        *out                 ? pfmt_input_read(&file, (pfmt_extent){0, file.size}, *out, error)
        : file.size <= limit ? pfmt_fail_memory(error)
                             : pfmt_fail_in(error, PFMT_ERR_LIMIT, path.text, "",
                                            "it is larger than %s", pfmt_describe_size(limit).text);
    pfmt_input_close(&file);
    return status;
}

static pfmt_status read_index(json_t **out, const pfmt_oci_name *place, pfmt_error *error)
{
    char *text;
    size_t size = 0;
    pfmt_status status =
        read_text(&text, &size, path_of(place, "index.json"), MAX_TEXT_SIZE, error);
    *out = status == PFMT_OK ? json_loadb(text, size, 0, NULL) : NULL;
    if (status == PFMT_OK && !json_is_object(*out))
        status = pfmt_fail_in(error, PFMT_ERR_MALFORMED, path_of(place, "index.json").text,
                              "copy the layout again", "this is no index of manifests");
    free(text);
    return status;
}

static bool has_tag(const json_t *entry, const char *tag)
{
    return pfmt_same_text(pfmt_json_text(json_object_get(entry, "annotations"), PFMT_OCI_REF_NAME),
                          tag);
}

static pfmt_status find_tag(pfmt_oci_digest *digest, const pfmt_oci_name *place, pfmt_error *error)
{
    json_t *index, *entry;
    size_t at;
    const pfmt_status status = read_index(&index, place, error);
    json_t *entries = json_object_get(index, "manifests");
    /* As for skopeo, a layout with one manifest needs no tag. */
    size_t count = 0;
    json_array_foreach (entries, at, entry)
        count += !pfmt_referrer_is_attestation(entry);
    json_array_foreach (entries, at, entry) {
        const char *text = pfmt_json_text(entry, "digest");
        const bool is_only =
            !place->is_tag_given && count == 1 && !pfmt_referrer_is_attestation(entry);
        if ((is_only || has_tag(entry, place->tag)) && text && pfmt_oci_is_digest(text))
            memcpy(digest->text, text, sizeof *digest);
    }
    json_decref(index);
    PFMT_TRY(status);
    return *digest->text ? PFMT_OK
                         : pfmt_fail_hint(error, PFMT_ERR_IO, "`pfmt ls oci:FOLDER` lists the tags",
                                          "the layout has no tag \"%s\"", place->tag);
}

static pfmt_status connect_layout(pfmt_remote *remote, const char *rest)
{
    return pfmt_oci_parse_folder(remote->state, rest, &remote->error);
}

static pfmt_status get_manifest(char **out, pfmt_remote *remote, const pfmt_oci_digest *digest)
{
    return read_text(out, &(size_t){0}, blob_path(remote->state, digest), MAX_TEXT_SIZE,
                     &remote->error);
}

static pfmt_status list(pfmt_remote *remote)
{
    const pfmt_oci_name *place = remote->state;
    pfmt_oci_digest digest = remote->tag ? remote->tag->digest : place->digest;
    if (!*digest.text)
        PFMT_TRY(find_tag(&digest, place, &remote->error));
    return pfmt_oci_manifest_list(remote, get_manifest, digest);
}

static pfmt_status list_tags(pfmt_remote_tags *tags, pfmt_remote *remote)
{
    json_t *index;
    pfmt_status status = read_index(&index, remote->state, &remote->error);
    if (status == PFMT_OK)
        status = pfmt_layout_list_tags(tags, remote, json_object_get(index, "manifests"));
    json_decref(index);
    return status;
}

static pfmt_status get(pfmt_remote *remote, pfmt_remote_part *part, pfmt_byte_range *range,
                       pfmt_error *error)
{
    pfmt_input file;
    const layout_path path = blob_path(remote->state, &part->digest);
    range->refusal = access(path.text, F_OK) != 0 && errno == ENOENT ? 404 : 0;
    PFMT_TRY(open_file(&file, path, error));
    const pfmt_status status = pfmt_byte_range_copy(range, &file, remote->job, error);
    pfmt_input_close(&file);
    return status;
}

static pfmt_status get_content(char **out, pfmt_remote *remote, const pfmt_blob *wanted,
                               bool is_manifest, pfmt_error *error)
{
    (void)is_manifest;
    const layout_path path = blob_path(remote->state, &wanted->digest);
    return access(path.text, F_OK) != 0 && errno == ENOENT
               ? PFMT_OK
               : read_text(out, &(size_t){0}, path, wanted->size, error);
}

/* The index names each referrer, as oras writes it, or else has a tag for them, as a registry has.
 */
static pfmt_status add_tagged_referrers(json_t *entries, pfmt_remote *remote, pfmt_error *error)
{
    const pfmt_referrers_tag tag = pfmt_referrers_tag_of(remote);
    pfmt_blob wanted = {.size = MAX_TEXT_SIZE};
    json_t *entry;
    size_t at;
    json_array_foreach (entries, at, entry) {
        const char *digest = pfmt_json_text(entry, "digest");
        if (has_tag(entry, tag.text) && digest && pfmt_oci_is_digest(digest))
            memcpy(wanted.digest.text, digest, sizeof wanted.digest);
    }
    char *text = NULL;
    pfmt_status status =
        *wanted.digest.text ? get_content(&text, remote, &wanted, true, error) : PFMT_OK;
    json_t *index = status == PFMT_OK && text ? json_loads(text, 0, NULL) : NULL;
    json_t *more = json_object_get(index, "manifests");
    if (json_is_array(more) && json_array_extend(entries, more) != 0)
        status = pfmt_fail_memory(error);
    json_decref(index);
    free(text);
    return status;
}

static pfmt_status get_attestations(uint8_t **out, size_t *size, pfmt_remote *remote,
                                    const pfmt_remote_file *file, pfmt_error *error)
{
    (void)file;
    json_t *index;
    pfmt_status status = read_index(&index, remote->state, error);
    json_t *entries = json_object_get(index, "manifests");
    if (status == PFMT_OK)
        status = add_tagged_referrers(entries, remote, error);
    if (status == PFMT_OK)
        status = pfmt_referrers_read(out, size, remote, entries, get_content, error);
    json_decref(index);
    return status;
}

static pfmt_status holds(bool *is_same, pfmt_remote *remote, const pfmt_input *file,
                         const pfmt_blob *content)
{
    pfmt_blob there = {.size = file->size, .input = file};
    PFMT_TRY(pfmt_blobs_hash(&there, 1, remote->job, &remote->error));
    *is_same = strcmp(there.digest.text, content->digest.text) == 0;
    return PFMT_OK;
}

static pfmt_status copy_blob(pfmt_output *output, pfmt_remote *remote, const pfmt_blob *content)
{
    const layout_path path = blob_path(remote->state, &content->digest);
    const pfmt_input source =
        content->text ? pfmt_input_of_memory(pfmt_bytes_of(content->text), "") : *content->input;
    pfmt_byte_range range = {{content->offset, content->size}, NULL, output, .is_counted = true};
    pfmt_error *error = &remote->error;
    bool is_same;
    PFMT_TRY(pfmt_path_make_parents(path.text, error));
    PFMT_TRY(pfmt_output_create(output, path.text, PFMT_MODE_FILE, LAYOUT_FILE, error));
    pfmt_job_begin_stage(remote->job, "copying", content->size);
    PFMT_TRY(pfmt_byte_range_copy(&range, &source, remote->job, error));
    const pfmt_input written = pfmt_output_as_input(output, content->size);
    PFMT_TRY(holds(&is_same, remote, &written, content));
    if (!is_same)
        return pfmt_input_fail_changed(&source, error);
    remote->sent_size += content->text ? 0 : content->size;
    return pfmt_output_commit(output, error);
}

static pfmt_status store_blob(pfmt_remote *remote, const pfmt_blob *content)
{
    pfmt_input file;
    pfmt_output output = {0};
    bool is_there = false;
    pfmt_status status = open_file(&file, blob_path(remote->state, &content->digest), NULL);
    if (status == PFMT_OK)
        status = holds(&is_there, remote, &file, content);
    pfmt_input_close(&file);
    if (!is_there && status != PFMT_ERR_CANCELLED)
        status = copy_blob(&output, remote, content);
    pfmt_output_close(&output);
    return status;
}

static pfmt_status write_text(layout_path path, const char *text, pfmt_error *error)
{
    return pfmt_write_file(path.text, pfmt_bytes_of(text), PFMT_MODE_FILE, LAYOUT_FILE, error);
}

static pfmt_status write_index(const json_t *index, const pfmt_oci_name *place, pfmt_error *error)
{
    char *text = pfmt_json_format(index, JSON_COMPACT);
    const pfmt_status status = !text ? pfmt_fail_memory(error)
                               : strlen(text) > MAX_TEXT_SIZE
                                   ? pfmt_fail_hint(error, PFMT_ERR_LIMIT, "use another folder",
                                                    "its index.json would be larger than 4 MiB")
                                   : write_text(path_of(place, "index.json"), text, error);
    free(text);
    return status;
}

static pfmt_status store_referrer(json_t *entries, pfmt_remote *remote, const pfmt_referrer *made)
{
    PFMT_TRY(store_blob(remote, &made->envelope));
    PFMT_TRY(store_blob(remote, &made->config));
    PFMT_TRY(store_blob(remote, &made->manifest));
    return pfmt_descriptors_have(entries, made->descriptor)
               ? PFMT_OK
               : pfmt_json_append(entries, json_incref(made->descriptor), &remote->error);
}

static pfmt_status store_referrers(json_t *index, pfmt_remote *remote, const pfmt_attestations *set)
{
    pfmt_referrer made = {0};
    pfmt_status status = PFMT_OK;
    for (size_t at = 0; status == PFMT_OK && at < json_array_size(set->envelopes); at++) {
        status = pfmt_referrer_describe(&made, remote, json_array_get(set->envelopes, at),
                                        PFMT_MODELPACK_TYPES, &remote->error);
        if (status == PFMT_OK)
            status = store_referrer(json_object_get(index, "manifests"), remote, &made);
    }
    pfmt_referrer_release(&made);
    return status;
}

static pfmt_status set_tag(json_t *index, const pfmt_oci_name *place, const pfmt_blob *manifest,
                           pfmt_error *error)
{
    json_t *entries = json_array(), *entry;
    json_t *own = pfmt_artifact_descriptor(
        manifest, PFMT_OCI_MANIFEST,
        *place->tag ? json_pack("{s:s}", PFMT_OCI_REF_NAME, place->tag) : NULL);
    size_t at;
    bool is_whole = json_object_set_new(own, "artifactType", json_string(PFMT_MODEL_ARTIFACT)) == 0;
    json_array_foreach (json_object_get(index, "manifests"), at, entry)
        is_whole &= has_tag(entry, place->tag) || json_equal(entry, own) ||
                    json_array_append(entries, entry) == 0;
    is_whole &= json_array_append_new(entries, own) == 0;
    is_whole &= json_object_set_new(index, "manifests", entries) == 0;
    return is_whole ? PFMT_OK : pfmt_fail_memory(error);
}

static bool is_taken(const json_t *index, const char *tag)
{
    const json_t *entries = json_object_get(index, "manifests");
    for (size_t at = 0; at < json_array_size(entries); at++)
        if (has_tag(json_array_get(entries, at), tag))
            return true;
    return false;
}

static pfmt_status store(json_t **index, pfmt_remote *remote, const pfmt_reader *reader,
                         const pfmt_artifact *made)
{
    const pfmt_oci_name *place = remote->state;
    pfmt_error *error = &remote->error;
    const bool has_index = access(path_of(place, "index.json").text, F_OK) == 0;
    if (has_index && access(path_of(place, "oci-layout").text, F_OK) != 0)
        return pfmt_fail_in(error, PFMT_ERR_USAGE, place->path, "name another folder",
                            "it has an index.json, but is no OCI layout");
    if (has_index)
        PFMT_TRY(read_index(index, place, error));
    else
        *index = json_pack("{s:i, s:s}", "schemaVersion", 2, "mediaType", PFMT_OCI_INDEX);
    if (!remote->options.force && is_taken(*index, place->tag))
        PFMT_TRY(remote->check_occupant(remote, reader, error));
    for (size_t layer = 0; layer < made->layers.count; layer++)
        PFMT_TRY(store_blob(remote, &made->layers.blobs[layer]));
    PFMT_TRY(store_blob(remote, &made->config));
    PFMT_TRY(store_blob(remote, &made->manifest));
    PFMT_TRY(write_text(path_of(place, "oci-layout"), MARKER, error));
    PFMT_TRY(set_tag(*index, place, &made->manifest, error));
    if (remote->attestations)
        PFMT_TRY(store_referrers(*index, remote, remote->attestations));
    return write_index(*index, place, error);
}

/* The folder is locked, so that processes can add to one layout concurrently. */
static pfmt_status lock(int *folder, const pfmt_oci_name *place, pfmt_error *error)
{
    *folder = open(place->path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (*folder < 0)
        return pfmt_fail_errno(error, "open", place->path);
    flock(*folder, LOCK_EX);
    return PFMT_OK;
}

static pfmt_status store_locked(pfmt_remote *remote, const pfmt_reader *reader,
                                const pfmt_artifact *made)
{
    const pfmt_oci_name *place = remote->state;
    json_t *index = NULL;
    PFMT_TRY(pfmt_path_make_folders(place->path, PFMT_MODE_EXECUTABLE, &remote->error));
    int folder;
    PFMT_TRY(lock(&folder, place, &remote->error));
    const pfmt_status status = store(&index, remote, reader, made);
    json_decref(index);
    close(folder);
    return status;
}

static pfmt_status put(bool *was_there, pfmt_remote *remote, const pfmt_reader *reader)
{
    pfmt_artifact made = {0};
    pfmt_status status =
        pfmt_artifact_describe(&made, remote, reader, remote->state, PFMT_MODELPACK_TYPES);
    if (status == PFMT_OK)
        status = store_locked(remote, reader, &made);
    *was_there = remote->sent_size == 0;
    pfmt_artifact_release(&made);
    return status;
}

static pfmt_status add_attestations(pfmt_remote *remote, const pfmt_remote_file *file,
                                    const pfmt_attestations *set, const char *id)
{
    (void)file, (void)id;
    const pfmt_oci_name *place = remote->state;
    json_t *index;
    int folder;
    PFMT_TRY(lock(&folder, place, &remote->error));
    pfmt_status status = read_index(&index, place, &remote->error);
    if (status == PFMT_OK)
        status = store_referrers(index, remote, set);
    if (status == PFMT_OK)
        status = write_index(index, place, &remote->error);
    json_decref(index);
    close(folder);
    return pfmt_error_within(&remote->error, status, PFMT_NOT_ATTACHED);
}

const pfmt_transport pfmt_transport_layout = {
    .schemes = {"oci:"},
    .state_size = sizeof(pfmt_oci_name),
    .connect = connect_layout,
    .list = list,
    .list_tags = list_tags,
    .get = get,
    .put = put,
    .get_attestations = get_attestations,
    .add_attestations = add_attestations,
};
