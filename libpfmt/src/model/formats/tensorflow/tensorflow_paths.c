#include "model/formats/tensorflow/tensorflow_paths.h"

#include "core/base/path.h"
#include "model/formats/base/word_list.h"

#define MAX_DEPTH 200

enum {
    META_COLLECTION = 4,
    META_SIGNATURE = 5,
    META_ASSET = 6,
    SAVER_FILENAME = 1,
    SAVER_SAVE = 2,
    SAVER_RESTORE = 3,
    COLLECTION_NODES = 1,
    COLLECTION_MESSAGES = 5,
    LIST_ITEM = 1,
    ANY_CONTENT = 2,
    SIGNATURE_INPUT = 1,
    SIGNATURE_OUTPUT = 2,
    INFO_NAME = 1,
    INFO_SPARSE = 4,
    INFO_COMPOSITE = 5,
    SPARSE_LAST_NAME = 3,
    COMPOSITE_PART = 2,
    ASSET_INFO = 1,
    ASSET_FILE = 2,
    OBJECTS_FUNCTION = 2,
    OBJECT_FIRST_KIND = 4,
    OBJECT_ASSET = 5,
    OBJECT_LAST_KIND = 10,
    OBJECT_CAPTURED_TENSOR = 12,
    FUNCTION_CAPTURES = 2,
    TENSOR_STRING = 8,
};

/* The marks of a node in the main graph. */
enum {
    FED_ASSET = 1,
    FED_CHECKPOINT = 2,
    FED_BY_CALLER = 4,
    RUN_TO_SERVE = 8,
    RUN_TO_INITIALIZE = 16,
    RUN_TO_RESTORE = 32,
    RUN_TO_SAVE = 64,
    RUN = RUN_TO_SERVE | RUN_TO_INITIALIZE | RUN_TO_RESTORE | RUN_TO_SAVE,
    HAS_SAVER = 128,   /* the graph says which nodes a loader runs */
    IS_ESCAPING = 256, /* a variable that something other than its one assignment may change */
};

static bool is(const pfmt_tf_node *node, const char *operations)
{
    return node && node->operation && pfmt_word_list_has(operations, node->operation);
}

/* A node that is run makes all its inputs run. */
static void mark(pfmt_tf_graph *graph, pfmt_extent name, unsigned marks)
{
    pfmt_tf_node *waiting = pfmt_tf_graph_node(graph, PFMT_NONE, pfmt_tf_graph_text(graph, name));
    if (!waiting || waiting->marks & marks)
        return;
    waiting->marks |= marks;
    waiting->next_to_visit = NULL;
    while (waiting && marks & RUN) {
        const pfmt_tf_node *node = waiting;
        waiting = node->next_to_visit;
        for (size_t index = 0; index < node->input_count; index++) {
            pfmt_tf_node *input = pfmt_tf_graph_node(graph, PFMT_NONE, node->inputs[index]);
            if (input && !(input->marks & marks)) {
                input->marks |= marks;
                input->next_to_visit = waiting;
                waiting = input;
            }
        }
    }
}

static void mark_each(pfmt_tf_graph *graph, pfmt_extent message, uint32_t number, unsigned marks)
{
    PFMT_WIRE_EACH (name, graph->wire, message, number)
        mark(graph, name, marks);
}

static void mark_tensor(pfmt_tf_graph *graph, pfmt_extent info, unsigned marks, unsigned depth)
{
    pfmt_wire *wire = graph->wire;
    if (!pfmt_wire_may_descend(wire, depth))
        return;
    mark_each(graph, info, INFO_NAME, marks);
    PFMT_WIRE_EACH (sparse, wire, info, INFO_SPARSE)
        for (uint32_t number = 1; number <= SPARSE_LAST_NAME; number++)
            mark_each(graph, sparse, number, marks);
    PFMT_WIRE_EACH (composite, wire, info, INFO_COMPOSITE)
        PFMT_WIRE_EACH (part, wire, composite, COMPOSITE_PART)
            mark_tensor(graph, part, marks, depth + 1);
}

static void mark_tensors(pfmt_tf_graph *graph, pfmt_extent signature, uint32_t number,
                         unsigned marks)
{
    PFMT_WIRE_EACH (entry, graph->wire, signature, number)
        PFMT_WIRE_EACH (info, graph->wire, entry, PFMT_TF_ENTRY_VALUE)
            mark_tensor(graph, info, marks, 0);
}

