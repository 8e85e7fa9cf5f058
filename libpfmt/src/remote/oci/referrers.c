#include "remote/oci/referrers.h"

#define DSSE_ENVELOPE "application/vnd.dsse.envelope.v1+json"
#define SIGSTORE_BUNDLE "application/vnd.dev.sigstore.bundle"
#define OCI_EMPTY "application/vnd.oci.empty.v1+json"

/* Of the manifests in all, and again of their layers. */
#define MAX_READ_SIZE (64 * PFMT_MIB)

static json_t *make_manifest(const pfmt_referrer *made, const pfmt_remote *remote,
                             pfmt_media_types types)
{
    const bool is_image = types == PFMT_IMAGE_TYPES;
    const pfmt_blob subject = {remote->manifest_digest, remote->manifest_size};
    /* The title is the name under which `oras pull` writes the layer. */
    json_t *names =
        json_pack("{s:o}", PFMT_OCI_TITLE,
                  json_sprintf("%.12s.intoto.jsonl", strchr(made->envelope.digest.text, ':') + 1));
    return json_pack(
        "{s:i, s:s, s:s, s:o, s:[o], s:o}", "schemaVersion", 2, "mediaType", PFMT_OCI_MANIFEST,
        "artifactType", PFMT_IN_TOTO, "config",
        pfmt_artifact_descriptor(&made->config, is_image ? PFMT_IMAGE_CONFIG : OCI_EMPTY, NULL),
        "layers",
        names ? pfmt_artifact_descriptor(&made->envelope,
                                         is_image ? PFMT_IMAGE_LAYER : DSSE_ENVELOPE, names)
              : NULL,
        "subject", pfmt_artifact_descriptor(&subject, remote->manifest_type, NULL));
}

/* With its line end, a layer can be appended to the file of a model's attestations. */
static pfmt_status serialize_line(pfmt_blob *made, const json_t *envelope, pfmt_error *error)
{
    char *text = pfmt_json_format(envelope, JSON_COMPACT), *line;
    const bool is_made = text && asprintf(&line, "%s\n", text) >= 0;
    free(text);
    return is_made ? pfmt_blob_of_text(made, line, error) : pfmt_fail_memory(error);
}

pfmt_status pfmt_referrer_describe(pfmt_referrer *made, const pfmt_remote *remote,
                                   const json_t *envelope, pfmt_media_types types,
                                   pfmt_error *error)
{
    const pfmt_layers layers = {&made->envelope, 1};
    pfmt_referrer_release(made);
    PFMT_TRY(serialize_line(&made->envelope, envelope, error));
    PFMT_TRY(pfmt_artifact_serialize(
        &made->config,
        types == PFMT_IMAGE_TYPES ? pfmt_artifact_image_config(&layers) : json_object(), error));
    PFMT_TRY(pfmt_artifact_serialize(&made->manifest, make_manifest(made, remote, types), error));
    made->descriptor = pfmt_artifact_descriptor(&made->manifest, PFMT_OCI_MANIFEST, NULL);
    pfmt_json_put(&made->descriptor, "artifactType", json_string(PFMT_IN_TOTO));
    return made->descriptor ? PFMT_OK : pfmt_fail_memory(error);
}

void pfmt_referrer_release(pfmt_referrer *made)
{
    free((char *)made->envelope.text);
    free((char *)made->config.text);
    free((char *)made->manifest.text);
    json_decref(made->descriptor);
    *made = (pfmt_referrer){0};
}

static bool holds_envelopes(const char *type)
{
    return type && (pfmt_starts_with(type, "application/vnd.in-toto") ||
                    pfmt_starts_with(type, SIGSTORE_BUNDLE) || strcmp(type, DSSE_ENVELOPE) == 0);
}

bool pfmt_referrer_is_attestation(const json_t *descriptor)
{
    return holds_envelopes(pfmt_json_text(descriptor, "artifactType"));
}

bool pfmt_referrer_may_be_attestation(const json_t *descriptor)
{
    const char *type = pfmt_json_text(descriptor, "artifactType");
    return pfmt_same_text(pfmt_json_text(descriptor, "mediaType"), PFMT_OCI_MANIFEST) &&
           (!type || holds_envelopes(type) || strcmp(type, OCI_EMPTY) == 0 ||
            strcmp(type, PFMT_IMAGE_CONFIG) == 0);
}

