#include "remote/oci/manifest.h"

#include "core/base/path.h"
#include "core/base/shelf.h"
#include "remote/oci/artifact.h"

#define MAX_INDEX_DEPTH 4

static const char *annotation(const json_t *object, const char *name)
{
    return pfmt_json_text(json_object_get(object, "annotations"), name);
}

static const char *name_of(const json_t *layer)
{
    const char *path = annotation(layer, PFMT_OCI_FILE_PATH),
               *title = annotation(layer, PFMT_OCI_TITLE);
    return path ? path : title ? title : "";
}

static pfmt_status read_digest(pfmt_oci_digest *digest, const json_t *descriptor, pfmt_error *error)
{
    const char *text = pfmt_json_text(descriptor, "digest");
    if (!text || !pfmt_oci_is_digest(text))
        return pfmt_fail_hint(error, PFMT_ERR_MALFORMED, "ask its publisher to push it again",
                              "the manifest names something without a digest of SHA-256");
    memcpy(digest->text, text, sizeof *digest);
    return PFMT_OK;
}

/* Returns how many layers, from the first on, are named as the parts of one file. */
static size_t count_parts(int *name_length, const json_t *layers)
{
    const char *first = name_of(json_array_get(layers, 0)), *dot = strrchr(first, '.');
    size_t count = 0;
    *name_length = dot ? (int)(dot - first) : 0;
    for (char suffix[32];; count++) {
        const char *name = name_of(json_array_get(layers, count));
        snprintf(suffix, sizeof suffix, PFMT_OCI_PART_SUFFIX, count + 1);
        if (strncmp(name, first, (size_t)*name_length) != 0 ||
            strcmp(name + *name_length, suffix) != 0)
            return count;
    }
}

/* Other tools give a layer whatever media type they like, so its name decides where there are
 * several. */
static pfmt_status choose_layer(size_t *chosen, const json_t *layers, pfmt_error *error)
{
    size_t count = 0;
    for (size_t index = 0; index < json_array_size(layers); index++) {
        const json_t *layer = json_array_get(layers, index);
        const char *title = annotation(layer, PFMT_OCI_TITLE);
        if (pfmt_ends_with(name_of(layer), ".pdm") || (title && pfmt_ends_with(title, ".pdm"))) {
            *chosen = index;
            count++;
        }
    }
    if (count == 1 || json_array_size(layers) == 1)
        return PFMT_OK;
    return pfmt_fail_hint(error, PFMT_ERR_UNKNOWN_FORMAT, "name an artifact that holds one .pdm",
                          "the manifest has %zu layers, of which %zu are named *.pdm",
                          json_array_size(layers), count);
}

static pfmt_status add_file(pfmt_remote *remote, const json_t *layers, pfmt_extent chosen,
                            const char *name)
{
    pfmt_remote_file *file;
    PFMT_TRY(pfmt_remote_add_file(&file, remote, pfmt_path_is_contained(name) ? name : "model.pdm",
                                  chosen.size));
    remote->named = file->name;
    remote->layer_count = chosen.size;
    uint64_t total = 0;
    for (size_t index = 0; index < chosen.size; index++) {
        const json_t *layer = json_array_get(layers, chosen.offset + index);
        pfmt_remote_part *part = &file->parts[index];
        PFMT_TRY(read_digest(&part->digest, layer, &remote->error));
        part->size = (uint64_t)json_integer_value(json_object_get(layer, "size"));
        if (part->size == 0 || part->size >= PFMT_UNKNOWN_SIZE - total)
            return pfmt_fail_hint(&remote->error, PFMT_ERR_MALFORMED,
                                  "ask its publisher to push it again",
                                  "a layer has no size, or an impossible one");
        total += part->size;
    }
    return PFMT_OK;
}

static bool has_layer(const json_t *layers, const char *name, size_t length)
{
    for (size_t index = 0; index < json_array_size(layers); index++)
        if (pfmt_bytes_equal((pfmt_bytes){(const uint8_t *)name, length},
                             name_of(json_array_get(layers, index))))
            return true;
    return false;
}

/* Only the last *.seal is tried as a file's seal, which keeps this quick for any manifest. */
static bool is_sealed(const json_t *layers)
{
    if (has_layer(layers, PFMT_FOLDER_SEAL, strlen(PFMT_FOLDER_SEAL)))
        return true;
    for (size_t index = json_array_size(layers); index-- > 0;) {
        const char *name = name_of(json_array_get(layers, index));
        if (pfmt_ends_with(name, PFMT_SEAL_SUFFIX))
            return has_layer(layers, name, strlen(name) - strlen(PFMT_SEAL_SUFFIX));
    }
    return false;
}