static void mark_signatures(pfmt_tf_graph *graph, pfmt_extent meta)
{
    static const char *const initializers[] = {"saved_model_main_op", "legacy_init_op",
                                               "serving_init_op"};
    pfmt_wire *wire = graph->wire;
    PFMT_WIRE_EACH (entry, wire, meta, META_SIGNATURE) {
        const bool initializes = pfmt_tf_has_key(wire, entry, "__saved_model_init_op");
        PFMT_WIRE_EACH (signature, wire, entry, PFMT_TF_ENTRY_VALUE) {
            mark_tensors(graph, signature, SIGNATURE_INPUT, FED_BY_CALLER);
            mark_tensors(graph, signature, SIGNATURE_OUTPUT,
                         initializes ? RUN_TO_INITIALIZE : RUN_TO_SERVE);
        }
    }
    for (size_t index = 0; index < PFMT_COUNT_OF(initializers); index++)
        PFMT_TF_EACH_VALUE (collection, wire, meta, META_COLLECTION, initializers[index])
            PFMT_WIRE_EACH (names, wire, collection, COLLECTION_NODES)
                mark_each(graph, names, LIST_ITEM, RUN_TO_INITIALIZE);
}

static void mark_saver(pfmt_tf_graph *graph, pfmt_extent meta)
{
    const pfmt_extent last = pfmt_wire_child(graph->wire, meta, PFMT_TF_META_SAVER);
    mark(graph, pfmt_wire_child(graph->wire, last, SAVER_FILENAME), FED_CHECKPOINT);
    PFMT_WIRE_EACH (saver, graph->wire, meta, PFMT_TF_META_SAVER) {
        mark_each(graph, saver, SAVER_SAVE, RUN_TO_SAVE);
        mark_each(graph, saver, SAVER_RESTORE, RUN_TO_RESTORE);
    }
    for (size_t index = 0; last.size > 0 && index < graph->node_count; index++)
        graph->nodes[index].marks |= graph->nodes[index].function == PFMT_NONE ? HAS_SAVER : 0;
}

static void check_asset(pfmt_tf_graph *graph, const pfmt_auditor *auditor, pfmt_extent asset,
                        bool is_fed)
{
    pfmt_wire *wire = graph->wire;
    char resolved[PFMT_MAX_PATH_SIZE + 1];
    const char *file = pfmt_tf_graph_text(graph, pfmt_wire_child(wire, asset, ASSET_FILE));
    if (*file && pfmt_path_resolve(resolved, "assets/", file, NULL) != PFMT_OK)
        pfmt_auditor_add_finding(auditor, PFMT_RULE_OUTSIDE_PATH, PFMT_AT_BYTE(asset.offset),
                                 "its asset \"%.200s\" lies outside the model's folder", file);
    if (is_fed)
        mark(graph, pfmt_wire_child(wire, pfmt_wire_child(wire, asset, ASSET_INFO), INFO_NAME),
             FED_ASSET);
}

/* TensorFlow 1 lists the assets in a collection, which loaders read only if there is no list. */
static void check_assets(pfmt_tf_graph *graph, const pfmt_auditor *auditor, pfmt_extent meta,
                         bool is_saved_model)
{
    pfmt_wire *wire = graph->wire;
    pfmt_extent fed = {0};
    bool has_list = false;
    PFMT_WIRE_EACH (asset, wire, meta, META_ASSET) {
        has_list = true;
        check_asset(graph, auditor, asset, is_saved_model);
    }
    PFMT_WIRE_EACH (entry, wire, meta, META_COLLECTION)
        if (pfmt_tf_has_key(wire, entry, is_saved_model ? "saved_model_assets" : "serving_assets"))
            fed = entry;
    PFMT_WIRE_EACH (collection, wire, fed, PFMT_TF_ENTRY_VALUE)
        PFMT_WIRE_EACH (messages, wire, collection, COLLECTION_MESSAGES)
            PFMT_WIRE_EACH (any, wire, messages, LIST_ITEM)
                check_asset(graph, auditor, pfmt_wire_child(wire, any, ANY_CONTENT), !has_list);
}

/* Two handles with one name are one variable. */
static void find_shared_variables(pfmt_tf_graph *graph)
{
    pfmt_wire *wire = graph->wire;
    pfmt_name_map handles = {0};
    for (size_t index = 0; index < graph->node_count && wire->status == PFMT_OK; index++) {
        pfmt_tf_node *node = &graph->nodes[index];
        const char *name = "";
        if (!is(node, "VarHandleOp "))
            continue;
        PFMT_TF_EACH_VALUE (value, wire, node->message, PFMT_TF_NODE_ATTRIBUTE, "shared_name")
            name = pfmt_tf_graph_text(graph, pfmt_wire_child(wire, value, PFMT_TF_VALUE_STRING));
        name = *name ? name : node->name;
        if (pfmt_name_map_has(&handles, name)) {
            graph->nodes[pfmt_name_map_get(&handles, name)].marks |= IS_ESCAPING;
            node->marks |= IS_ESCAPING;
        }
        PFMT_WIRE_TRY(wire, pfmt_name_map_set(&handles, name, index, wire->error));
    }
    pfmt_name_map_release(&handles);
}

