/*
 * TensorFlow's protocol buffers: SavedModels, meta graphs, frozen graphs, and what Keras adds.
 *
 * Where a file can name code, another file or a pickle, in tf.saved_model.load, import_meta_graph,
 * import_graph_def and TensorFlow Serving (TensorFlow 2.22):
 * - a node's operator, in the graph and in every function: judged by tensorflow_operators.c;
 * - the paths that operators take: followed to their origin by tensorflow_paths.c;
 * - the assets' file names, which are joined to assets/: they must stay in the folder;
 * - variables/variables.index, which must be there, and is audited as the file that it is;
 * - the layers' configs, in keras_metadata.pb or in the object graph: judged as Keras' configs;
 * - an object's identifier or registered name: not read, because it is only looked up among the
 *   classes that the program has registered;
 * - the StableHLO module of XlaCallModule: not read, because it can only compute, and call the
 *   graph's own functions;
 * - a graph in the text format, or in chunks (saved_model.cpb): not read, and so not checked.
 */
#include "model/formats/base/word_list.h"
#include "model/formats/table.h"
#include "model/formats/tensorflow/keras_metadata.h"
#include "model/formats/tensorflow/tensorflow_nodes.h"
#include "model/formats/tensorflow/tensorflow_paths.h"

#define VARIABLES "variables/variables.index"

enum {
    OBJECT_USER = 4,
    USER_METADATA = 3,
};

/* A protocol buffer does not say which message it is. These are the bits of the possible ones. */
enum {
    IS_GRAPH = 1,
    IS_META_GRAPH = 2,
    IS_SAVED_MODEL = 4,
    IS_KERAS_METADATA = 8,
};

typedef struct {
    pfmt_wire wire;
    const pfmt_auditor *auditor;
    pfmt_checkpoint *checkpoint;
    pfmt_name_map settled; /* the operators that are harmless, or have been reported */
    bool needs_variables;
} graph_audit;

static void add_constants(graph_audit *self, const pfmt_tf_node *node)
{
    pfmt_wire *wire = &self->wire;
    PFMT_WIRE_EACH (entry, wire, node->message, PFMT_TF_NODE_ATTRIBUTE) {
        const pfmt_extent value = pfmt_wire_child(wire, entry, PFMT_TF_ENTRY_VALUE);
        const pfmt_extent proto = pfmt_wire_child(wire, value, PFMT_TF_VALUE_TENSOR);
        const pfmt_extent content = pfmt_wire_child(wire, proto, PFMT_TF_TENSOR_CONTENT);
        pfmt_tensor tensor = {node->name};
        if (content.size > 0 && pfmt_tensorflow_describe(&tensor, wire, proto) &&
            pfmt_dtype_is_float(tensor.dtype) && wire->status == PFMT_OK)
            wire->status = pfmt_auditor_add_tensor(self->auditor, self->checkpoint, tensor,
                                                   (pfmt_place){wire->stream.input, content.offset},
                                                   content.size);
    }
}

static void check_operation(graph_audit *self, pfmt_tf_graph *graph, const pfmt_tf_node *node)
{
    if (pfmt_name_map_has(&self->settled, node->operation))
        return;
    const pfmt_tensorflow_effect *effect = pfmt_tensorflow_effect_of(node->operation);
    if (effect ? pfmt_tf_paths_are_harmless(graph, node, effect)
               : pfmt_tf_graph_function(graph, node->operation) != NULL)
        return;
    pfmt_tensorflow_check_operator(self->auditor, node->operation, node->message.offset);
    PFMT_WIRE_TRY(&self->wire,
                  pfmt_name_map_add(&self->settled, node->operation, self->wire.error));
}

/* `meta` is empty for a bare graph. */
static void check_nodes(graph_audit *self, pfmt_tf_graph *graph, pfmt_extent meta,
                        bool is_saved_model)
{
    pfmt_wire *wire = &self->wire;
    const bool restores =
        is_saved_model && pfmt_wire_child(wire, meta, PFMT_TF_META_SAVER).size > 0;
    pfmt_tf_graph_link(graph);
    pfmt_tf_paths_prepare(graph, self->auditor, meta, is_saved_model);
    for (size_t index = 0; index < graph->node_count && wire->status == PFMT_OK; index++) {
        const pfmt_tf_node *node = &graph->nodes[index];
        if (!node->operation)
            continue;
        self->needs_variables |=
            restores && pfmt_word_list_has("VarHandleOp VariableV2 ", node->operation);
        check_operation(self, graph, node);
        add_constants(self, node);
        PFMT_WIRE_TRY(wire, pfmt_job_advance(self->auditor->job, 0, wire->error));
    }
}

