/*
 * Core ML: a protocol buffer with a network, a pipeline, or a program whose weights lie beside it.
 *
 * Where a file can name code, another file or a pickle, in Core ML and coremltools 9.0:
 * - a custom layer, operation or model, whose class the app provides, in pipelines, branches and
 *   loops too: reported;
 * - a linked model, which is found by a search path: reported;
 * - the file of a program's value, in an attribute, in an operation's input, or within a tuple,
 *   list or dictionary: it must be in the folder;
 * - a serialized model, whose bytes only Apple's loader knows: not read, and noted.
 */
#include "model/formats/base/dtype_codes.h"
#include "model/formats/base/word_list.h"
#include "model/formats/onnx/onnx.h"
#include "model/formats/syntax/wire.h"
#include "model/formats/table.h"

#define OWN_FOLDER "@model_path/"
#define BLOB_MARK 0xdeadbeef

/* Field numbers from coremltools' .proto files. */
enum {
    MODEL_VERSION = 1,
    MODEL_FIRST_KIND = 200,
    MODEL_LAST_KIND = 3000,
    MODEL_PIPELINE_CLASSIFIER = 200,
    MODEL_PIPELINE_REGRESSOR = 201,
    MODEL_PIPELINE = 202,
    MODEL_REGRESSOR = 303,
    MODEL_CLASSIFIER = 403,
    MODEL_NETWORK = 500,
    MODEL_PROGRAM = 502,
    MODEL_CUSTOM = 555,
    MODEL_LINKED = 556,
    PIPELINE_INNER = 1,
    PIPELINE_MODEL = 1,
    NETWORK_LAYER = 1,
    LAYER_NAME = 1,
    LAYER_CUSTOM = 500,
    LAYER_BRANCH = 605,
    LAYER_LOOP = 615,
    CUSTOM_CLASS = 10,
    WEIGHTS_FLOAT32 = 1,
    WEIGHTS_FLOAT16 = 2,
    ENTRY_KEY = 1,
    ENTRY_VALUE = 2,
    OWNER_ATTRIBUTE = 4, /* of a program, a function or a block */
    PROGRAM_FUNCTION = 2,
    FUNCTION_BLOCK = 3,
    BLOCK_OPERATION = 3,
    OPERATION_TYPE = 1,
    OPERATION_INPUT = 2,
    OPERATION_OUTPUT = 3,
    OPERATION_BLOCK = 4,
    OPERATION_ATTRIBUTE = 5,
    OUTPUT_NAME = 1,
    INPUT_BINDING = 1,
    BINDING_VALUE = 2,
    VALUE_TYPE = 2,
    VALUE_IMMEDIATE = 3,
    VALUE_BLOB = 5,
    IMMEDIATE_TUPLE = 2,
    IMMEDIATE_LIST = 3,
    IMMEDIATE_DICTIONARY = 4,
    COLLECTION_ITEM = 1,
    TYPE_TENSOR = 1,
    TENSOR_AXIS = 3,
    AXIS_CONSTANT = 1,
    CONSTANT_LENGTH = 1,
    BLOB_FILE = 1,
    BLOB_OFFSET = 2,
};

/* Convolutions, dense layers, embeddings and batch norms, and the fields that hold their weights.
 */
static const struct {
    uint32_t layer, first, last;
} weighted_layers[] = {{100, 90, 91}, {140, 20, 21}, {150, 20, 21}, {160, 15, 18}};

/* A walk either audits the model, or lists its data files. */
typedef struct {
    pfmt_wire wire;
    const pfmt_auditor *auditor;
    pfmt_checkpoint *checkpoint;
    pfmt_companion_list *companions;
    size_t unseen_count;
} walk;

static void report_custom(const walk *self, uint64_t offset, const char *kind, const char *name)
{
    if (self->auditor)
        pfmt_auditor_add_finding(self->auditor, PFMT_RULE_CUSTOM_OPERATOR, PFMT_AT_BYTE(offset),
                                 "it has the custom %s \"%s\", whose code the app must provide",
                                 kind, name);
}

