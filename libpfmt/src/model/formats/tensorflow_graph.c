/* TensorFlow's protocol buffers: SavedModels, frozen graphs and meta graphs, and what Keras adds.
 */
#include "model/formats/table.h"
#include "model/formats/tensorflow.h"
#include "model/formats/word_list.h"

#define MAX_FINGERPRINT_SIZE 256
#define VARIABLES "variables/variables.index"

/* Field numbers from TensorFlow's .proto files. */
enum {
    MODEL_META_GRAPH = 2,
    META_INFO = 1,
    META_GRAPH = 2,
    META_OBJECTS = 7,
    OBJECTS_NODE = 1,
    OBJECT_USER = 4,
    USER_METADATA = 3,
    GRAPH_NODE = 1,
    GRAPH_LIBRARY = 2,
    LIBRARY_FUNCTION = 1,
    FUNCTION_NODE = 3,
    NODE_NAME = 1,
    NODE_OPERATOR = 2,
    NODE_ATTRIBUTE = 5,
    ENTRY_KEY = 1,
    ENTRY_VALUE = 2,
    VALUE_STRING = 2,
    VALUE_TENSOR = 8,
    TENSOR_CONTENT = 4,
    KERAS_NODE = 1,
    KERAS_IDENTIFIER = 4,
    KERAS_METADATA = 5,
    FINGERPRINT_LAST = 8,
};

typedef struct {
    pfmt_wire wire;
    const pfmt_auditor *auditor;
    pfmt_checkpoint *checkpoint;
    bool has_variables;
} graph_audit;

static void check_attribute(graph_audit *self, pfmt_extent entry, const char *node)
{
    pfmt_wire *wire = &self->wire;
    const pfmt_extent value = pfmt_wire_child(wire, entry, ENTRY_VALUE);
    const pfmt_extent proto = pfmt_wire_child(wire, value, VALUE_TENSOR);
    const pfmt_extent content = pfmt_wire_child(wire, proto, TENSOR_CONTENT);
    pfmt_tensor tensor = {node};
    if (content.size > 0 && pfmt_tensorflow_describe(&tensor, wire, proto) &&
        pfmt_dtype_is_float(tensor.dtype) && wire->status == PFMT_OK)
        wire->status =
            pfmt_auditor_add_tensor(self->auditor, self->checkpoint, tensor,
                                    (pfmt_place){wire->stream.input, content.offset}, content.size);
    if (strcmp(pfmt_wire_string(wire, entry, ENTRY_KEY).text, "output_stream") == 0 &&
        strstr(pfmt_wire_string(wire, value, VALUE_STRING).text, "://"))
        pfmt_auditor_add_finding(self->auditor, PFMT_RULE_DANGEROUS_OPERATOR,
                                 PFMT_AT_BYTE(entry.offset), "the node \"%s\" prints into a file",
                                 node);
}

static void check_node(graph_audit *self, pfmt_extent node)
{
    pfmt_wire *wire = &self->wire;
    const pfmt_wire_name operation = pfmt_wire_string(wire, node, NODE_OPERATOR);
    const pfmt_wire_name name = pfmt_wire_string(wire, node, NODE_NAME);
    self->has_variables |=
        !strcmp(operation.text, "VarHandleOp") || !strcmp(operation.text, "VariableV2");
    pfmt_tensorflow_check_operator(self->auditor, operation.text, node.offset);
    PFMT_WIRE_EACH (entry, wire, node, NODE_ATTRIBUTE)
        check_attribute(self, entry, name.text);
}

static void check_graph(graph_audit *self, pfmt_extent graph)
{
    pfmt_wire *wire = &self->wire;
    PFMT_WIRE_EACH (node, wire, graph, GRAPH_NODE)
        check_node(self, node);
    PFMT_WIRE_EACH (library, wire, graph, GRAPH_LIBRARY) {
        PFMT_WIRE_EACH (function, wire, library, LIBRARY_FUNCTION) {
            /* Read as a meta graph, the same bytes would make this function a node. */
            pfmt_tensorflow_check_operator(self->auditor,
                                           pfmt_wire_string(wire, function, NODE_OPERATOR).text,
                                           function.offset);
            PFMT_WIRE_EACH (node, wire, function, FUNCTION_NODE)
                check_node(self, node);
        }
    }
}