/* Before it had keras_metadata.pb, Keras kept each layer's config among the saved objects. */
static void check_layer_configs(graph_audit *self, pfmt_extent objects)
{
    pfmt_wire *wire = &self->wire;
    PFMT_WIRE_EACH (object, wire, objects, PFMT_TF_OBJECTS_NODE)
        PFMT_WIRE_EACH (user, wire, object, OBJECT_USER)
            PFMT_WIRE_EACH (text, wire, user, USER_METADATA)
                if (text.size > 0)
                    wire->status = pfmt_auditor_check_embedded_config(
                        self->auditor, (pfmt_place){wire->stream.input, text.offset}, text.size);
}

static void check_meta_graph(graph_audit *self, pfmt_extent meta, bool is_saved_model)
{
    pfmt_wire *wire = &self->wire;
    pfmt_tf_graph graph = {wire};
    PFMT_WIRE_EACH (part, wire, meta, PFMT_TF_META_GRAPH)
        pfmt_tf_graph_add(&graph, part);
    check_nodes(self, &graph, meta, is_saved_model);
    pfmt_tf_graph_release(&graph);
    PFMT_WIRE_EACH (objects, wire, meta, PFMT_TF_META_OBJECTS)
        check_layer_configs(self, objects);
}

/* Takes the next field that has a length, even if it is cut short. Other bytes end the message. */
static bool next_part(pfmt_field *field, pfmt_wire *wire, pfmt_extent *message)
{
    do {
        if (!pfmt_wire_next(field, wire, message))
            message->size = 0;
        wire->status = pfmt_wire_trouble(wire);
    } while (!field->has_length && message->size > 0);
    return field->has_length;
}

/* Whether the fields with these numbers, each inside the last, lead to a known operator. */
static bool leads_to_operator(pfmt_wire *wire, pfmt_field field, const uint8_t *numbers)
{
    char operation[96] = "";
    if (field.number != *numbers++)
        return false;
    for (pfmt_field inner; *numbers && next_part(&inner, wire, &field.content);)
        if (leads_to_operator(wire, inner, numbers))
            return true;
    if (*numbers || field.content.size >= sizeof operation)
        return false;
    const pfmt_bytes text = pfmt_wire_view(wire, field.content).rest;
    memcpy(operation, text.data, text.size);
    return text.size > 0 && pfmt_tensorflow_knows(operation);
}

#define IN_GRAPH PFMT_TF_GRAPH_NODE, PFMT_TF_NODE_OPERATION
#define IN_FUNCTION \
    PFMT_TF_GRAPH_LIBRARY, PFMT_TF_LIBRARY_FUNCTION, PFMT_TF_FUNCTION_NODE, PFMT_TF_NODE_OPERATION

/* Fields may come in any order. Bytes that are several messages at once are audited as each. */
static unsigned find_messages(pfmt_wire *wire)
{
    static const struct {
        unsigned message;
        uint8_t numbers[7];
    } routes[] = {
        {IS_GRAPH, {IN_GRAPH}},
        {IS_GRAPH, {IN_FUNCTION}},
        {IS_META_GRAPH, {PFMT_TF_META_GRAPH, IN_GRAPH}},
        {IS_META_GRAPH, {PFMT_TF_META_GRAPH, IN_FUNCTION}},
        {IS_SAVED_MODEL, {PFMT_TF_MODEL_META_GRAPH, PFMT_TF_META_GRAPH, IN_GRAPH}},
        {IS_SAVED_MODEL, {PFMT_TF_MODEL_META_GRAPH, PFMT_TF_META_GRAPH, IN_FUNCTION}},
    };
    pfmt_extent rest = pfmt_wire_whole(wire);
    unsigned found = 0;
    for (pfmt_field field; next_part(&field, wire, &rest);) {
        for (size_t index = 0; index < PFMT_COUNT_OF(routes); index++)
            if (!(found & routes[index].message) &&
                leads_to_operator(wire, field, routes[index].numbers))
                found |= routes[index].message;
        found |= pfmt_keras_metadata_has_node(wire, field) ? IS_KERAS_METADATA : 0;
    }
    return found;
}

