/*
 * A tensor, a sequence or an optional value of ONNX in a file of its own, as in the test data that
 * lies beside a model. These are inputs and outputs, and no weights.
 *
 * Where a file can name code, another file or a pickle, in onnx.load_tensor (ONNX 1.24):
 * - a tensor's external data: such a file is not recognised, and so is not checked.
 */
#include "model/formats/syntax/wire.h"
#include "model/formats/table.h"

/* Field numbers from onnx.proto and onnx-data.proto. An optional value is laid out as a sequence.
 */
enum {
    TENSOR_AXIS = 1,
    TENSOR_TYPE = 2,
    TENSOR_FIRST_CONTENT = 4,
    TENSOR_LAST_CONTENT = 12,
    SEQUENCE_NAME = 1,
    SEQUENCE_TYPE = 2,
    SEQUENCE_TENSOR = 3,
    SEQUENCE_SEQUENCE = 5,
};

#define MAX_TYPE 63

static bool is_type(pfmt_field field)
{
    return !field.has_length && field.value > 0 && field.value <= MAX_TYPE;
}

/* Writers put the axes first, then the type, and then the name and the elements. */
static bool is_tensor(pfmt_wire *wire, pfmt_extent message)
{
    pfmt_field field;
    while (pfmt_wire_next(&field, wire, &message) && field.number == TENSOR_AXIS &&
           !field.has_length)
        continue;
    bool is_valid = field.number == TENSOR_TYPE && is_type(field) && message.size > 0;
    while (is_valid && pfmt_wire_next(&field, wire, &message))
        is_valid = field.has_length && field.number >= TENSOR_FIRST_CONTENT &&
                   field.number <= TENSOR_LAST_CONTENT;
    return is_valid && wire->status == PFMT_OK;
}

static bool is_sequence(pfmt_wire *wire, pfmt_extent message, unsigned depth)
{
    pfmt_field field;
    if (pfmt_wire_next(&field, wire, &message) && field.number == SEQUENCE_NAME && field.has_length)
        pfmt_wire_next(&field, wire, &message);
    bool is_valid =
        field.number == SEQUENCE_TYPE && is_type(field) && pfmt_wire_may_descend(wire, depth);
    while (is_valid && pfmt_wire_next(&field, wire, &message))
        is_valid = field.has_length && (field.number == SEQUENCE_TENSOR
                                            ? is_tensor(wire, field.content)
                                            : field.number == SEQUENCE_SEQUENCE &&
                                                  is_sequence(wire, field.content, depth + 1));
    return is_valid && wire->status == PFMT_OK;
}

static pfmt_status detect(bool *matches, const pfmt_candidate *file, pfmt_error *error)
{
    pfmt_wire wire = {{file->input}, error};
    *matches = is_tensor(&wire, pfmt_wire_whole(&wire));
    wire.status = pfmt_wire_trouble(&wire);
    *matches = *matches || is_sequence(&wire, pfmt_wire_whole(&wire), 0);
    return pfmt_wire_trouble(&wire);
}

const pfmt_format pfmt_format_onnx_values = {
    .name = "data",
    .content = PFMT_HOLDS_NO_WEIGHTS,
    .detect = detect,
};
