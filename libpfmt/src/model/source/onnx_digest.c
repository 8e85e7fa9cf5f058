#include "model/source/onnx_digest.h"

#include "core/base/path.h"
#include "model/formats/base/properties.h"
#include "model/formats/base/word_list.h"

#include <onnx.pb-c.h>

typedef struct {
    const pfmt_source *source;
    pfmt_name_map listed; /* the names of the checkpoint's tensors */
    pfmt_onnx_scope scope;
    pfmt_sha256 hash;
    pfmt_job *job;
    pfmt_error *error;
} digester;

static pfmt_status add_message(digester *self, const ProtobufCMessage *message);

static void add_number(digester *self, uint64_t number)
{
    pfmt_sha256_update(&self->hash, (pfmt_bytes){(const uint8_t *)&number, sizeof number});
}

static void add_bytes(digester *self, pfmt_bytes bytes)
{
    add_number(self, bytes.size);
    if (bytes.size > 0)
        pfmt_sha256_update(&self->hash, bytes);
}

static bool is_left_out(const digester *self, const ProtobufCMessage *message, const char *field)
{
    if (pfmt_word_list_has("raw_data external_data data_location ", field))
        return true;
    if (self->scope == PFMT_ONNX_WITH_NOTES)
        return false;
    return pfmt_word_list_has("doc_string metadata_props producer_name producer_version "
                              "model_version ir_version value_info ",
                              field) ||
           (strcmp(field, "name") == 0 && (message->descriptor == &onnx__node_proto__descriptor ||
                                           message->descriptor == &onnx__graph_proto__descriptor));
}

static bool is_listed(const digester *self, const ProtobufCMessage *parent,
                      const ProtobufCMessage *message)
{
    if (parent != &self->source->onnx.model->graph->base)
        return false;
    if (message->descriptor == &onnx__tensor_proto__descriptor)
        return pfmt_name_map_has(&self->listed, ((const Onnx__TensorProto *)message)->name);
    const Onnx__NodeProto *node = (const Onnx__NodeProto *)message;
    return message->descriptor == &onnx__node_proto__descriptor && pfmt_onnx_constant(node) &&
           pfmt_name_map_has(&self->listed, node->output[0]);
}

static pfmt_status add_data(digester *self, const Onnx__TensorProto *proto)
{
    const char *location = pfmt_onnx_location(proto);
    char name[PFMT_MAX_PATH_SIZE + 1];
    pfmt_digest digest;
    pfmt_extent extent;
    if (location) {
        PFMT_TRY(pfmt_path_resolve(name, self->source->weights, location, self->error));
        const pfmt_input *file = pfmt_tree_find(&self->source->tree, name)->held;
        PFMT_TRY(pfmt_onnx_find_external(&extent, proto, file, self->error));
        PFMT_TRY(pfmt_sha256_input(&digest, file, extent, self->job, self->error));
    } else {
        const pfmt_bytes data = {proto->raw_data.len ? proto->raw_data.data : (const uint8_t *)"",
                                 proto->raw_data.len};
        PFMT_TRY(pfmt_sha256_bytes(&digest, data, self->error));
    }
    add_bytes(self, (pfmt_bytes){digest.bytes, sizeof digest});
    return PFMT_OK;
}

static size_t size_of(ProtobufCType type)
{
    switch (type) {
    case PROTOBUF_C_TYPE_BYTES:
        return sizeof(ProtobufCBinaryData);
    case PROTOBUF_C_TYPE_STRING:
    case PROTOBUF_C_TYPE_MESSAGE:
        return sizeof(void *);
    case PROTOBUF_C_TYPE_INT64:
    case PROTOBUF_C_TYPE_UINT64:
    case PROTOBUF_C_TYPE_DOUBLE:
        return sizeof(uint64_t);
    default:
        return sizeof(uint32_t);
    }
}