static void add_weights(walk *self, pfmt_extent weights, const char *name)
{
    pfmt_wire *wire = &self->wire;
    const pfmt_extent wide = pfmt_wire_child(wire, weights, WEIGHTS_FLOAT32);
    const pfmt_extent data = wide.size ? wide : pfmt_wire_child(wire, weights, WEIGHTS_FLOAT16);
    const pfmt_tensor tensor = {
        name, wide.size ? PFMT_F32 : PFMT_F16, 1, {data.size / (wide.size ? 4 : 2)}};
    self->unseen_count += weights.size > 0 && data.size == 0;
    if (self->auditor && data.size > 0 && wire->status == PFMT_OK)
        wire->status =
            pfmt_auditor_add_tensor(self->auditor, self->checkpoint, tensor,
                                    (pfmt_place){wire->stream.input, data.offset}, data.size);
}

static void walk_network(walk *self, pfmt_extent network, unsigned depth);

static void walk_layer(walk *self, pfmt_extent layer, unsigned depth)
{
    pfmt_wire *wire = &self->wire;
    const pfmt_wire_name name = pfmt_wire_string(wire, layer, LAYER_NAME);
    for (pfmt_field kind; pfmt_wire_next(&kind, wire, &layer);) {
        if (kind.number == LAYER_CUSTOM)
            report_custom(self, kind.content.offset, "layer",
                          pfmt_wire_string(wire, kind.content, CUSTOM_CLASS).text);
        for (size_t index = 0; index < PFMT_COUNT_OF(weighted_layers); index++)
            for (uint32_t field = weighted_layers[index].first;
                 kind.number == weighted_layers[index].layer &&
                 field <= weighted_layers[index].last;
                 field++)
                add_weights(self, pfmt_wire_child(wire, kind.content, field), name.text);
        /* A branch has networks in its fields 1 and 2, and a loop in 3 and 4. */
        const uint32_t first = kind.number == LAYER_BRANCH ? 1 : kind.number == LAYER_LOOP ? 3 : 0;
        for (uint32_t field = first; first && field <= first + 1; field++)
            PFMT_WIRE_EACH (inner, wire, kind.content, field)
                walk_network(self, inner, depth + 1);
    }
}

static void walk_network(walk *self, pfmt_extent network, unsigned depth)
{
    if (pfmt_wire_may_descend(&self->wire, depth))
        PFMT_WIRE_EACH (layer, &self->wire, network, NETWORK_LAYER)
            walk_layer(self, layer, depth);
}

/* In the data file, a header gives a blob's type, size and offset. */
static pfmt_status add_blob(walk *self, pfmt_tensor tensor, const char *file, uint64_t offset)
{
    static const pfmt_dtype_code floats[] = {{1, PFMT_F16}, {2, PFMT_F32}, {5, PFMT_BF16}};
    const pfmt_auditor *auditor = self->auditor;
    const pfmt_input *data;
    uint8_t header[24];
    PFMT_TRY(pfmt_auditor_hold_companion(&data, auditor, self->checkpoint, file));
    PFMT_TRY(
        pfmt_input_require_size(data, pfmt_min(offset, INT64_MAX) + sizeof header, auditor->error));
    PFMT_TRY(pfmt_input_read(data, (pfmt_extent){offset, sizeof header}, header, auditor->error));
    if (pfmt_load_le(header, 4) != BLOB_MARK)
        return pfmt_fail(auditor->error, PFMT_ERR_MALFORMED,
                         "its data file has no header for \"%s\"", tensor.name);
    const uint64_t type = pfmt_load_le(header + 4, 4), size = pfmt_load_le(header + 8, 8);
    if (!PFMT_DTYPE_OF_CODE(&tensor.dtype, type, floats)) {
        tensor = (pfmt_tensor){tensor.name, PFMT_U8, 1, {size}};
        self->unseen_count++;
    }
    return pfmt_auditor_add_tensor(auditor, self->checkpoint, tensor,
                                   (pfmt_place){data, pfmt_load_le(header + 16, 8)}, size);
}

static void walk_blob(walk *self, pfmt_extent value, pfmt_extent blob, const char *name)
{
    pfmt_wire *wire = &self->wire;
    const pfmt_wire_name path = pfmt_wire_string(wire, blob, BLOB_FILE);
    const char *inner = pfmt_after(path.text, OWN_FOLDER), *file = inner ? inner : path.text;
    const uint64_t offset = pfmt_wire_integer(wire, blob, BLOB_OFFSET);
    const pfmt_extent type =
        pfmt_wire_child(wire, pfmt_wire_child(wire, value, VALUE_TYPE), TYPE_TENSOR);
    pfmt_tensor tensor = {name};
    PFMT_WIRE_EACH (axis, wire, type, TENSOR_AXIS)
        pfmt_tensor_add_axis(
            &tensor,
            pfmt_wire_integer(wire, pfmt_wire_child(wire, axis, AXIS_CONSTANT), CONSTANT_LENGTH));
    if (pfmt_wire_child(wire, blob, BLOB_FILE).size >= sizeof path.text)
        PFMT_WIRE_TRY(wire, pfmt_fail(wire->error, PFMT_ERR_LIMIT,
                                      "the path of a data file is longer than 255 bytes"));
    PFMT_WIRE_TRY(wire, self->auditor
                            ? add_blob(self, tensor, file, offset)
                            : pfmt_companion_list_add(self->companions, file, wire->error));
}