bool pfmt_descriptors_have(const json_t *descriptors, const json_t *descriptor)
{
    for (size_t index = 0; index < json_array_size(descriptors); index++)
        if (pfmt_same_text(pfmt_json_text(json_array_get(descriptors, index), "digest"),
                           pfmt_json_text(descriptor, "digest")))
            return true;
    return false;
}

pfmt_referrers_tag pfmt_referrers_tag_of(const pfmt_remote *remote)
{
    pfmt_referrers_tag tag;
    memcpy(tag.text, remote->manifest_digest.text, sizeof tag);
    tag.text[strlen("sha256")] = '-';
    return tag;
}

typedef struct {
    pfmt_blob *items;
    size_t count;
} wish_list;

typedef struct {
    pfmt_remote *remote;
    pfmt_oci_content_getter *get;
    wish_list manifests, layers;
    char *lines;
    size_t size, signature_count;
    size_t passed_count;
    pfmt_error cause; /* for the latest that was passed over */
} collector;

static pfmt_status wish_for(wish_list *list, const json_t *descriptor, pfmt_error *error)
{
    const char *digest = pfmt_json_text(descriptor, "digest");
    const json_int_t size = json_integer_value(json_object_get(descriptor, "size"));
    if (!digest || !pfmt_oci_is_digest(digest) || size <= 0)
        return PFMT_OK;
    pfmt_blob wanted = {.size = (uint64_t)size};
    memcpy(wanted.digest.text, digest, sizeof wanted.digest);
    return PFMT_PUSH(list->items, list->count, error, wanted);
}

static pfmt_status parse(json_t **out, pfmt_bytes text, pfmt_error *error)
{
    *out = NULL;
    return pfmt_json_parse_edited(out, text, NULL) == PFMT_ERR_MEMORY ? pfmt_fail_memory(error)
                                                                      : PFMT_OK;
}

static pfmt_status take_manifest(collector *self, pfmt_bytes text, pfmt_error *error)
{
    json_t *manifest;
    PFMT_TRY(parse(&manifest, text, error));
    const json_t *layers = json_object_get(manifest, "layers");
    const bool refers =
        pfmt_same_text(pfmt_json_text(json_object_get(manifest, "subject"), "digest"),
                       self->remote->manifest_digest.text);
    const bool is_attestation =
        pfmt_referrer_is_attestation(manifest) ||
        holds_envelopes(pfmt_json_text(json_object_get(manifest, "config"), "mediaType"));
    pfmt_status status = PFMT_OK;
    for (size_t index = 0; refers && status == PFMT_OK && index < json_array_size(layers);
         index++) {
        const json_t *layer = json_array_get(layers, index);
        if (is_attestation || holds_envelopes(pfmt_json_text(layer, "mediaType")))
            status = wish_for(&self->layers, layer, error);
    }
    json_decref(manifest);
    return status;
}

static pfmt_status keep_line(collector *self, const char *line, size_t signature_count,
                             pfmt_error *error)
{
    const size_t length = strlen(line);
    if (self->size + length + 1 >= PFMT_MAX_ATTESTATIONS_SIZE ||
        self->signature_count + signature_count > PFMT_MAX_ATTESTATIONS)
        return pfmt_fail(error, PFMT_ERR_LIMIT, "a model has at most %d attestations, of 16 MiB",
                         PFMT_MAX_ATTESTATIONS);
    char *grown = realloc(self->lines, self->size + length + 1);
    if (!grown)
        return pfmt_fail_memory(error);
    *(char *)mempcpy(grown + self->size, line, length) = '\n';
    self->lines = grown;
    self->size += length + 1;
    self->signature_count += signature_count;
    return PFMT_OK;
}

/* Takes over `value`, which may be anything. */
static pfmt_status take_envelope(collector *self, json_t *value, pfmt_error *error)
{
    const json_t *wrapped = json_object_get(value, "dsseEnvelope");
    const json_t *envelope = wrapped ? wrapped : value;
    const size_t count = json_array_size(json_object_get(envelope, "signatures"));
    pfmt_status status = PFMT_OK;
    if (count > 0 && pfmt_same_text(pfmt_json_text(envelope, "payloadType"), PFMT_IN_TOTO)) {
        char *line = pfmt_json_format(envelope, JSON_COMPACT);
        status = line ? keep_line(self, line, count, error) : pfmt_fail_memory(error);
        free(line);
    }
    json_decref(value);
    return status;
}