/* TensorFlow 2 keeps each asset's path in a variable, which it assigns once. */
static void find_assignments(pfmt_tf_graph *graph)
{
    for (size_t index = 0; index < graph->node_count; index++) {
        pfmt_tf_node *user = &graph->nodes[index];
        if (user->function != PFMT_NONE || is(user, "ReadVariableOp VarIsInitializedOp "))
            continue;
        for (size_t position = 0; position < user->input_count; position++) {
            pfmt_tf_node *input = pfmt_tf_graph_input(graph, user, position);
            if (input && position == 0 && !input->assignment && is(user, "AssignVariableOp "))
                input->assignment = user;
            else if (input)
                input->marks |= IS_ESCAPING;
        }
    }
}

static bool is_asset_object(pfmt_wire *wire, pfmt_extent object)
{
    bool is_asset = false;
    for (pfmt_field field; pfmt_wire_next(&field, wire, &object);)
        if (field.has_length &&
            ((field.number >= OBJECT_FIRST_KIND && field.number <= OBJECT_LAST_KIND) ||
             field.number == OBJECT_CAPTURED_TENSOR))
            is_asset = field.number == OBJECT_ASSET;
    return is_asset;
}

typedef struct {
    uint8_t *origins;
    size_t count;
} origin_list;

static void append(origin_list *list, pfmt_wire *wire, unsigned origins)
{
    PFMT_WIRE_TRY(wire, PFMT_PUSH(list->origins, list->count, wire->error, (uint8_t)origins));
}

static void append_object(origin_list *list, pfmt_wire *wire, origin_list objects, uint64_t number)
{
    append(list, wire, number < objects.count ? objects.origins[number] : PFMT_TF_ANY_PATH);
}

static void list_captures(origin_list *list, pfmt_wire *wire, origin_list objects,
                          pfmt_extent function)
{
    for (pfmt_field field; pfmt_wire_next(&field, wire, &function);) {
        if (field.number == FUNCTION_CAPTURES && !field.has_length && field.content.size == 0)
            append_object(list, wire, objects, field.value);
        if (field.number != FUNCTION_CAPTURES || !field.has_length)
            continue;
        pfmt_cursor packed;
        for (uint64_t offset = field.content.offset;
             offset < pfmt_extent_end(field.content) && wire->status == PFMT_OK &&
             (wire->status = pfmt_stream_view(&packed, &wire->stream, offset, wire->error)) ==
                 PFMT_OK;
             offset = pfmt_stream_offset(&wire->stream, &packed))
            append_object(list, wire, objects, pfmt_protobuf_varint(&packed));
    }
}

/* tf.saved_model.load gives a function its captured objects as its last arguments. */
static void bind_captures(pfmt_tf_graph *graph, origin_list objects, pfmt_extent entry)
{
    pfmt_wire *wire = graph->wire;
    pfmt_tf_function *function = pfmt_tf_graph_function(
        graph, pfmt_tf_graph_text(graph, pfmt_wire_child(wire, entry, PFMT_TF_ENTRY_KEY)));
    if (!function || (function->has_other_callers |= function->has_captures))
        return;
    origin_list captures = {0};
    PFMT_WIRE_EACH (value, wire, entry, PFMT_TF_ENTRY_VALUE)
        list_captures(&captures, wire, objects, value);
    function->has_captures = true;
    pfmt_tf_node *arguments = graph->nodes + function->first_argument;
    for (size_t back = 1; back <= pfmt_min(function->argument_count, captures.count); back++)
        if (captures.origins[captures.count - back] == PFMT_TF_ASSET)
            arguments[function->argument_count - back].marks |= FED_ASSET;
    free(captures.origins);
}

