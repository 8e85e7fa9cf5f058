/* TFLite and LiteRT: one FlatBuffer, with the operators, the tensors and their buffers. */
#include "model/formats/flatbuffer.h"
#include "model/formats/table.h"
#include "model/formats/tensorflow.h"
#include "model/formats/word_list.h"

#define FLEX "Flex"
#define MAX_ITEMS 1000000
#define MAX_SUBGRAPHS 100000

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

typedef struct {
    pfmt_flat flat;
    const pfmt_auditor *auditor;
    pfmt_checkpoint *checkpoint;
    size_t unseen_count;
} reader;

static void check_code(reader *self, uint64_t code)
{
    const pfmt_flat_name name = pfmt_flat_string(&self->flat, code, CODE_CUSTOM_NAME);
    if (strncmp(name.text, FLEX, strlen(FLEX)) == 0)
        pfmt_tensorflow_check_operator(self->auditor, name.text + strlen(FLEX), code);
    else if (*name.text && !pfmt_word_list_has(USUAL_CUSTOM_OPERATORS, name.text))
        pfmt_auditor_add_finding(self->auditor, PFMT_RULE_CUSTOM_OPERATOR, PFMT_AT_BYTE(code),
                                 "it has the custom operator \"%s\"", name.text);
}

/* A model of more than 2 GiB keeps its buffers after the FlatBuffer. */
static pfmt_flat_vector data_of(reader *self, uint64_t buffer)
{
    const pfmt_flat_vector outside = {pfmt_flat_integer(&self->flat, buffer, BUFFER_OFFSET, 8),
                                      pfmt_flat_integer(&self->flat, buffer, BUFFER_SIZE, 8)};
    return outside.start > 1 ? outside : pfmt_flat_numbers(&self->flat, buffer, BUFFER_DATA, 1);
}

static void check_tensor(reader *self, uint64_t table, pfmt_flat_vector buffers)
{
    enum {
        FLOAT32 = 0,
        FLOAT16 = 1,
        INT32 = 2,
        FLOAT64 = 10,
        BFLOAT16 = 18
    };
    const uint64_t type = pfmt_flat_integer(&self->flat, table, TENSOR_TYPE, 1);
    const pfmt_flat_vector data =
        data_of(self, pfmt_flat_table_at(&self->flat, buffers,
                                         pfmt_flat_integer(&self->flat, table, TENSOR_BUFFER, 4)));
    const pfmt_flat_vector shape = pfmt_flat_numbers(&self->flat, table, TENSOR_SHAPE, 4);
    const pfmt_flat_name name = pfmt_flat_string(&self->flat, table, TENSOR_NAME);
    pfmt_tensor tensor = {name.text, type == FLOAT32   ? PFMT_F32
                                     : type == FLOAT16 ? PFMT_F16
                                     : type == FLOAT64 ? PFMT_F64
                                                       : PFMT_BF16};
    for (uint64_t axis = 0; axis < shape.count && self->flat.status == PFMT_OK; axis++)
        pfmt_tensor_add_axis(&tensor, pfmt_flat_read(&self->flat, shape.start + 4 * axis, 4));
    if ((tensor.dtype == PFMT_BF16 && type != BFLOAT16) ||
        pfmt_flat_has(&self->flat, table, TENSOR_SPARSITY)) {
        tensor = (pfmt_tensor){name.text, PFMT_U8, 1, {data.count}};
        self->unseen_count += data.count > 0 && type != INT32;
    }
    if (data.count > 0 && self->flat.status == PFMT_OK)
        self->flat.status =
            pfmt_auditor_add_tensor(self->auditor, self->checkpoint, tensor,
                                    (pfmt_place){self->flat.input, data.start}, data.count);
}

static void check_subgraph(reader *self, uint64_t subgraph, pfmt_flat_vector codes,
                           pfmt_flat_vector buffers)
{
    const pfmt_flat_vector tensors = pfmt_flat_numbers(&self->flat, subgraph, SUBGRAPH_TENSORS, 4);
    const pfmt_flat_vector operators =
        pfmt_flat_numbers(&self->flat, subgraph, SUBGRAPH_OPERATORS, 4);
    for (uint64_t index = 0; index < tensors.count && self->flat.status == PFMT_OK; index++)
        check_tensor(self, pfmt_flat_table_at(&self->flat, tensors, index), buffers);
    for (uint64_t index = 0; index < operators.count && self->flat.status == PFMT_OK; index++) {
        const uint64_t table = pfmt_flat_table_at(&self->flat, operators, index);
        pfmt_flat_table_at(&self->flat, codes,
                           pfmt_flat_integer(&self->flat, table, OPERATOR_CODE, 4));
        pfmt_flat_numbers(&self->flat, table, OPERATOR_INPUTS, 4);
        pfmt_flat_numbers(&self->flat, table, OPERATOR_OUTPUTS, 4);
    }
}

/* Reads only the lengths of the lists, so that a model past the limit is refused at once. */
static void check_size(reader *self, pfmt_flat_vector subgraphs, pfmt_flat_vector codes)
{
    uint64_t count = subgraphs.count > MAX_SUBGRAPHS ? UINT64_MAX : codes.count;
    for (uint64_t index = 0; index < subgraphs.count && count <= MAX_ITEMS; index++) {
        const uint64_t subgraph = pfmt_flat_table_at(&self->flat, subgraphs, index);
        count += pfmt_flat_numbers(&self->flat, subgraph, SUBGRAPH_TENSORS, 4).count +
                 pfmt_flat_numbers(&self->flat, subgraph, SUBGRAPH_OPERATORS, 4).count;
    }
    if (count > MAX_ITEMS && self->flat.status == PFMT_OK)
        self->flat.status = pfmt_fail(self->auditor->error, PFMT_ERR_LIMIT,
                                      "it has more than %d tensors and operators, or %d subgraphs",
                                      MAX_ITEMS, MAX_SUBGRAPHS);
}

static pfmt_status audit(const pfmt_auditor *auditor, pfmt_checkpoint *checkpoint)
{
    reader self = {{auditor->input, auditor->error}, auditor, checkpoint};
    const uint64_t model = pfmt_flat_root(&self.flat, 0);
    const pfmt_flat_vector codes = pfmt_flat_numbers(&self.flat, model, MODEL_CODES, 4),
                           buffers = pfmt_flat_numbers(&self.flat, model, MODEL_BUFFERS, 4);
    const pfmt_flat_vector subgraphs = pfmt_flat_numbers(&self.flat, model, MODEL_SUBGRAPHS, 4);
    check_size(&self, subgraphs, codes);
    for (uint64_t index = 0; index < codes.count && self.flat.status == PFMT_OK; index++)
        check_code(&self, pfmt_flat_table_at(&self.flat, codes, index));
    for (uint64_t index = 0; index < subgraphs.count && self.flat.status == PFMT_OK; index++)
        check_subgraph(&self, pfmt_flat_table_at(&self.flat, subgraphs, index), codes, buffers);
    pfmt_auditor_note_unseen(auditor, self.unseen_count, "they are quantized or sparse");
    return self.flat.status;
}

static bool has_signature(pfmt_file_head head)
{
    return pfmt_flat_has_identifier(head.bytes.data, head.file_size, "TFL3");
}

static const pfmt_name_pattern names[] = {{"*.tflite", PFMT_NAME_MODEL}, {0}};

const pfmt_format pfmt_format_tflite = {
    .name = "tflite",
    .content = PFMT_HOLDS_TENSORS,
    .names = names,
    .has_signature = has_signature,
    .audit = audit,
};