/* A layer is one envelope, which may be spread over lines, or else an envelope on each line. */
static pfmt_status take_layer(collector *self, pfmt_bytes text, pfmt_error *error)
{
    json_t *value;
    PFMT_TRY(parse(&value, text, error));
    if (value)
        return take_envelope(self, value, error);
    for (const char *line = (const char *)text.data; (line = strchr(line, '{'));) {
        const size_t length = strcspn(line, "\n");
        PFMT_TRY(parse(&value, (pfmt_bytes){(const uint8_t *)line, length}, error));
        PFMT_TRY(take_envelope(self, value, error));
        line += length;
    }
    return PFMT_OK;
}

static pfmt_status read_one(collector *self, const pfmt_blob *wanted, bool is_manifest,
                            pfmt_error *error)
{
    char *text = NULL;
    pfmt_status status = self->get(&text, self->remote, wanted, is_manifest, error);
    if (status == PFMT_OK && text)
        status = (is_manifest ? take_manifest : take_layer)(self, pfmt_bytes_of(text), error);
    free(text);
    return status;
}

static int by_size(const void *first, const void *second)
{
    const pfmt_blob *left = first, *right = second;
    return left->size != right->size ? (left->size > right->size) - (left->size < right->size)
                                     : strcmp(left->digest.text, right->digest.text);
}

/* Approvals are small, so the small ones go first, and bulky junk cannot use up the limits. */
static pfmt_status read_all(collector *self, wish_list *list, pfmt_error *error)
{
    uint64_t room = MAX_READ_SIZE;
    if (list->count > 0)
        qsort(list->items, list->count, sizeof *list->items, by_size);
    for (size_t index = 0, read_count = 0; index < list->count; index++) {
        const pfmt_blob *wanted = &list->items[index];
        const bool is_manifest = list == &self->manifests;
        if (index > 0 && by_size(wanted - 1, wanted) == 0)
            continue;
        const bool fits = wanted->size <= pfmt_min(room, PFMT_MAX_ATTESTATIONS_SIZE) &&
                          (is_manifest || read_count++ < PFMT_MAX_REFERRERS);
        room -= fits ? wanted->size : 0;
        const pfmt_status status =
            fits ? read_one(self, wanted, is_manifest, &self->cause)
                 : pfmt_fail(&self->cause, PFMT_ERR_LIMIT, "they are too large, or too many");
        self->passed_count += pfmt_is_input_error(status);
        if (!pfmt_is_input_error(status))
            PFMT_TRY(pfmt_error_pass_on(error, status, &self->cause));
    }
    return PFMT_OK;
}

static pfmt_status collect(collector *self, const json_t *descriptors, pfmt_error *error)
{
    for (size_t index = 0; index < json_array_size(descriptors); index++)
        if (pfmt_referrer_may_be_attestation(json_array_get(descriptors, index)))
            PFMT_TRY(wish_for(&self->manifests, json_array_get(descriptors, index), error));
    PFMT_TRY(read_all(self, &self->manifests, error));
    PFMT_TRY(read_all(self, &self->layers, error));
    if (self->passed_count > 0)
        pfmt_job_notice(self->remote->job, "%zu referrer%s of %.500s could not be read (%.400s)",
                        self->passed_count, pfmt_plural(self->passed_count), self->remote->shown,
                        self->cause.message);
    return PFMT_OK;
}

pfmt_status pfmt_referrers_read(uint8_t **out, size_t *size, pfmt_remote *remote,
                                const json_t *descriptors, pfmt_oci_content_getter *get,
                                pfmt_error *error)
{
    collector self = {remote, get};
    const pfmt_status status = collect(&self, descriptors, error);
    free(self.manifests.items);
    free(self.layers.items);
    if (status != PFMT_OK) {
        free(self.lines);
        return status;
    }
    *out = (uint8_t *)self.lines;
    *size = self.size;
    return PFMT_OK;
}
