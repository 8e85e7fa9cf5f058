#include "core/tensor/tensor.h"

static const struct {
    const char *name;
    unsigned bits;
} dtypes[] = {
    [PFMT_BOOL] = {"BOOL", 8},
    [PFMT_U8] = {"U8", 8},
    [PFMT_I8] = {"I8", 8},
    [PFMT_U16] = {"U16", 16},
    [PFMT_I16] = {"I16", 16},
    [PFMT_U32] = {"U32", 32},
    [PFMT_I32] = {"I32", 32},
    [PFMT_U64] = {"U64", 64},
    [PFMT_I64] = {"I64", 64},
    [PFMT_F16] = {"F16", 16},
    [PFMT_BF16] = {"BF16", 16},
    [PFMT_F32] = {"F32", 32},
    [PFMT_F64] = {"F64", 64},
    [PFMT_C64] = {"C64", 64},
    [PFMT_F8_E5M2] = {"F8_E5M2", 8},
    [PFMT_F8_E4M3] = {"F8_E4M3", 8},
    [PFMT_F8_E8M0] = {"F8_E8M0", 8},
    [PFMT_F8_E5M2FNUZ] = {"F8_E5M2FNUZ", 8},
    [PFMT_F8_E4M3FNUZ] = {"F8_E4M3FNUZ", 8},
    [PFMT_F6_E2M3] = {"F6_E2M3", 6},
    [PFMT_F6_E3M2] = {"F6_E3M2", 6},
    [PFMT_F4] = {"F4", 4},
};

const char *pfmt_dtype_name(pfmt_dtype dtype)
{
    return (size_t)dtype < PFMT_COUNT_OF(dtypes) ? dtypes[dtype].name : NULL;
}

unsigned pfmt_dtype_bits(pfmt_dtype dtype)
{
    return dtypes[dtype].bits;
}

bool pfmt_dtype_is_weight(pfmt_dtype dtype)
{
    return dtype == PFMT_F16 || dtype == PFMT_BF16 || dtype == PFMT_F32 || dtype == PFMT_F64;
}

pfmt_status pfmt_tensor_measure(pfmt_tensor *tensor, pfmt_error *error)
{
    /* Empty axes count as length 1 for the limit, so that no product of some axes can overflow. */
    uint64_t bits = pfmt_dtype_bits(tensor->dtype);
    tensor->count = 1;
    for (unsigned axis = 0; axis < tensor->rank; axis++) {
        if (!pfmt_multiply(&bits, bits, pfmt_max(1, tensor->shape[axis])) ||
            bits / 8 > PFMT_MAX_PAYLOAD_SIZE)
            return pfmt_fail(error, PFMT_ERR_LIMIT, "its shape describes more than 4 TiB");
        tensor->count *= tensor->shape[axis];
    }
    if (tensor->count && bits % 8)
        return pfmt_fail(error, PFMT_ERR_MALFORMED, "its elements do not fill whole bytes");
    tensor->size = tensor->count ? bits / 8 : 0;
    return PFMT_OK;
}

static pfmt_status parse_dtype(pfmt_dtype *dtype, const char *name, pfmt_error *error)
{
    for (size_t index = 0; index < PFMT_COUNT_OF(dtypes); index++) {
        if (strcmp(dtypes[index].name, name) == 0) {
            *dtype = (pfmt_dtype)index;
            return PFMT_OK;
        }
    }
    return pfmt_fail(error, PFMT_ERR_UNSUPPORTED, "the dtype \"%s\" is not known", name);
}

pfmt_status pfmt_tensor_parse(pfmt_tensor *tensor, const json_t *entry, pfmt_error *error)
{
    const char *dtype;
    json_t *shape;
    PFMT_TRY(pfmt_json_unpack(entry, error, "{s:s, s:o}", "dtype", &dtype, "shape", &shape));
    PFMT_TRY(parse_dtype(&tensor->dtype, dtype, error));
    if (!json_is_array(shape))
        return pfmt_fail(error, PFMT_ERR_MALFORMED, "its shape is not an array");
    if (json_array_size(shape) > PFMT_MAX_RANK)
        return pfmt_fail(error, PFMT_ERR_LIMIT, "it has more than %d axes", PFMT_MAX_RANK);

    tensor->rank = (unsigned)json_array_size(shape);
    for (unsigned axis = 0; axis < tensor->rank; axis++)
        PFMT_TRY(pfmt_json_unsigned(&tensor->shape[axis], json_array_get(shape, axis), INT64_MAX,
                                    "the length of an axis", error));
    return pfmt_tensor_measure(tensor, error);
}

pfmt_status pfmt_tensor_describe(json_t *entry, const pfmt_tensor *tensor, pfmt_error *error)
{
    PFMT_TRY(pfmt_json_set(entry, "dtype", json_string(pfmt_dtype_name(tensor->dtype)), error));
    json_t *shape = json_array();
    PFMT_TRY(pfmt_json_set(entry, "shape", shape, error));
    for (unsigned axis = 0; axis < tensor->rank; axis++)
        PFMT_TRY(pfmt_json_append(shape, json_integer((json_int_t)tensor->shape[axis]), error));
    return PFMT_OK;
}

pfmt_view pfmt_tensor_view(const pfmt_tensor *tensor)
{
    pfmt_view view = {1, 1, 1, PFMT_MAX_RANK, PFMT_MAX_RANK};
    for (unsigned axis = 0; axis < tensor->rank; axis++) {
        const uint64_t length = tensor->shape[axis];
        if (length > 1 && view.row_axis == PFMT_MAX_RANK)
            view = (pfmt_view){view.columns, length, view.taps, view.column_axis, axis};
        else
            view.taps *= length;
    }
    return view;
}
