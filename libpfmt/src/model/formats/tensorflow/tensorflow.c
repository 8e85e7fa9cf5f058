#include "model/formats/tensorflow/tensorflow.h"

#include "model/formats/base/dtype_codes.h"

bool pfmt_tensorflow_describe(pfmt_tensor *tensor, pfmt_wire *wire, pfmt_extent message)
{
    enum {
        TYPE = 1,
        SHAPE = 2,
        SHAPE_AXIS = 2,
        AXIS_LENGTH = 1
    };
    static const pfmt_dtype_code types[] = {
        {1, PFMT_F32}, {2, PFMT_F64}, {3, PFMT_I32},   {4, PFMT_U8},    {5, PFMT_I16},
        {6, PFMT_I8},  {9, PFMT_I64}, {10, PFMT_BOOL}, {14, PFMT_BF16}, {19, PFMT_F16}};
    const uint64_t number = pfmt_wire_integer(wire, message, TYPE);
    PFMT_WIRE_EACH (axis, wire, pfmt_wire_child(wire, message, SHAPE), SHAPE_AXIS)
        pfmt_tensor_add_axis(tensor, pfmt_wire_integer(wire, axis, AXIS_LENGTH));
    return PFMT_DTYPE_OF_CODE(&tensor->dtype, number, types);
}