/* Keras keeps each layer's config as JSON, and a Lambda's bytecode with it. */
static void check_layer_configs(pfmt_wire *wire, const pfmt_auditor *auditor, pfmt_extent message,
                                uint32_t number)
{
    PFMT_WIRE_EACH (text, wire, message, number)
        if (text.size > 0)
            wire->status = pfmt_auditor_check_embedded_config(
                auditor, (pfmt_place){auditor->input, text.offset}, text.size);
}

static void check_meta_graph(graph_audit *self, pfmt_extent meta)
{
    pfmt_wire *wire = &self->wire;
    PFMT_WIRE_EACH (graph, wire, meta, META_GRAPH)
        check_graph(self, graph);
    PFMT_WIRE_EACH (objects, wire, meta, META_OBJECTS)
        PFMT_WIRE_EACH (object, wire, objects, OBJECTS_NODE)
            PFMT_WIRE_EACH (user, wire, object, OBJECT_USER)
                check_layer_configs(wire, self->auditor, user, USER_METADATA);
}

static bool is_node(pfmt_wire *wire, pfmt_extent message)
{
    pfmt_field name, operation;
    if (!pfmt_wire_next(&name, wire, &message) || name.number != NODE_NAME ||
        !pfmt_wire_next(&operation, wire, &message) || operation.number != NODE_OPERATOR)
        return false;
    const pfmt_extent both = {name.content.offset + name.content.size,
                              pfmt_extent_end(operation.content) - pfmt_extent_end(name.content)};
    const pfmt_wire_name found = pfmt_wire_string(wire, both, NODE_OPERATOR);
    return *found.text && !found.text[strspn(found.text, PFMT_IDENTIFIER_LETTERS ">")];
}

/* These look only at the start of a message, and so also know one that is cut short. */
static bool starts_graph(pfmt_wire *wire, pfmt_extent message)
{
    pfmt_field first;
    pfmt_wire_next(&first, wire, &message);
    wire->status = pfmt_wire_trouble(wire);
    return first.number == GRAPH_NODE && first.has_length && is_node(wire, first.content);
}

static bool starts_meta_graph(pfmt_wire *wire, pfmt_extent message)
{
    pfmt_field field;
    wire->status = pfmt_wire_trouble(wire);
    while (pfmt_wire_next(&field, wire, &message) && field.number == META_INFO)
        continue;
    wire->status = pfmt_wire_trouble(wire);
    return field.number == META_GRAPH && field.has_length && starts_graph(wire, field.content);
}

static pfmt_status detect_graph(bool *matches, const pfmt_input *input,
                                const pfmt_text_summary *text, pfmt_error *error)
{
    pfmt_wire wire = {{input}, error};
    *matches = !text->is_text && (starts_graph(&wire, pfmt_wire_whole(&wire)) ||
                                  starts_meta_graph(&wire, pfmt_wire_whole(&wire)));
    return pfmt_wire_trouble(&wire);
}

static pfmt_status audit_graph(const pfmt_auditor *auditor, pfmt_checkpoint *checkpoint)
{
    graph_audit self = {{{auditor->input}, auditor->error}, auditor, checkpoint};
    const pfmt_extent whole = pfmt_wire_whole(&self.wire);
    const bool is_graph = starts_graph(&self.wire, whole);
    self.wire.status = pfmt_wire_trouble(&self.wire);
    if (is_graph)
        check_graph(&self, whole);
    else
        check_meta_graph(&self, whole);
    return self.wire.status;
}

/* A SavedModel starts as an ONNX model does, but its second field is no producer's name. */
static pfmt_status detect_saved_model(bool *matches, const pfmt_input *input,
                                      const pfmt_text_summary *text, pfmt_error *error)
{
    (void)text;
    pfmt_wire wire = {{input}, error};
    pfmt_extent rest = pfmt_wire_whole(&wire);
    *matches = false;
    for (bool has_more = true; has_more && !*matches;) {
        pfmt_field field;
        has_more = pfmt_wire_next(&field, &wire, &rest);
        PFMT_TRY(pfmt_wire_trouble(&wire));
        wire.status = PFMT_OK;
        for (pfmt_field inner = {1}; field.number == MODEL_META_GRAPH && inner.number &&
                                     !*matches && wire.status == PFMT_OK;) {
            pfmt_wire_next(&inner, &wire, &field.content);
            *matches = inner.number == META_GRAPH && inner.has_length;
        }
        wire.status = pfmt_wire_trouble(&wire);
    }
    return wire.status;
}