static void walk_value(walk *self, pfmt_extent value, const char *name, unsigned depth);

/* Walks the values that `owner` has in one of its fields. */
static void walk_values(walk *self, pfmt_extent owner, uint32_t field, const char *name,
                        unsigned depth)
{
    PFMT_WIRE_EACH (value, &self->wire, owner, field)
        walk_value(self, value, name, depth + 1);
}

static void walk_value(walk *self, pfmt_extent value, const char *name, unsigned depth)
{
    pfmt_wire *wire = &self->wire;
    if (!pfmt_wire_may_descend(wire, depth))
        return;
    PFMT_WIRE_EACH (blob, wire, value, VALUE_BLOB)
        walk_blob(self, value, blob, name);
    PFMT_WIRE_EACH (immediate, wire, value, VALUE_IMMEDIATE) {
        for (uint32_t kind = IMMEDIATE_TUPLE; kind <= IMMEDIATE_LIST; kind++)
            PFMT_WIRE_EACH (collection, wire, immediate, kind)
                walk_values(self, collection, COLLECTION_ITEM, name, depth);
        PFMT_WIRE_EACH (dictionary, wire, immediate, IMMEDIATE_DICTIONARY)
            PFMT_WIRE_EACH (entry, wire, dictionary, COLLECTION_ITEM)
                for (uint32_t part = ENTRY_KEY; part <= ENTRY_VALUE; part++)
                    walk_values(self, entry, part, name, depth);
    }
}

static void walk_attributes(walk *self, pfmt_extent owner, uint32_t field, const char *name)
{
    PFMT_WIRE_EACH (attribute, &self->wire, owner, field)
        walk_values(self, attribute, ENTRY_VALUE, name, 0);
}

/* The operations that expand compressed weights take those as inputs. */
static void walk_inputs(walk *self, pfmt_extent operation, const char *name)
{
    pfmt_wire *wire = &self->wire;
    PFMT_WIRE_EACH (named_input, wire, operation, OPERATION_INPUT)
        PFMT_WIRE_EACH (input, wire, named_input, ENTRY_VALUE)
            PFMT_WIRE_EACH (binding, wire, input, INPUT_BINDING)
                walk_values(self, binding, BINDING_VALUE, name, 0);
}

static void walk_block(walk *self, pfmt_extent block, unsigned depth)
{
    pfmt_wire *wire = &self->wire;
    if (!pfmt_wire_may_descend(wire, depth))
        return;
    walk_attributes(self, block, OWNER_ATTRIBUTE, "attribute");
    PFMT_WIRE_EACH (operation, wire, block, BLOCK_OPERATION) {
        const pfmt_wire_name name =
            pfmt_wire_string(wire, pfmt_wire_child(wire, operation, OPERATION_OUTPUT), OUTPUT_NAME);
        if (strcmp(pfmt_wire_string(wire, operation, OPERATION_TYPE).text, "custom_layer") == 0)
            report_custom(self, operation.offset, "layer", name.text);
        walk_inputs(self, operation, name.text);
        walk_attributes(self, operation, OPERATION_ATTRIBUTE, name.text);
        PFMT_WIRE_EACH (inner, wire, operation, OPERATION_BLOCK)
            walk_block(self, inner, depth + 1);
    }
}

static void walk_program(walk *self, pfmt_extent program, unsigned depth)
{
    walk_attributes(self, program, OWNER_ATTRIBUTE, "attribute");
    PFMT_WIRE_EACH (named_function, &self->wire, program, PROGRAM_FUNCTION)
        PFMT_WIRE_EACH (function, &self->wire, named_function, ENTRY_VALUE) {
            walk_attributes(self, function, OWNER_ATTRIBUTE, "attribute");
            PFMT_WIRE_EACH (named_block, &self->wire, function, FUNCTION_BLOCK)
                PFMT_WIRE_EACH (block, &self->wire, named_block, ENTRY_VALUE)
                    walk_block(self, block, depth);
        }
}