static void bind_objects(pfmt_tf_graph *graph, pfmt_extent meta)
{
    pfmt_wire *wire = graph->wire;
    origin_list objects = {0};
    PFMT_WIRE_EACH (part, wire, meta, PFMT_TF_META_OBJECTS)
        PFMT_WIRE_EACH (object, wire, part, PFMT_TF_OBJECTS_NODE)
            append(&objects, wire,
                   is_asset_object(wire, object) ? PFMT_TF_ASSET : PFMT_TF_ANY_PATH);
    PFMT_WIRE_EACH (part, wire, meta, PFMT_TF_META_OBJECTS)
        PFMT_WIRE_EACH (entry, wire, part, OBJECTS_FUNCTION)
            bind_captures(graph, objects, entry);
    free(objects.origins);
}

void pfmt_tf_paths_prepare(pfmt_tf_graph *graph, const pfmt_auditor *auditor, pfmt_extent meta,
                           bool is_saved_model)
{
    if (graph->wire->status != PFMT_OK)
        return;
    mark_signatures(graph, meta);
    mark_saver(graph, meta);
    check_assets(graph, auditor, meta, is_saved_model);
    find_shared_variables(graph);
    find_assignments(graph);
    bind_objects(graph, meta);
}

/* Whether a string attribute is empty or matches a pattern, whichever of its values counts. */
static bool has_only(pfmt_wire *wire, const pfmt_tf_node *node, const char *key,
                     const char *patterns)
{
    PFMT_TF_EACH_VALUE (value, wire, node->message, PFMT_TF_NODE_ATTRIBUTE, key) {
        if (pfmt_wire_child(wire, value, PFMT_TF_VALUE_PLACEHOLDER).size > 0 ||
            (pfmt_wire_child(wire, value, PFMT_TF_VALUE_STRING).size > 0 &&
             !pfmt_word_list_has(patterns,
                                 pfmt_wire_string(wire, value, PFMT_TF_VALUE_STRING).text)))
            return false;
    }
    return true;
}

/* The name "model" is what a saver has until its caller feeds a path. */
static unsigned origin_of_string(pfmt_tf_graph *graph, const pfmt_tf_node *node, pfmt_extent string)
{
    const char *text = string.size < 256 ? pfmt_tf_graph_text(graph, string) : "";
    if (string.size == 0)
        return PFMT_TF_EMPTY;
    if (strlen(text) != string.size || strstr(text, ".."))
        return PFMT_TF_ANY_PATH;
    if (strcmp(text, "model") == 0 && node->function == PFMT_NONE &&
        !(node->marks & (RUN_TO_SERVE | RUN_TO_INITIALIZE)))
        return PFMT_TF_CHECKPOINT;
    return pfmt_word_list_has(".part _temp*part ", text) ? PFMT_TF_SAVER_SUFFIX : PFMT_TF_ANY_PATH;
}

static unsigned origins_of_constant(pfmt_tf_graph *graph, const pfmt_tf_node *node)
{
    pfmt_wire *wire = graph->wire;
    unsigned origins = 0;
    PFMT_TF_EACH_VALUE (value, wire, node->message, PFMT_TF_NODE_ATTRIBUTE, "value") {
        if (pfmt_wire_child(wire, value, PFMT_TF_VALUE_PLACEHOLDER).size > 0)
            return PFMT_TF_ANY_PATH;
        PFMT_WIRE_EACH (tensor, wire, value, PFMT_TF_VALUE_TENSOR) {
            if (pfmt_wire_child(wire, tensor, PFMT_TF_TENSOR_CONTENT).size > 0)
                return PFMT_TF_ANY_PATH;
            PFMT_WIRE_EACH (string, wire, tensor, TENSOR_STRING)
                origins |= origins & PFMT_TF_ANY_PATH ? 0 : origin_of_string(graph, node, string);
        }
    }
    return origins ? origins : PFMT_TF_EMPTY;
}

static unsigned origins_of(pfmt_tf_graph *graph, pfmt_tf_node *node, unsigned depth);

static unsigned origins_of_input(pfmt_tf_graph *graph, const pfmt_tf_node *node, size_t position,
                                 unsigned depth)
{
    return origins_of(graph, pfmt_tf_graph_input(graph, node, position), depth + 1);
}

static unsigned origins_of_argument(pfmt_tf_graph *graph, const pfmt_tf_node *node, unsigned depth)
{
    const pfmt_tf_function *function = &graph->functions[node->function];
    const size_t position = (size_t)(node - graph->nodes) - function->first_argument;
    unsigned origins = node->marks & FED_ASSET ? PFMT_TF_ASSET : 0;
    if (function->has_other_callers || (function->has_captures && !origins))
        return PFMT_TF_ANY_PATH;
    for (const pfmt_tf_node *call = function->calls; call && !(origins & PFMT_TF_ANY_PATH);
         call = call->next_call)
        origins |= origins_of_input(graph, call, position, depth);
    return origins ? origins : PFMT_TF_ANY_PATH;
}