static pfmt_status audit_saved_model(const pfmt_auditor *auditor, pfmt_checkpoint *checkpoint)
{
    graph_audit self = {{{auditor->input}, auditor->error}, auditor, checkpoint};
    PFMT_WIRE_EACH (meta, &self.wire, pfmt_wire_whole(&self.wire), MODEL_META_GRAPH)
        check_meta_graph(&self, meta);
    const pfmt_input *index;
    PFMT_TRY(self.wire.status);
    return self.has_variables ? pfmt_auditor_hold_companion(&index, auditor, checkpoint, VARIABLES)
                              : PFMT_OK;
}

static pfmt_status detect_keras_metadata(bool *matches, const pfmt_input *input,
                                         const pfmt_text_summary *text, pfmt_error *error)
{
    (void)text;
    pfmt_wire wire = {{input}, error};
    pfmt_extent rest = pfmt_wire_whole(&wire);
    pfmt_field first;
    *matches = pfmt_wire_next(&first, &wire, &rest) && first.number == KERAS_NODE &&
               pfmt_wire_string(&wire, first.content, KERAS_IDENTIFIER).text[0] == '_' &&
               pfmt_wire_string(&wire, first.content, KERAS_METADATA).text[0] == '{';
    return pfmt_wire_trouble(&wire);
}

static pfmt_status audit_keras_metadata(const pfmt_auditor *auditor, pfmt_checkpoint *checkpoint)
{
    (void)checkpoint;
    pfmt_wire wire = {{auditor->input}, auditor->error};
    PFMT_WIRE_EACH (node, &wire, pfmt_wire_whole(&wire), KERAS_NODE)
        check_layer_configs(&wire, auditor, node, KERAS_METADATA);
    return wire.status;
}

/* A SavedModel's fingerprint is a few hashes, in fields that are numbered from 1. */
static pfmt_status detect_fingerprint(bool *matches, const pfmt_input *input,
                                      const pfmt_text_summary *text, pfmt_error *error)
{
    (void)text;
    pfmt_wire wire = {{input}, error};
    pfmt_extent rest = pfmt_wire_whole(&wire);
    pfmt_field field;
    uint32_t count = 0;
    while (input->size <= MAX_FINGERPRINT_SIZE && pfmt_wire_next(&field, &wire, &rest) &&
           field.number <= FINGERPRINT_LAST && (count > 0 || field.value > UINT32_MAX))
        count++;
    *matches = count >= 3 && rest.size == 0 && field.number == 0;
    return pfmt_wire_trouble(&wire);
}

static const pfmt_name_pattern graph_names[] = {{"*model*.pb", PFMT_NAME_MODEL},
                                                {"*graph*.pb", PFMT_NAME_MODEL},
                                                {"keras_metadata.pb", PFMT_NAME_MODEL},
                                                {0}};

const pfmt_format pfmt_format_saved_model = {
    .name = "tensorflow",
    .content = PFMT_HOLDS_TENSORS,
    .detect = detect_saved_model,
    .base = &pfmt_format_onnx,
    .audit = audit_saved_model,
};

const pfmt_format pfmt_format_tensorflow_graph = {
    .name = "tensorflow",
    .content = PFMT_HOLDS_TENSORS,
    .names = graph_names,
    .detect = detect_graph,
    .audit = audit_graph,
};

const pfmt_format pfmt_format_keras_metadata = {
    .name = "tensorflow",
    .content = PFMT_HOLDS_TENSORS,
    .detect = detect_keras_metadata,
    .audit = audit_keras_metadata,
};

const pfmt_format pfmt_format_fingerprint = {
    .name = "media",
    .content = PFMT_HOLDS_NO_WEIGHTS,
    .detect = detect_fingerprint,
};
