/*
 * TFLite and LiteRT: one FlatBuffer, with the operators, the tensors and their buffers.
 *
 * Where a file can name code, another file or a pickle, in LiteRT 2.4, TFLite Micro and MediaPipe:
 * - an operator's custom code, which the application must have registered: judged by a list of
 * those that come with a runtime. DISPATCH_OP, which hands compiled code to a vendor's library, is
 * not on it;
 * - a custom code that starts with "Flex", and the node in that operator's options, which is what
 *   runs: both judged as TensorFlow's operators;
 * - the name of a group of external buffers, which is opened as a path: must be a file in the
 * folder;
 * - the zip of labels and vocabularies that may follow the model: audited as any zip in a file is;
 * - the names in StableHLO's composites: not read, because the runtime falls back on a subgraph;
 * - the commands for an Edge TPU or an Ethos-U: not read, because only that accelerator runs them.
 */
#include "model/formats/base/dtype_codes.h"
#include "model/formats/table.h"
#include "model/formats/tensorflow/tflite_operators.h"

#include <inttypes.h>
#include <stdio.h>

#define MAX_ITEMS 1000000
#define MAX_SUBGRAPHS 100000
#define TYPE_INT32 2

/* Field numbers from TFLite's schema.fbs. */
enum {
    MODEL_CODES = 1,
    MODEL_SUBGRAPHS = 2,
    MODEL_DESCRIPTION = 3,
    MODEL_BUFFERS = 4,
    MODEL_GROUPS = 8,
    MODEL_EXTERNAL_BUFFERS = 9,
    SUBGRAPH_TENSORS = 0,
    SUBGRAPH_OPERATORS = 3,
    TENSOR_SHAPE = 0,
    TENSOR_TYPE = 1,
    TENSOR_BUFFER = 2,
    TENSOR_NAME = 3,
    TENSOR_SPARSITY = 6,
    TENSOR_EXTERNAL_BUFFER = 10,
    BUFFER_DATA = 0,
    BUFFER_OFFSET = 1,
    BUFFER_SIZE = 2,
    GROUP_NAME = 0,
    EXTERNAL_ID = 0,
    EXTERNAL_GROUP = 1,
    EXTERNAL_OFFSET = 2,
    EXTERNAL_SIZE = 3,
    EXTERNAL_PACKING = 4,
};

typedef struct {
    pfmt_flat_audit audit;
    uint64_t model;
    pfmt_flat_vector buffers;
    pfmt_name_map external_buffers; /* their tables, by id */
} reader;

typedef struct {
    const pfmt_input *input;
    pfmt_extent extent;
    bool is_packed;
} tensor_data;

/* A model of more than 2 GiB keeps its buffers after the FlatBuffer. */
static pfmt_extent extent_of_buffer(pfmt_flat *flat, uint64_t buffer)
{
    const pfmt_extent after = {pfmt_flat_integer(flat, buffer, BUFFER_OFFSET, 8),
                               pfmt_flat_integer(flat, buffer, BUFFER_SIZE, 8)};
    if (after.offset <= 1)
        return pfmt_flat_bytes(flat, buffer, BUFFER_DATA);
    return pfmt_flat_require_extent(flat, after) ? after : (pfmt_extent){0};
}

static pfmt_flat_name path_of(pfmt_flat *flat, uint64_t model, uint64_t external)
{
    const uint64_t group = pfmt_flat_table_at(flat, pfmt_flat_list(flat, model, MODEL_GROUPS),
                                              pfmt_flat_integer(flat, external, EXTERNAL_GROUP, 4));
    const pfmt_flat_name path = pfmt_flat_string(flat, group, GROUP_NAME);
    if (strlen(path.text) == sizeof path.text - 1)
        PFMT_FLAT_TRY(flat, pfmt_fail(flat->error, PFMT_ERR_LIMIT,
                                      "the path of a data file is longer than %zu bytes",
                                      sizeof path.text - 2));
    return path;
}

static pfmt_flat_name key_of(uint64_t id)
{
    pfmt_flat_name key;
    snprintf(key.text, sizeof key.text, "%" PRIu64, id);
    return key;
}

/* Of two external buffers with one id, the first counts. */
static void index_external_buffers(reader *self)
{
    pfmt_flat *flat = &self->audit.flat;
    PFMT_FLAT_EACH (external, flat, self->model, MODEL_EXTERNAL_BUFFERS) {
        const pfmt_flat_name key = key_of(pfmt_flat_integer(flat, external, EXTERNAL_ID, 4));
        if (!pfmt_name_map_has(&self->external_buffers, key.text))
            PFMT_FLAT_TRY(
                flat, pfmt_name_map_set(&self->external_buffers, key.text, external, flat->error));
    }
}

static tensor_data external_data(reader *self, uint64_t id)
{
    pfmt_flat *flat = &self->audit.flat;
    const size_t external = pfmt_name_map_get(&self->external_buffers, key_of(id).text);
    if (!pfmt_flat_require(flat, external != PFMT_NONE, "it refers to a buffer that it lacks"))
        return (tensor_data){0};
    const pfmt_flat_name path = path_of(flat, self->model, external),
                         packing = pfmt_flat_string(flat, external, EXTERNAL_PACKING);
    tensor_data data = {.extent = {pfmt_flat_integer(flat, external, EXTERNAL_OFFSET, 8),
                                   pfmt_flat_integer(flat, external, EXTERNAL_SIZE, 8)},
                        .is_packed = *packing.text && strcmp(packing.text, "unpacked") != 0};
    PFMT_FLAT_TRY(flat, pfmt_auditor_hold_companion(&data.input, self->audit.auditor,
                                                    self->audit.checkpoint, path.text));
    return data;
}