static unsigned origins_of_result(pfmt_tf_graph *graph, const pfmt_tf_node *node, unsigned depth)
{
    const pfmt_tf_node *first = pfmt_tf_graph_input(graph, node, 0);
    const bool has_two_inputs = node->input_count < 3 || node->inputs[2][0] == '^';
    unsigned origins = 0;
    if (is(node, "Const "))
        return origins_of_constant(graph, node);
    if (is(node, "Identity PlaceholderWithDefault Reshape "))
        return origins_of_input(graph, node, 0, depth);
    if (is(node, "Select SelectV2 "))
        return origins_of_input(graph, node, 1, depth) | origins_of_input(graph, node, 2, depth);
    if (is(node, "ReadVariableOp ") && is(first, "VarHandleOp ") && first->assignment &&
        !(first->marks & (IS_ESCAPING | FED_BY_CALLER)))
        return origins_of_input(graph, first->assignment, 1, depth);
    if (is(node, "ShardedFilename ShardedFilespec ") ||
        (is(node, "StringJoin ") && has_two_inputs &&
         has_only(graph->wire, node, "separator", "") &&
         origins_of_input(graph, node, 1, depth) == PFMT_TF_SAVER_SUFFIX))
        return origins_of_input(graph, node, 0, depth) == PFMT_TF_CHECKPOINT ? PFMT_TF_CHECKPOINT
                                                                             : PFMT_TF_ANY_PATH;
    if (is(node, "StaticRegexReplace ") && has_only(graph->wire, node, "rewrite", "") &&
        origins_of_input(graph, node, 0, depth) == PFMT_TF_ASSET)
        return PFMT_TF_TRIMMED_ASSET;
    const size_t packed_count = is(node, "Pack ") ? node->input_count : 0;
    for (size_t index = 0; index < packed_count && node->inputs[index][0] != '^'; index++)
        origins |= origins_of_input(graph, node, index, depth);
    return origins ? origins : PFMT_TF_ANY_PATH;
}

/*
 * A loader feeds the assets only while it initializes, and the checkpoint only while it restores.
 * At other times such a node has its own value, unless it is a placeholder and has none.
 */
static unsigned origins_of_fed(const pfmt_tf_node *node)
{
    const bool is_placeholder = is(node, "Placeholder ");
    if (node->marks & FED_BY_CALLER)
        return PFMT_TF_ANY_PATH;
    if (node->marks & FED_ASSET &&
        (is_placeholder || !(node->marks & (RUN_TO_SERVE | RUN_TO_RESTORE))))
        return PFMT_TF_ASSET;
    if (is_placeholder
            ? node->marks & FED_CHECKPOINT || strcmp(node->name, "saver_filename") == 0
            : node->marks & FED_CHECKPOINT && !(node->marks & (RUN_TO_SERVE | RUN_TO_INITIALIZE)))
        return PFMT_TF_CHECKPOINT;
    return 0;
}

static unsigned origins_of(pfmt_tf_graph *graph, pfmt_tf_node *node, unsigned depth)
{
    if (!node || node->has_namesake || depth > MAX_DEPTH)
        return PFMT_TF_ANY_PATH;
    if (node->origins)
        return node->origins;
    node->origins = PFMT_TF_ANY_PATH; /* for a cycle that leads back here */
    const unsigned given =
        node->operation ? origins_of_fed(node) : origins_of_argument(graph, node, depth);
    node->origins = given ? given : origins_of_result(graph, node, depth);
    return node->origins;
}

/* Fine-tuning leaves nodes that read the first checkpoint. They only give variables a start. */
static bool is_unused_restore(const pfmt_tf_node *node, const pfmt_tensorflow_effect *effect)
{
    return effect->harmless_origins == (PFMT_TF_ASSET | PFMT_TF_CHECKPOINT) &&
           (node->marks & (HAS_SAVER | RUN)) == HAS_SAVER;
}

bool pfmt_tf_paths_are_harmless(pfmt_tf_graph *graph, const pfmt_tf_node *node,
                                const pfmt_tensorflow_effect *effect)
{
    unsigned origins = 0;
    if (effect->attribute)
        return has_only(graph->wire, node, effect->attribute, effect->harmless_values);
    for (size_t position = 0; effect->path_inputs >> position; position++)
        if (effect->path_inputs >> position & 1)
            origins |= origins_of_input(graph, node, position, 0);
    return (origins && !(origins & ~effect->harmless_origins)) || is_unused_restore(node, effect);
}