static pfmt_status audit(const pfmt_auditor *auditor, pfmt_checkpoint *checkpoint)
{
    graph_audit self = {{{auditor->input}, auditor->error}, auditor, checkpoint};
    const pfmt_extent whole = pfmt_wire_whole(&self.wire);
    const unsigned messages = find_messages(&self.wire);
    if (messages & IS_SAVED_MODEL)
        PFMT_WIRE_EACH (meta, &self.wire, whole, PFMT_TF_MODEL_META_GRAPH)
            check_meta_graph(&self, meta, true);
    if (messages & IS_META_GRAPH)
        check_meta_graph(&self, whole, false);
    if (messages & IS_GRAPH) {
        pfmt_tf_graph graph = {&self.wire};
        pfmt_tf_graph_add(&graph, whole);
        check_nodes(&self, &graph, (pfmt_extent){0, 0}, false);
        pfmt_tf_graph_release(&graph);
    }
    if (messages & IS_KERAS_METADATA)
        pfmt_keras_metadata_check(&self.wire, auditor);
    pfmt_name_map_release(&self.settled);
    PFMT_TRY(self.wire.status);
    const pfmt_input *index;
    return self.needs_variables
               ? pfmt_auditor_hold_companion(&index, auditor, checkpoint, VARIABLES)
               : PFMT_OK;
}

static pfmt_status detect(bool *matches, const pfmt_candidate *file, pfmt_error *error)
{
    pfmt_wire wire = {{file->input}, error};
    *matches = find_messages(&wire) != 0;
    return wire.status;
}

/* A file with further fields is left to ONNX or Core ML, and `find` still takes it. */
static pfmt_status detect_saved_model(bool *matches, const pfmt_candidate *file, pfmt_error *error)
{
    pfmt_wire wire = {{file->input}, error};
    pfmt_extent rest = pfmt_wire_whole(&wire);
    *matches = false;
    for (pfmt_field field; next_part(&field, &wire, &rest);)
        if (field.number > PFMT_TF_MODEL_META_GRAPH)
            return PFMT_OK;
    PFMT_TRY(wire.status);
    return detect(matches, file, error);
}

/* Parsers pass over fields that they do not know, and those can spell another format's start. */
static pfmt_status find(pfmt_extent *found, const pfmt_input *input, pfmt_error *error)
{
    const pfmt_format *start;
    bool is_taken = false, matches = false;
    PFMT_TRY(pfmt_format_by_signature(&start, input, error));
    if (start == pfmt_format_saved_model.base)
        PFMT_TRY(detect_saved_model(&is_taken, &(pfmt_candidate){input}, error));
    if (!is_taken)
        PFMT_TRY(detect(&matches, &(pfmt_candidate){input}, error));
    *found = (pfmt_extent){0, matches ? input->size : 0};
    return PFMT_OK;
}

/* A SavedModel usually starts with its version, as an ONNX model does. */
const pfmt_format pfmt_format_saved_model = {
    .name = "tensorflow",
    .content = PFMT_HOLDS_TENSORS,
    .detect = detect_saved_model,
    .base = &pfmt_format_onnx,
    .audit = audit,
};

const pfmt_format pfmt_format_tensorflow_graph = {
    .name = "tensorflow",
    .content = PFMT_HOLDS_TENSORS,
    .names = PFMT_NAMES(
        {"*model*.pb", PFMT_NAME_MODEL}, {"*graph*.pb", PFMT_NAME_MODEL},
        {"keras_metadata.pb", PFMT_NAME_MODEL}, {"saved_model.cpb", PFMT_NAME_MODEL},
        /* Hashes, stack traces, a server's settings, sample requests, and TF Hub's version. */
        {"fingerprint.pb", PFMT_NAME_NO_MODEL}, {"saved_model_debug_info.pb", PFMT_NAME_NO_MODEL},
        {"saved_model_config.pb", PFMT_NAME_NO_MODEL},
        {"tf_serving_warmup_requests", PFMT_NAME_NO_MODEL},
        {"tfhub_module.pb", PFMT_NAME_NO_MODEL}),
    .detect = detect,
    .find = find,
    .audit = audit,
};
