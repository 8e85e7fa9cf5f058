/* TFLite and LiteRT: one FlatBuffer, with the operators, the tensors and their buffers. */
#include "core/base/stream.h"
#include "model/formats/table.h"
#include "model/formats/tensorflow.h"
#include "model/formats/word_list.h"

#define FLEX "Flex"
#define MAX_ITEMS 1000000
#define MAX_SUBGRAPHS 100000
#define MAX_READS 50000000

/* Field numbers from TFLite's schema.fbs. */
enum {
    MODEL_CODES = 1,
    MODEL_SUBGRAPHS = 2,
    MODEL_BUFFERS = 4,
    CODE_CUSTOM_NAME = 1,
    SUBGRAPH_TENSORS = 0,
    SUBGRAPH_OPERATORS = 3,
    OPERATOR_CODE = 0,
    OPERATOR_INPUTS = 1,
    OPERATOR_OUTPUTS = 2,
    TENSOR_SHAPE = 0,
    TENSOR_TYPE = 1,
    TENSOR_BUFFER = 2,
    TENSOR_NAME = 3,
    TENSOR_SPARSITY = 6,
    BUFFER_DATA = 0,
    BUFFER_OFFSET = 1,
    BUFFER_SIZE = 2,
};

/* These come with TFLite, MediaPipe or the Edge TPU's runtime. */
#define USUAL_CUSTOM_OPERATORS                                                       \
    "TFLite_Detection_PostProcess Mfcc AudioSpectrogram Convolution2DTransposeBias " \
    "MaxPoolingWithArgmax2D MaxUnpooling2D edgetpu-custom-op "

/* After a failure, which `status` keeps, every number reads as 0. So does an absent field. */
typedef struct {
    const pfmt_auditor *auditor;
    pfmt_checkpoint *checkpoint;
    pfmt_stream stream;
    pfmt_status status;
    uint64_t reads;
    size_t unseen_count;
} reader;

typedef struct {
    uint64_t start, count;
} vector;

static uint64_t read_integer(reader *self, uint64_t offset, size_t width)
{
    pfmt_error *error = self->auditor->error;
    pfmt_cursor cursor;
    /* Tables can be shared, so a small file can describe any number of them. */
    if (self->status == PFMT_OK &&
        ++self->reads > pfmt_min(MAX_READS, 16 * self->stream.input->size))
        self->status =
            pfmt_fail(error, PFMT_ERR_LIMIT, "it describes too many tensors and operators");
    if (self->status == PFMT_OK)
        self->status =
            pfmt_input_require_size(self->stream.input, pfmt_min(offset, INT64_MAX) + width, error);
    /* A table's layout lies just before or after it, so the window reaches both ways. */
    const uint64_t start = offset - offset % (PFMT_STREAM_REACH / 2);
    if (self->status != PFMT_OK ||
        (self->status = pfmt_stream_view(&cursor, &self->stream, start, error)) != PFMT_OK)
        return 0;
    pfmt_cursor_take(&cursor, offset - start);
    return pfmt_cursor_integer(&cursor, width);
}

static uint64_t follow(reader *self, uint64_t offset)
{
    return offset + read_integer(self, offset, 4);
}

/* Returns where a table keeps a field, or 0. */
static uint64_t find_field(reader *self, uint64_t table, unsigned field)
{
    const uint64_t layout = table - (uint64_t)(int64_t)(int32_t)read_integer(self, table, 4);
    const uint64_t slot = 4 + 2 * (uint64_t)field;
    const uint64_t offset =
        slot < read_integer(self, layout, 2) ? read_integer(self, layout + slot, 2) : 0;
    return offset ? table + offset : 0;
}

static uint64_t integer_of(reader *self, uint64_t table, unsigned field, size_t width)
{
    const uint64_t place = find_field(self, table, field);
    return place ? read_integer(self, place, width) : 0;
}

static vector vector_of(reader *self, uint64_t table, unsigned field, size_t width)
{
    const uint64_t place = find_field(self, table, field), start = place ? follow(self, place) : 0;
    const vector found = {start + 4, place ? read_integer(self, start, 4) : 0};
    if (self->status == PFMT_OK)
        self->status = pfmt_input_require_size(
            self->stream.input, found.start + found.count * width, self->auditor->error);
    return self->status == PFMT_OK ? found : (vector){0};
}

static uint64_t table_at(reader *self, vector tables, uint64_t index)
{
    if (index >= tables.count && self->status == PFMT_OK)
        self->status = pfmt_fail(self->auditor->error, PFMT_ERR_MALFORMED,
                                 "it refers to a buffer or an operator that it lacks");
    return follow(self, tables.start + 4 * index);
}

static pfmt_wire_name string_of(reader *self, uint64_t table, unsigned field)
{
    const vector letters = vector_of(self, table, field, 1);
    pfmt_wire_name name = {""};
    if (letters.count > 0)
        self->status = pfmt_input_read(
            self->stream.input,
            (pfmt_extent){letters.start, pfmt_min(letters.count, sizeof name.text - 1)}, name.text,
            self->auditor->error);
    return name;
}

static void check_code(reader *self, uint64_t code)
{
    const pfmt_wire_name name = string_of(self, code, CODE_CUSTOM_NAME);
    if (strncmp(name.text, FLEX, strlen(FLEX)) == 0)
        pfmt_tensorflow_check_operator(self->auditor, name.text + strlen(FLEX), code);
    else if (*name.text && !pfmt_word_list_has(USUAL_CUSTOM_OPERATORS, name.text))
        pfmt_auditor_add_finding(self->auditor, PFMT_RULE_CUSTOM_OPERATOR, PFMT_AT_BYTE(code),
                                 "it has the custom operator \"%s\"", name.text);
}