static tensor_data data_of(reader *self, uint64_t tensor)
{
    pfmt_flat *flat = &self->audit.flat;
    const uint64_t id = pfmt_flat_integer(flat, tensor, TENSOR_EXTERNAL_BUFFER, 4),
                   index = pfmt_flat_integer(flat, tensor, TENSOR_BUFFER, 4);
    if (id != 0)
        return external_data(self, id);
    return (tensor_data){flat->input,
                         extent_of_buffer(flat, pfmt_flat_table_at(flat, self->buffers, index))};
}

static void check_tensor(reader *self, uint64_t table)
{
    static const pfmt_dtype_code floats[] = {
        {0, PFMT_F32}, {1, PFMT_F16}, {10, PFMT_F64}, {18, PFMT_BF16}};
    pfmt_flat *flat = &self->audit.flat;
    const uint64_t type = pfmt_flat_integer(flat, table, TENSOR_TYPE, 1);
    pfmt_dtype dtype;
    const tensor_data data = data_of(self, table);
    const pfmt_flat_vector shape = pfmt_flat_numbers(flat, table, TENSOR_SHAPE, 4);
    const pfmt_flat_name name = pfmt_flat_string(flat, table, TENSOR_NAME);
    if (data.extent.size == 0)
        return;
    const bool is_plain = PFMT_DTYPE_OF_CODE(&dtype, type, floats) && !data.is_packed &&
                          !pfmt_flat_has(flat, table, TENSOR_SPARSITY);
    self->audit.unseen_count += !is_plain && type != TYPE_INT32;
    pfmt_flat_audit_add(&self->audit,
                        is_plain ? pfmt_flat_tensor(flat, name.text, dtype, shape)
                                 : pfmt_flat_opaque_tensor(name.text, data.extent.size),
                        data.input, data.extent);
}

/* Reads only the lengths of the lists, so that a model past the limit is refused at once. */
static void check_size(pfmt_flat *flat, uint64_t model)
{
    pfmt_flat_vector subgraphs = pfmt_flat_list(flat, model, MODEL_SUBGRAPHS);
    uint64_t count = subgraphs.count > MAX_SUBGRAPHS
                         ? UINT64_MAX
                         : pfmt_flat_list(flat, model, MODEL_CODES).count +
                               pfmt_flat_list(flat, model, MODEL_EXTERNAL_BUFFERS).count;
    for (uint64_t subgraph; count <= MAX_ITEMS && (subgraph = pfmt_flat_next(flat, &subgraphs));)
        count += pfmt_flat_list(flat, subgraph, SUBGRAPH_TENSORS).count +
                 pfmt_flat_list(flat, subgraph, SUBGRAPH_OPERATORS).count;
    if (count > MAX_ITEMS)
        PFMT_FLAT_TRY(flat, pfmt_fail(flat->error, PFMT_ERR_LIMIT,
                                      "it has more than %d tensors and operators, or %d subgraphs",
                                      MAX_ITEMS, MAX_SUBGRAPHS));
}

static pfmt_status audit(const pfmt_auditor *auditor, pfmt_checkpoint *checkpoint)
{
    reader self = {PFMT_FLAT_AUDIT(auditor, checkpoint)};
    pfmt_flat *flat = &self.audit.flat;
    self.model = pfmt_flat_root(flat, 0);
    self.buffers = pfmt_flat_list(flat, self.model, MODEL_BUFFERS);
    const pfmt_flat_vector codes = pfmt_flat_list(flat, self.model, MODEL_CODES);
    check_size(flat, self.model);
    pfmt_tflite_check_codes(&self.audit, codes);
    index_external_buffers(&self);
    PFMT_FLAT_EACH (subgraph, flat, self.model, MODEL_SUBGRAPHS) {
        PFMT_FLAT_EACH (table, flat, subgraph, SUBGRAPH_OPERATORS)
            pfmt_tflite_check_operator(&self.audit, table, codes);
        PFMT_FLAT_EACH (table, flat, subgraph, SUBGRAPH_TENSORS)
            check_tensor(&self, table);
    }
    /* These may be all that a cut file lacks. */
    PFMT_FLAT_EACH (buffer, flat, self.model, MODEL_BUFFERS)
        extent_of_buffer(flat, buffer);
    pfmt_flat_bytes(flat, self.model, MODEL_DESCRIPTION);
    pfmt_name_map_release(&self.external_buffers);
    return pfmt_flat_audit_finish(&self.audit);
}

/* A damaged model is no failure here, because it can still be stored, and its audit reports it. */
static pfmt_status list_data_files(pfmt_companion_list *list, const pfmt_input *input,
                                   pfmt_error *error)
{
    pfmt_flat flat = {input, error};
    const uint64_t model = pfmt_flat_root(&flat, 0);
    PFMT_FLAT_EACH (external, &flat, model, MODEL_EXTERNAL_BUFFERS) {
        const pfmt_flat_name path = path_of(&flat, model, external);
        if (*path.text)
            PFMT_FLAT_TRY(&flat, pfmt_companion_list_add(list, path.text, error));
    }
    return pfmt_is_input_error(flat.status) ? PFMT_OK : flat.status;
}

const pfmt_format pfmt_format_tflite = {
    .name = "tflite",
    .content = PFMT_HOLDS_TENSORS,
    .names = PFMT_NAMES({"*.tflite", PFMT_NAME_MODEL | PFMT_NAME_DATA_FILES}),
    .identifiers = "TFL3 ",
    .list_companions = list_data_files,
    .audit = audit,
};
