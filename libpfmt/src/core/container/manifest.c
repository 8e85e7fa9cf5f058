#include "core/container/manifest.h"

#include "core/base/memory.h"
#include "core/container/contents_parser.h"

#define MAX_FEATURES 256

static bool is_known(const char *feature)
{
    static const char *const known[] = {PFMT_FEATURE_PARTS,     PFMT_FEATURE_COMPRESSION,
                                        PFMT_FEATURE_EXPIRY,    PFMT_FEATURE_LIGHT_PARITY,
                                        PFMT_FEATURE_NO_PARITY, PFMT_FEATURE_SEAL};
    for (size_t index = 0; index < PFMT_COUNT_OF(known); index++)
        if (strcmp(feature, known[index]) == 0)
            return true;
    return false;
}

static pfmt_status check_features(const json_t *json, pfmt_error *error)
{
    const json_t *features;
    const char *feature;
    PFMT_TRY(pfmt_manifest_list(&features, json, "requires", MAX_FEATURES, error));
    for (size_t index = 0; index < json_array_size(features); index++) {
        PFMT_TRY(pfmt_json_unpack(json_array_get(features, index), error, "s", &feature));
        if (!is_known(feature))
            return pfmt_fail(error, PFMT_ERR_UNSUPPORTED,
                             "it requires the unknown feature \"%.200s\"", feature);
    }
    return PFMT_OK;
}

static pfmt_status read_model(pfmt_model_info *model, const json_t *json,
                              const pfmt_identity *signer, pfmt_error *error)
{
    json_t *version, *kcr = NULL;
    uint64_t number;
    PFMT_TRY(pfmt_json_unpack(json, error, "{s:s, s?s, s?s, s:{s:s, s:o}, s?o}", "name",
                              &model->name, "deployment", &model->deployment, "architecture",
                              &model->architecture, "key", "id", &model->key_id, "version",
                              &version, "kcr", &kcr));
    PFMT_TRY(pfmt_json_unsigned(&number, version, UINT32_MAX, "the key's version", error));
    if (number == 0 || strcmp(model->key_id, signer->id) != 0)
        return pfmt_fail(error, PFMT_ERR_MALFORMED, "it does not name the key that signed it");
    const json_t *origin = json_object_get(json, "origin");
    model->origin = pfmt_json_text(origin, "reference");
    model->origin_revision = model->origin ? pfmt_json_text(origin, "revision") : NULL;
    const json_t *source = json_object_get(json, "source_signer");
    if (json_is_string(json_object_get(source, "method")) &&
        json_is_string(json_object_get(source, "identity"))) {
        model->source_method = pfmt_json_text(source, "method");
        model->source_signer = pfmt_json_text(source, "identity");
        model->source_issuer = pfmt_json_text(source, "issuer");
    }
    model->format_version = PFMT_FORMAT_VERSION;
    model->key_version = (uint32_t)number;
    model->kcr = kcr != NULL;
    model->probed = json_is_true(json_object_get(kcr, "probed"));
    model->scaled = json_integer_value(json_object_get(kcr, "spread")) > 0;
    return kcr ? pfmt_manifest_read_counts(&model->weight_count, &model->moved_count, kcr, error)
               : PFMT_OK;
}

static pfmt_status read_calibration(pfmt_manifest *manifest, const json_t *ari, pfmt_error *error)
{
    pfmt_calibration *read = &manifest->calibration;
    json_int_t passes, votes, samples;
    if (!ari)
        return PFMT_OK;
    PFMT_TRY(pfmt_json_unpack(ari, error, "{s:F, s:I, s:I, s:F, s:F, s:I, s:F, s:F}", "sigma",
                              &read->sigma, "passes", &passes, "votes", &votes, "tau", &read->tau,
                              "gap", &read->gap, "samples", &samples, "escalation_rate",
                              &read->escalation_rate, "screened_escalation_rate",
                              &read->screened_escalation_rate));
    read->passes = (size_t)passes;
    read->votes = (size_t)votes;
    read->samples = (size_t)samples;
    manifest->model.calibration = read;
    return PFMT_OK;
}

json_t *pfmt_calibration_json(const pfmt_calibration *ari)
{
    return json_pack("{s:f, s:I, s:I, s:f, s:f, s:I, s:f, s:f}", "sigma", ari->sigma, "passes",
                     (json_int_t)ari->passes, "votes", (json_int_t)ari->votes, "tau", ari->tau,
                     "gap", ari->gap, "samples", (json_int_t)ari->samples, "escalation_rate",
                     ari->escalation_rate, "screened_escalation_rate",
                     ari->screened_escalation_rate);
}