/* A model of more than 2 GiB keeps its buffers after the FlatBuffer. */
static vector data_of(reader *self, uint64_t buffer)
{
    const vector outside = {integer_of(self, buffer, BUFFER_OFFSET, 8),
                            integer_of(self, buffer, BUFFER_SIZE, 8)};
    return outside.start > 1 ? outside : vector_of(self, buffer, BUFFER_DATA, 1);
}

static void check_tensor(reader *self, uint64_t table, vector buffers)
{
    enum {
        FLOAT32 = 0,
        FLOAT16 = 1,
        INT32 = 2,
        FLOAT64 = 10,
        BFLOAT16 = 18
    };
    const uint64_t type = integer_of(self, table, TENSOR_TYPE, 1);
    const vector data =
        data_of(self, table_at(self, buffers, integer_of(self, table, TENSOR_BUFFER, 4)));
    const vector shape = vector_of(self, table, TENSOR_SHAPE, 4);
    const pfmt_wire_name name = string_of(self, table, TENSOR_NAME);
    pfmt_tensor tensor = {name.text, type == FLOAT32   ? PFMT_F32
                                     : type == FLOAT16 ? PFMT_F16
                                     : type == FLOAT64 ? PFMT_F64
                                                       : PFMT_BF16};
    for (uint64_t axis = 0; axis < shape.count && self->status == PFMT_OK; axis++)
        pfmt_tensor_add_axis(&tensor, read_integer(self, shape.start + 4 * axis, 4));
    if ((tensor.dtype == PFMT_BF16 && type != BFLOAT16) ||
        find_field(self, table, TENSOR_SPARSITY)) {
        tensor = (pfmt_tensor){name.text, PFMT_U8, 1, {data.count}};
        self->unseen_count += data.count > 0 && type != INT32;
    }
    if (data.count > 0 && self->status == PFMT_OK)
        self->status =
            pfmt_auditor_add_tensor(self->auditor, self->checkpoint, tensor,
                                    (pfmt_place){self->stream.input, data.start}, data.count);
}

static void check_subgraph(reader *self, uint64_t subgraph, vector codes, vector buffers)
{
    const vector tensors = vector_of(self, subgraph, SUBGRAPH_TENSORS, 4);
    const vector operators = vector_of(self, subgraph, SUBGRAPH_OPERATORS, 4);
    for (uint64_t index = 0; index < tensors.count && self->status == PFMT_OK; index++)
        check_tensor(self, table_at(self, tensors, index), buffers);
    for (uint64_t index = 0; index < operators.count && self->status == PFMT_OK; index++) {
        const uint64_t table = table_at(self, operators, index);
        table_at(self, codes, integer_of(self, table, OPERATOR_CODE, 4));
        vector_of(self, table, OPERATOR_INPUTS, 4);
        vector_of(self, table, OPERATOR_OUTPUTS, 4);
    }
}

/* Reads only the lengths of the lists, so that a model past the limit is refused at once. */
static void check_size(reader *self, vector subgraphs, vector codes)
{
    uint64_t count = subgraphs.count > MAX_SUBGRAPHS ? UINT64_MAX : codes.count;
    for (uint64_t index = 0; index < subgraphs.count && count <= MAX_ITEMS; index++) {
        const uint64_t subgraph = table_at(self, subgraphs, index);
        count += vector_of(self, subgraph, SUBGRAPH_TENSORS, 4).count +
                 vector_of(self, subgraph, SUBGRAPH_OPERATORS, 4).count;
    }
    if (count > MAX_ITEMS && self->status == PFMT_OK)
        self->status = pfmt_fail(self->auditor->error, PFMT_ERR_LIMIT,
                                 "it has more than %d tensors and operators, or %d subgraphs",
                                 MAX_ITEMS, MAX_SUBGRAPHS);
}

static pfmt_status audit(const pfmt_auditor *auditor, pfmt_checkpoint *checkpoint)
{
    reader self = {auditor, checkpoint, {auditor->input}};
    const uint64_t model = follow(&self, 0);
    const vector codes = vector_of(&self, model, MODEL_CODES, 4),
                 buffers = vector_of(&self, model, MODEL_BUFFERS, 4);
    const vector subgraphs = vector_of(&self, model, MODEL_SUBGRAPHS, 4);
    check_size(&self, subgraphs, codes);
    for (uint64_t index = 0; index < codes.count && self.status == PFMT_OK; index++)
        check_code(&self, table_at(&self, codes, index));
    for (uint64_t index = 0; index < subgraphs.count && self.status == PFMT_OK; index++)
        check_subgraph(&self, table_at(&self, subgraphs, index), codes, buffers);
    pfmt_auditor_note_unseen(auditor, self.unseen_count, "they are quantized or sparse");
    return self.status;
}

static bool has_signature(pfmt_file_head head)
{
    return memcmp(head.bytes.data + 2, "\0\0TFL3", 6) == 0;
}

static const pfmt_name_pattern names[] = {{"*.tflite", PFMT_NAME_MODEL}, {0}};

const pfmt_format pfmt_format_tflite = {
    .name = "tflite",
    .content = PFMT_HOLDS_TENSORS,
    .names = names,
    .has_signature = has_signature,
    .audit = audit,
};
