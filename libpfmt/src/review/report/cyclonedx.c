/* A .pdm's bill of materials in CycloneDX 1.6. It has no timestamp, so one file always gives the
 * same text. */
#include "core/base/memory.h"
#include "review/report/model_card.h"

#include <pfmt/pfmt.h>

#include <inttypes.h>
#include <strings.h>

/* The Hub writes SPDX's identifiers in lower case. Any other licence is given by name. */
static const char *const spdx_ids[] = {
    "AFL-3.0",
    "Apache-2.0",
    "Artistic-2.0",
    "BSD-2-Clause",
    "BSD-3-Clause",
    "BSD-3-Clause-Clear",
    "BSL-1.0",
    "CC-BY-2.0",
    "CC-BY-3.0",
    "CC-BY-4.0",
    "CC-BY-NC-2.0",
    "CC-BY-NC-3.0",
    "CC-BY-NC-4.0",
    "CC-BY-NC-ND-4.0",
    "CC-BY-NC-SA-3.0",
    "CC-BY-NC-SA-4.0",
    "CC-BY-ND-4.0",
    "CC-BY-SA-3.0",
    "CC-BY-SA-4.0",
    "CC0-1.0",
    "CDLA-Permissive-2.0",
    "ECL-2.0",
    "EPL-2.0",
    "EUPL-1.2",
    "ISC",
    "MIT",
    "MPL-2.0",
    "MS-PL",
    "OSL-3.0",
    "Unlicense",
    "WTFPL",
    "Zlib",
};

static const char *card_value(const json_t *card, const char *key, size_t index)
{
    return json_string_value(json_array_get(json_object_get(card, key), index));
}

static json_t *licences_of(const json_t *card)
{
    json_t *list = json_array();
    const char *name;
    for (size_t index = 0; (name = card_value(card, "license", index)); index++) {
        const char *id = NULL;
        for (size_t known = 0; known < PFMT_COUNT_OF(spdx_ids); known++)
            id = strcasecmp(name, spdx_ids[known]) == 0 ? spdx_ids[known] : id;
        if (strcmp(name, "other") == 0 && card_value(card, "license_name", 0))
            name = card_value(card, "license_name", 0);
        pfmt_json_push(&list, json_pack("{s:{s:s, s:s}}", "license", id ? "id" : "name",
                                        id ? id : name, "acknowledgement", "declared"));
    }
    return list;
}

static void add_property(json_t **list, const char *name, const char *value)
{
    if (value)
        pfmt_json_push(list, json_pack("{s:s+, s:s}", "name", "pfmt:", name, "value", value));
}

static void add_number(json_t **list, const char *name, uint64_t value)
{
    char text[24];
    snprintf(text, sizeof text, "%" PRIu64, value);
    add_property(list, name, text);
}

/* Counts the tensors by how they are stored: as "int8" by pfmt, in GGUF's encoding, or in their
 * dtype. */
static void add_quantization(json_t **list, const pfmt_reader *reader)
{
    json_t *counts = json_object(), *count;
    const pfmt_tensor_info *info;
    const char *name;
    char text[96];
    for (size_t index = 0; (info = pfmt_reader_tensor(reader, index)); index++) {
        if (info->bits)
            snprintf(text, sizeof text, "quantization:int%u", info->bits);
        else
            snprintf(text, sizeof text, "quantization:%.64s",
                     info->encoding ? info->encoding : pfmt_dtype_name(info->tensor.dtype));
        if (json_object_set_new_nocheck(
                counts, text,
                json_integer(json_integer_value(json_object_get(counts, text)) + 1)) != 0)
            pfmt_json_push(list, NULL);
    }
    json_object_foreach (counts, name, count)
        add_number(list, name, (uint64_t)json_integer_value(count));
    json_decref(counts);
}

static void add_stamp(json_t **list, const pfmt_model_info *model)
{
    if (model->release)
        add_number(list, "release", model->release);
    if (model->expires)
        add_property(list, "expires", pfmt_describe_moment(model->expires).text);
    for (size_t index = 0; index < model->label_count; index++)
        pfmt_json_push(list,
                       json_pack("{s:s+, s:s}", "name", "pfmt:label:", model->labels[index].key,
                                 "value", model->labels[index].value));
}