/* An absent scalar or string field is hashed as its default value. */
static pfmt_status add_value(digester *self, const ProtobufCMessage *parent,
                             const ProtobufCFieldDescriptor *field, const void *value)
{
    const void *pointer = size_of(field->type) == sizeof(void *) ? *(void *const *)value : NULL;
    const ProtobufCBinaryData *bytes = value;
    if (field->type == PROTOBUF_C_TYPE_MESSAGE && (!pointer || is_listed(self, parent, pointer)))
        return PFMT_OK;
    add_number(self, field->id);
    if (field->type == PROTOBUF_C_TYPE_MESSAGE)
        return add_message(self, pointer);
    add_bytes(self, field->type == PROTOBUF_C_TYPE_STRING ? pfmt_bytes_of(pointer ? pointer : "")
                    : field->type == PROTOBUF_C_TYPE_BYTES
                        ? (pfmt_bytes){bytes->data, bytes->len}
                        : (pfmt_bytes){value, size_of(field->type)});
    return PFMT_OK;
}

/* The recursion is safe because the parser limits the nesting depth. */
static pfmt_status add_message(digester *self, const ProtobufCMessage *message)
{
    for (unsigned index = 0; index < message->descriptor->n_fields; index++) {
        const ProtobufCFieldDescriptor *field = &message->descriptor->fields[index];
        const void *member = (const uint8_t *)message + field->offset;
        const void *quantifier = (const uint8_t *)message + field->quantifier_offset;
        if (is_left_out(self, message, field->name) ||
            (field->flags & PROTOBUF_C_FIELD_FLAG_ONEOF &&
             *(const uint32_t *)quantifier != field->id))
            continue;
        const bool is_repeated = field->label == PROTOBUF_C_LABEL_REPEATED;
        const uint8_t *values = is_repeated ? *(void *const *)member : member;
        for (size_t at = 0; at < (is_repeated ? *(const size_t *)quantifier : 1); at++)
            PFMT_TRY(add_value(self, message, field, values + at * size_of(field->type)));
    }
    if (message->descriptor == &onnx__tensor_proto__descriptor)
        PFMT_TRY(add_data(self, (const Onnx__TensorProto *)message));
    add_number(self, 0); /* no field has this number, so it marks the end */
    return PFMT_OK;
}

pfmt_status pfmt_onnx_digest(pfmt_digest *digest, const pfmt_source *source, pfmt_onnx_scope scope,
                             pfmt_job *job, pfmt_error *error)
{
    digester self = {source, .scope = scope, .job = job, error};
    pfmt_status status = PFMT_OK;
    for (size_t index = 0; status == PFMT_OK && index < source->checkpoint.count; index++)
        status = pfmt_name_map_add(&self.listed, source->checkpoint.tensors[index].name, error);
    if (status == PFMT_OK)
        status = add_message(&self, &source->onnx.model->base);
    if (status == PFMT_OK)
        status = pfmt_sha256_finish(&self.hash, digest, error);
    pfmt_sha256_discard(&self.hash);
    pfmt_name_map_release(&self.listed);
    return status;
}

static pfmt_status add_text(json_t *properties, const char *name, const char *text,
                            pfmt_error *error)
{
    return pfmt_properties_add(properties, pfmt_bytes_of(name ? name : ""),
                               pfmt_property_of_bytes(pfmt_bytes_of(text ? text : "")), error);
}

pfmt_status pfmt_onnx_add_properties(json_t *properties, const pfmt_source *source,
                                     pfmt_error *error)
{
    const Onnx__ModelProto *model = source->onnx.model;
    const char *const texts[][2] = {{"(producer_name)", model->producer_name},
                                    {"(producer_version)", model->producer_version},
                                    {"(doc_string)", model->doc_string}};
    for (size_t index = 0; index < PFMT_COUNT_OF(texts); index++)
        if (texts[index][1] && *texts[index][1])
            PFMT_TRY(add_text(properties, texts[index][0], texts[index][1], error));
    for (size_t index = 0; index < model->n_metadata_props; index++)
        PFMT_TRY(add_text(properties, model->metadata_props[index]->key,
                          model->metadata_props[index]->value, error));
    return PFMT_OK;
}