/* Leaves the index empty for a payload that is neither compressed nor sealed. */
static pfmt_status read_chunks(pfmt_manifest *manifest, pfmt_envelope *envelope, size_t row_size,
                               pfmt_error *error)
{
    const uint64_t size = manifest->model.payload_size;
    if (pfmt_manifest_requires(manifest->json, PFMT_FEATURE_SEAL)) {
        PFMT_TRY(pfmt_manifest_read_seal(manifest, error));
        if (size != pfmt_round_up(manifest->contents.size, PFMT_ALIGNMENT))
            return pfmt_fail(error, PFMT_ERR_MALFORMED, "a seal's payload is more than its files");
        return pfmt_manifest_cut_seal(manifest, row_size, envelope->digest_count, error);
    }
    manifest->model.compressed = pfmt_manifest_requires(manifest->json, PFMT_FEATURE_COMPRESSION);
    return manifest->model.compressed
               ? pfmt_chunk_index_read(&manifest->index, envelope, manifest->json, size, error)
               : PFMT_OK;
}

static pfmt_status read_code(pfmt_manifest *manifest, pfmt_envelope *envelope, pfmt_error *error)
{
    json_int_t data_bits, circulant, row_size, payload_size;
    const char *seed_text;
    uint8_t seed[sizeof(uint64_t)];
    pfmt_code code;
    PFMT_TRY(pfmt_json_unpack(manifest->json, error, "{s:I, s:{s:I, s:I, s:I, s:s}}",
                              "payload_size", &payload_size, "code", "data_bits", &data_bits,
                              "circulant", &circulant, "row_size", &row_size, "seed", &seed_text));
    PFMT_TRY(pfmt_hex_decode(seed, sizeof seed, seed_text, "the seed", error));
    if (!pfmt_code_find(&code, (uint64_t)data_bits, (uint64_t)circulant) ||
        (pfmt_code_feature(&code) &&
         !pfmt_manifest_requires(manifest->json, pfmt_code_feature(&code))))
        return pfmt_fail(error, PFMT_ERR_UNSUPPORTED, "its code is not known");
    if (row_size < PFMT_ROW_UNIT || row_size > PFMT_MAX_ROW_SIZE || row_size % PFMT_ROW_UNIT != 0)
        return pfmt_fail(error, PFMT_ERR_MALFORMED, "rows cannot be %lld bytes long", row_size);
    if (payload_size < (json_int_t)manifest->contents.size)
        return pfmt_fail(error, PFMT_ERR_MALFORMED, "the contents do not fit into the payload");
    if ((uint64_t)payload_size > PFMT_MAX_PAYLOAD_SIZE)
        return pfmt_fail(error, PFMT_ERR_LIMIT, "the payload is larger than 4 TiB");

    manifest->model.payload_size = (uint64_t)payload_size;
    PFMT_TRY(read_chunks(manifest, envelope, (size_t)row_size, error));
    const pfmt_chunk_index *index = manifest->index.starts ? &manifest->index : NULL;
    pfmt_interleaver interleaver = pfmt_payload_interleaver(
        &code, (uint64_t)payload_size, index, (size_t)row_size, pfmt_load_le(seed, sizeof seed));
    interleaver.run = manifest->model.sealed ? manifest->seal.run : 1;
    manifest->layout = pfmt_layout_make(&interleaver, index, envelope->size);
    manifest->model.stored_size =
        index ? index->starts[index->count].stored : (uint64_t)payload_size;
    manifest->model.size =
        manifest->layout.size - (manifest->model.sealed ? manifest->layout.data.size : 0);
    manifest->model.code_length = code.length;
    manifest->model.code_data_count = code.data_count;
    return PFMT_OK;
}

static pfmt_status read_sources(pfmt_manifest *manifest, pfmt_error *error)
{
    const json_t *entries;
    PFMT_TRY(pfmt_manifest_list(&entries, manifest->json, "sources", PFMT_MAX_FILES, error));
    manifest->model.source_count = json_array_size(entries);
    manifest->sources = pfmt_allocate(json_array_size(entries), sizeof *manifest->sources);
    if (!manifest->sources)
        return pfmt_fail_memory(error);
    for (size_t index = 0; index < json_array_size(entries); index++) {
        pfmt_file_info *source = &manifest->sources[index];
        const char *digest;
        PFMT_TRY(pfmt_file_parse(source, json_array_get(entries, index), error));
        PFMT_TRY(
            pfmt_json_unpack(json_array_get(entries, index), error, "{s:s}", "sha256", &digest));
        PFMT_TRY(
            pfmt_hex_decode(source->sha256, sizeof source->sha256, digest, "a SHA-256", error));
    }
    return PFMT_OK;
}