/* Each layer is a file. A layer without a name gets that of its digest. */
static pfmt_status list_plain_files(pfmt_remote *remote, const json_t *layers)
{
    remote->layer_count = json_array_size(layers);
    for (size_t index = 0; index < remote->layer_count; index++) {
        const json_t *layer = json_array_get(layers, index);
        pfmt_remote_part part = {.size =
                                     (uint64_t)json_integer_value(json_object_get(layer, "size"))};
        pfmt_remote_file *file;
        PFMT_TRY(read_digest(&part.digest, layer, &remote->error));
        if (part.size >= PFMT_UNKNOWN_SIZE)
            return pfmt_fail_hint(&remote->error, PFMT_ERR_MALFORMED,
                                  "ask its publisher to push it again",
                                  "a layer has an impossible size");
        const char *name = name_of(layer);
        PFMT_TRY(pfmt_remote_add_file(&file, remote, *name ? name : part.digest.text, 1));
        *file->parts = part;
    }
    remote->base = pfmt_arena_format(&remote->arena, "%s/", remote->shown);
    return remote->base ? PFMT_OK : pfmt_fail_memory(&remote->error);
}

static pfmt_status list_layers(pfmt_remote *remote, const json_t *manifest, bool is_pinned)
{
    const json_t *layers = json_object_get(manifest, "layers");
    const char *digest = annotation(manifest, PFMT_OCI_FILE_DIGEST);
    const char *id = annotation(manifest, PFMT_OCI_MODEL_ID);
    remote->stated_id = id && !is_pinned ? pfmt_arena_copy(&remote->arena, id) : NULL;
    if (is_sealed(layers) || (remote->takes_plain_files && json_array_size(layers) > 0))
        return list_plain_files(remote, layers);
    int name_length;
    size_t first = 0, count = count_parts(&name_length, layers);
    if (count < 2) {
        count = 1;
        PFMT_TRY(choose_layer(&first, layers, &remote->error));
    } else if (digest && pfmt_oci_is_digest(digest)) {
        memcpy(remote->whole.digest.text, digest, sizeof remote->whole.digest);
    }
    char name[PFMT_MAX_PATH_SIZE];
    snprintf(name, sizeof name, "%.*s", count > 1 ? name_length : -1,
             name_of(json_array_get(layers, first)));
    return add_file(remote, layers, (pfmt_extent){first, count}, name);
}

/* Sets `digest` to that of the text, if it is empty. */
static pfmt_status parse(json_t **out, pfmt_oci_digest *digest, const char *text, pfmt_error *error)
{
    pfmt_blob hashed;
    PFMT_TRY(pfmt_blob_of_text(&hashed, text ? text : "", error));
    if (*digest->text && strcmp(digest->text, hashed.digest.text) != 0)
        return pfmt_fail_hint(error, PFMT_ERR_TAMPERED, "ask its publisher to push it again",
                              "the manifest does not have the digest that names it");
    *digest = hashed.digest;
    *out = json_loads(hashed.text, JSON_REJECT_DUPLICATES, NULL);
    return *out ? PFMT_OK
                : pfmt_fail_hint(error, PFMT_ERR_MALFORMED, "check that the host is a registry",
                                 "the manifest is not JSON");
}

static pfmt_status enter_index(pfmt_oci_digest *digest, const json_t *entries, pfmt_error *error)
{
    if (json_array_size(entries) == 1)
        return read_digest(digest, json_array_get(entries, 0), error);
    return pfmt_fail_hint(error, PFMT_ERR_UNKNOWN_FORMAT, "name one of them by its digest",
                          "it is an index of %zu manifests", json_array_size(entries));
}

static pfmt_status note_manifest(pfmt_remote *remote, const json_t *document,
                                 pfmt_oci_digest digest, const char *text)
{
    const char *type = pfmt_json_text(document, "mediaType");
    remote->manifest_digest = digest;
    remote->manifest_size = strlen(text);
    remote->manifest_text = pfmt_arena_copy(&remote->arena, text);
    remote->manifest_type = type ? pfmt_arena_copy(&remote->arena, type)
                            : json_object_get(document, "manifests") ? PFMT_OCI_INDEX
                                                                     : PFMT_OCI_MANIFEST;
    snprintf(remote->revision, sizeof remote->revision, "%s", digest.text);
    return remote->manifest_type && remote->manifest_text ? PFMT_OK
                                                          : pfmt_fail_memory(&remote->error);
}

pfmt_status pfmt_oci_manifest_list(pfmt_remote *remote, pfmt_oci_manifest_getter *get,
                                   pfmt_oci_digest digest)
{
    const bool is_pinned = *digest.text;
    for (int depth = 0; depth <= MAX_INDEX_DEPTH; depth++) {
        char *text = NULL;
        json_t *document = NULL;
        pfmt_status status = get(&text, remote, &digest);
        if (status == PFMT_OK)
            status = parse(&document, &digest, text, &remote->error);
        if (status == PFMT_OK && depth == 0)
            status = note_manifest(remote, document, digest, text);
        const json_t *entries = json_object_get(document, "manifests");
        if (status == PFMT_OK)
            status = entries ? enter_index(&digest, entries, &remote->error)
                             : list_layers(remote, document, is_pinned);
        json_decref(document);
        free(text);
        if (status != PFMT_OK || remote->file_count > 0)
            return status;
    }
    return pfmt_fail(&remote->error, PFMT_ERR_LIMIT, "indexes nest deeper than %d",
                     MAX_INDEX_DEPTH);
}