static json_t *properties_of(const pfmt_reader *reader)
{
    const pfmt_model_info *model = pfmt_reader_model(reader);
    json_t *list = json_array();
    add_property(&list, "kind", model->sealed ? "sealed" : model->hardened ? "hardened" : "packed");
    add_property(&list, "signer:key-id", model->key_id);
    add_number(&list, "signer:key-version", model->key_version);
    add_property(&list, "signer:trusted", model->signer_name ? "true" : "false");
    add_property(&list, "signer:name", model->signer_name);
    add_property(&list, "refusal",
                 model->refusal ? pfmt_status_name(model->refusal->status) : NULL);
    add_property(&list, "deployment", model->deployment);
    add_stamp(&list, model);
    add_property(&list, "origin", model->origin);
    add_property(&list, "origin:revision", model->origin_revision);
    add_property(&list, "source-signer:method", model->source_method);
    add_property(&list, "source-signer:identity", model->source_signer);
    add_property(&list, "source-signer:issuer", model->source_issuer);
    add_property(&list, "kcr",
                 !model->kcr     ? "none"
                 : model->scaled ? "permuted and scaled"
                                 : "permuted");
    add_quantization(&list, reader);
    return list;
}

/* The index keeps the references apart where two files have one name. */
static json_t *files_of(const pfmt_reader *reader,
                        const pfmt_file_info *(*file_at)(const pfmt_reader *, size_t),
                        const char *kind)
{
    json_t *list = json_array();
    const pfmt_file_info *file;
    for (size_t index = 0; (file = file_at(reader, index)); index++) {
        json_t *properties = json_array();
        add_number(&properties, "size", file->size);
        json_t *component = json_pack("{s:s, s:o, s:s}", "type", "file", "bom-ref",
                                      json_sprintf("%s-%zu", kind, index), "name", file->path);
        /* A seal signs the chunks of a file, and has no digest of the whole. */
        if (!pfmt_reader_model(reader)->sealed)
            pfmt_json_put(&component, "hashes",
                          json_pack("[{s:s, s:o}]", "alg", "SHA-256", "content",
                                    pfmt_json_hex(file->sha256, sizeof file->sha256)));
        pfmt_json_put(&component, "properties", properties);
        pfmt_json_push(&list, component);
    }
    return list;
}

/* The files that were hardened, and the models that the card names as its base. */
static json_t *ancestors_of(const pfmt_reader *reader, const json_t *card)
{
    json_t *list = files_of(reader, pfmt_reader_source, "source");
    const char *name;
    for (size_t index = 0; (name = card_value(card, "base_model", index)); index++)
        pfmt_json_push(&list, json_pack("{s:s, s:o, s:s}", "type", "machine-learning-model",
                                        "bom-ref", json_sprintf("base-%zu", index), "name", name));
    return list;
}

static json_t *component_of(const pfmt_reader *reader, const json_t *card)
{
    const pfmt_model_info *model = pfmt_reader_model(reader);
    json_t *parameters = json_pack(
        "{s:s*, s:s*, s:s*}", "task", card_value(card, "pipeline_tag", 0), "architectureFamily",
        model->architecture, "modelArchitecture", card_value(card, "architectures", 0));
    return json_pack("{s:s, s:s, s:s, s:s, s:o, s:{s:o}, s:{s:o}, s:o, s:o}", "type",
                     "machine-learning-model", "bom-ref", model->id, "name", model->name, "version",
                     model->id, "licenses", licences_of(card), "modelCard", "modelParameters",
                     parameters, "pedigree", "ancestors", ancestors_of(reader, card), "components",
                     files_of(reader, pfmt_reader_file, "file"), "properties",
                     properties_of(reader));
}

pfmt_status pfmt_describe_cyclonedx(char **out, pfmt_reader *reader, pfmt_error *error)
{
    const char *hex = strchr(pfmt_reader_model(reader)->id, ':') + 1;
    json_t *card;
    const pfmt_status status = pfmt_model_card_read(&card, reader, error);
    /* Version 8 is the form of UUID whose bits an application chooses. */
    json_t *serial = json_sprintf("urn:uuid:%.8s-%.4s-8%.3s-8%.3s-%.12s", hex, hex + 8, hex + 12,
                                  hex + 15, hex + 18);
    json_t *tools = json_pack("{s:[{s:s, s:s, s:s}]}", "components", "type", "application", "name",
                              "pfmt", "version", PFMT_VERSION);
    json_t *document =
        json_pack("{s:s, s:s, s:o, s:i, s:{s:o, s:o}}", "bomFormat", "CycloneDX", "specVersion",
                  "1.6", "serialNumber", serial, "version", 1, "metadata", "tools", tools,
                  "component", component_of(reader, card));
    *out =
        status == PFMT_OK ? pfmt_json_format(document, JSON_INDENT(2) | JSON_ENSURE_ASCII) : NULL;
    json_decref(document);
    json_decref(card);
    return status != PFMT_OK || *out ? status : pfmt_fail_memory(error);
}