static void walk_model(walk *self, pfmt_extent model, unsigned depth);

static void walk_pipeline(walk *self, pfmt_extent pipeline, unsigned depth)
{
    PFMT_WIRE_EACH (model, &self->wire, pipeline, PIPELINE_MODEL)
        walk_model(self, model, depth + 1);
}

static void walk_model(walk *self, pfmt_extent model, unsigned depth)
{
    pfmt_wire *wire = &self->wire;
    for (pfmt_field kind;
         pfmt_wire_may_descend(wire, depth) && pfmt_wire_next(&kind, wire, &model);) {
        const uint32_t number = kind.number;
        if (number == MODEL_NETWORK || number == MODEL_CLASSIFIER || number == MODEL_REGRESSOR)
            walk_network(self, kind.content, depth);
        else if (number == MODEL_PROGRAM)
            walk_program(self, kind.content, depth);
        else if (number == MODEL_PIPELINE)
            walk_pipeline(self, kind.content, depth);
        else if (number == MODEL_PIPELINE_CLASSIFIER || number == MODEL_PIPELINE_REGRESSOR)
            PFMT_WIRE_EACH (inner, wire, kind.content, PIPELINE_INNER)
                walk_pipeline(self, inner, depth);
        else if (number == MODEL_CUSTOM)
            report_custom(self, kind.content.offset, "model",
                          pfmt_wire_string(wire, kind.content, CUSTOM_CLASS).text);
        else if (number == MODEL_LINKED && self->auditor)
            pfmt_auditor_add_finding(self->auditor, PFMT_RULE_OUTSIDE_PATH,
                                     PFMT_AT_BYTE(kind.content.offset),
                                     "it links to another model, by a search path");
        else
            self->unseen_count += number >= MODEL_FIRST_KIND;
    }
}

static pfmt_status audit(const pfmt_auditor *auditor, pfmt_checkpoint *checkpoint)
{
    walk self = {{{auditor->input}, auditor->error}, auditor, checkpoint};
    walk_model(&self, pfmt_wire_whole(&self.wire), 0);
    pfmt_auditor_note_unseen(auditor, self.unseen_count,
                             "they are quantized, or belong to no network");
    return self.wire.status;
}

static pfmt_status list_data_files(pfmt_companion_list *list, const pfmt_input *input,
                                   pfmt_error *error)
{
    walk self = {{{input}, error}, .companions = list};
    walk_model(&self, pfmt_wire_whole(&self.wire), 0);
    return self.wire.status;
}

/* It starts as an ONNX model does, but has a field with a far higher number, and no ONNX graph. */
static pfmt_status detect(bool *matches, const pfmt_candidate *file, pfmt_error *error)
{

    pfmt_wire wire = {{file->input}, error};
    pfmt_extent rest = pfmt_wire_whole(&wire);
    bool has_kind = false, has_graph = false;
    for (bool has_more = true; has_more;) {
        pfmt_field field;
        has_more = pfmt_wire_next(&field, &wire, &rest);
        has_kind |= field.number >= MODEL_FIRST_KIND;
        has_graph |= field.number == PFMT_ONNX_MODEL_GRAPH;
    }
    *matches = has_kind && !has_graph;
    return pfmt_wire_trouble(&wire);
}

static bool is_kind(pfmt_wire *wire, pfmt_field field)
{
    (void)wire;
    return field.has_length && field.number >= MODEL_FIRST_KIND && field.number <= MODEL_LAST_KIND;
}

static bool is_version(pfmt_wire *wire, pfmt_field field)
{
    (void)wire;
    return field.number == MODEL_VERSION && field.value > 0;
}

/* A parser takes the fields in any order, and skips those that it does not know. */
static pfmt_status find(pfmt_extent *found, const pfmt_input *input, pfmt_error *error)
{
    PFMT_TRY(pfmt_wire_search_file(found, input, is_kind, error));
    return found->size > 0 ? pfmt_wire_search_file(found, input, is_version, error) : PFMT_OK;
}

const pfmt_format pfmt_format_coreml = {
    .name = "coreml",
    .content = PFMT_HOLDS_TENSORS,
    .names = PFMT_NAMES({"*.mlmodel", PFMT_NAME_MODEL | PFMT_NAME_DATA_FILES}),
    .detect = detect,
    .base = &pfmt_format_onnx,
    .find = find,
    .list_companions = list_data_files,
    .audit = audit,
};