/* Readers that do not know the member ignore any value in it, so no value is an error here. */
pfmt_status pfmt_manifest_lay_out(pfmt_manifest *manifest, pfmt_error *error)
{
    const pfmt_calibration *ari = manifest->model.calibration;
    if (ari && (ari->sigma < 0 || ari->sigma > 1 || ari->tau < 0 || ari->tau > 1 || ari->gap < 0 ||
                ari->samples < 1 || ari->samples > INT64_MAX || ari->passes < 1 ||
                ari->passes > PFMT_MAX_PASSES || ari->votes < 1 || ari->votes > PFMT_MAX_PASSES))
        return pfmt_fail(error, PFMT_ERR_MALFORMED, "a setting of ARI is out of its range");
    PFMT_TRY(
        pfmt_manifest_check_length(manifest->model.source_count, "sources", PFMT_MAX_FILES, error));
    for (size_t index = 0; index < manifest->model.source_count; index++)
        PFMT_TRY(pfmt_manifest_check_path(manifest->sources[index].path, error));
    return pfmt_contents_lay_out(&manifest->contents, error);
}

static pfmt_status read_allowed(pfmt_manifest *manifest, pfmt_error *error)
{
    const json_t *rules = json_object_get(manifest->json, "allowed");
    manifest->allowed = pfmt_allocate(json_array_size(rules) + 1, sizeof *manifest->allowed);
    if (!manifest->allowed)
        return pfmt_fail_memory(error);
    for (size_t index = 0, count = 0; index < json_array_size(rules); index++)
        if (json_is_string(json_array_get(rules, index)))
            manifest->allowed[count++] = json_string_value(json_array_get(rules, index));
    manifest->model.allowed = manifest->allowed;
    return PFMT_OK;
}

/* A hardened model came from its sources and from the parts that it carries. */
static uint64_t measure_source(const pfmt_manifest *manifest)
{
    const pfmt_contents *contents = &manifest->contents;
    uint64_t size = 0;
    for (size_t index = 0; contents->hardened_count == 0 && index < contents->file_count; index++)
        size += contents->files[index].info.size;
    for (size_t index = 0; index < contents->carried_count; index++)
        size += contents->files[contents->carried[index]].info.size;
    for (size_t index = 0; index < manifest->model.source_count; index++)
        size = pfmt_min(size + manifest->sources[index].size, INT64_MAX);
    return size;
}

static pfmt_status read_all(pfmt_manifest *manifest, pfmt_envelope *envelope, pfmt_error *error)
{
    pfmt_contents *contents = &manifest->contents;
    PFMT_TRY(pfmt_envelope_open(&manifest->json, envelope, error));
    PFMT_TRY(check_features(manifest->json, error));
    PFMT_TRY(read_model(&manifest->model, manifest->json, &envelope->signer, error));
    manifest->kcr = json_incref(json_object_get(manifest->json, "kcr"));
    manifest->graph = json_incref(json_object_get(manifest->json, "graph"));
    manifest->images = json_incref(json_object_get(manifest->json, "images"));
    manifest->labels = json_incref(json_object_get(manifest->json, "labels"));
    manifest->ari = json_object_get(manifest->json, "ari");
    PFMT_TRY(read_calibration(manifest, manifest->ari, error));
    PFMT_TRY(pfmt_contents_parse(contents, manifest->json, error));
    PFMT_TRY(read_sources(manifest, error));
    PFMT_TRY(pfmt_manifest_lay_out(manifest, error));
    PFMT_TRY(read_code(manifest, envelope, error));
    PFMT_TRY(read_allowed(manifest, error));
    PFMT_TRY(pfmt_manifest_read_stamp(manifest, error));

    const size_t file_digests = manifest->model.sealed ? 0 : contents->file_count;
    if (envelope->digest_count != manifest->layout.digest_count + file_digests)
        return pfmt_fail(error, PFMT_ERR_MALFORMED, "it has the wrong number of digests");
    for (size_t index = 0; index < file_digests; index++)
        memcpy(contents->files[index].info.sha256,
               &envelope->digests[manifest->layout.digest_count + index], sizeof(pfmt_digest));
    manifest->model.source_size = measure_source(manifest);
    manifest->model.id = envelope->id.text;
    manifest->model.hardened = contents->hardened_count > 0;
    manifest->model.file_count = contents->file_count;
    manifest->model.tensor_count = contents->tensor_count;
    manifest->model.part_count = contents->part_count;
    if (manifest->model.hardened) {
        manifest->model.model_path = contents->parts->info.path;
        manifest->model.metadata = contents->parts->info.metadata;
    }
    return PFMT_OK;
}

pfmt_status pfmt_manifest_read(pfmt_manifest *manifest, pfmt_envelope *envelope, pfmt_error *error)
{
    *manifest = (pfmt_manifest){0};
    return pfmt_error_within(error, read_all(manifest, envelope, error), "the manifest");
}

void pfmt_manifest_release(pfmt_manifest *manifest)
{
    pfmt_chunk_index_release(&manifest->index);
    json_decref(manifest->seal.ignored);
    free(manifest->label_list);
    json_decref(manifest->annotations);
    free(manifest->allowed);
    free(manifest->sources);
    pfmt_contents_release(&manifest->contents);
    json_decref(manifest->labels);
    json_decref(manifest->images);
    json_decref(manifest->graph);
    json_decref(manifest->kcr);
    json_decref(manifest->json);
    *manifest = (pfmt_manifest){0};
}
