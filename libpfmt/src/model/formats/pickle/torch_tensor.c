#include "model/formats/pickle/torch_tensor.h"

#define REBUILD "torch._utils._rebuild_"
#define REBUILD_SUBCLASS "torch._tensor._rebuild_from_type"
#define MAX_WRAPPERS 4

/* Older types have a class of storage; newer ones have untyped storage, and name their dtype. */
static const struct {
    const char *storage;
    const char *name;
    pfmt_dtype dtype;
} types[] = {
    {"FloatStorage", "float32", PFMT_F32},
    {"DoubleStorage", "float64", PFMT_F64},
    {"HalfStorage", "float16", PFMT_F16},
    {"BFloat16Storage", "bfloat16", PFMT_BF16},
    {"LongStorage", "int64", PFMT_I64},
    {"IntStorage", "int32", PFMT_I32},
    {"ShortStorage", "int16", PFMT_I16},
    {"CharStorage", "int8", PFMT_I8},
    {"ByteStorage", "uint8", PFMT_U8},
    {"BoolStorage", "bool", PFMT_BOOL},
    {"ComplexFloatStorage", "complex64", PFMT_C64},
    {"UntypedStorage", "uint8", PFMT_U8},
    {NULL, "uint16", PFMT_U16},
    {NULL, "uint32", PFMT_U32},
    {NULL, "uint64", PFMT_U64},
    {NULL, "float8_e5m2", PFMT_F8_E5M2},
    {NULL, "float8_e4m3fn", PFMT_F8_E4M3},
    {NULL, "float8_e8m0fnu", PFMT_F8_E8M0},
    {NULL, "float8_e5m2fnuz", PFMT_F8_E5M2FNUZ},
    {NULL, "float8_e4m3fnuz", PFMT_F8_E4M3FNUZ},
    {NULL, "float4_e2m1fn_x2", PFMT_F4},
};

/* Storage classes with no pfmt_dtype. The legacy reader needs their widths to skip them. */
static const struct {
    const char *storage;
    size_t width;
} other_types[] = {
    {"ComplexDoubleStorage", 16}, {"QInt32Storage", 4},   {"QInt8Storage", 1},
    {"QUInt8Storage", 1},         {"QUInt4x2Storage", 1}, {"QUInt2x4Storage", 1},
};

/* Returns the last component of a name that starts with "torch.", or empty for other names. */
static pfmt_bytes torch_name(pfmt_bytes import)
{
    if (!pfmt_bytes_start_with(import, "torch."))
        return (pfmt_bytes){import.data, 0};
    const uint8_t *name = (const uint8_t *)memrchr(import.data, '.', import.size) + 1;
    return (pfmt_bytes){name, import.size - (size_t)(name - import.data)};
}

static bool find_dtype(pfmt_dtype *dtype, pfmt_bytes import, bool is_storage)
{
    for (size_t index = 0; index < PFMT_COUNT_OF(types); index++) {
        const char *name = is_storage ? types[index].storage : types[index].name;
        if (name && pfmt_bytes_equal(torch_name(import), name)) {
            *dtype = types[index].dtype;
            return true;
        }
    }
    return false;
}

bool pfmt_torch_storage_dtype(pfmt_dtype *dtype, pfmt_bytes class)
{
    return find_dtype(dtype, class, true);
}

bool pfmt_torch_is_plain_import(pfmt_bytes name)
{
    pfmt_dtype dtype;
    return find_dtype(&dtype, name, true) || find_dtype(&dtype, name, false) ||
           pfmt_bytes_start_with(name, REBUILD) || pfmt_bytes_start_with(name, REBUILD_SUBCLASS) ||
           pfmt_bytes_equal(name, "torch.Tensor") ||
           pfmt_bytes_equal(name, "collections.OrderedDict");
}

static bool read_size(uint64_t *size, const pfmt_py *value)
{
    const bool valid = pfmt_py_is(value, PFMT_PY_INTEGER) && value->integer >= 0;
    *size = valid ? (uint64_t)value->integer : 0;
    return valid;
}

bool pfmt_torch_is_storage(const pfmt_py *value)
{
    return pfmt_py_is(value, PFMT_PY_PERSISTENT) &&
           pfmt_py_has_text(pfmt_py_item(value->arguments, 0), PFMT_PY_STRING, "storage");
}

/* The id is ("storage", class, key, device, count[, view]), and a view is (key, start, count). */
pfmt_status pfmt_torch_parse_storage(pfmt_torch_storage *storage, const pfmt_py *value,
                                     pfmt_error *error)
{
    const pfmt_py *id = pfmt_torch_is_storage(value) ? value->arguments : NULL;
    const pfmt_py *class = pfmt_py_item(id, 1), *key = pfmt_py_item(id, 2);
    const pfmt_py *view_start = pfmt_py_item(pfmt_py_item(id, 5), 1);
    *storage = (pfmt_torch_storage){0};
    if (!pfmt_py_is(class, PFMT_PY_IMPORT) || !pfmt_py_is(key, PFMT_PY_STRING) ||
        (view_start && !read_size(&storage->view_start, view_start)))
        return pfmt_fail(error, PFMT_ERR_MALFORMED, "a storage is not described as PyTorch does");
    storage->key = key->text;
    storage->has_dtype = find_dtype(&storage->dtype, class->text, true);
    storage->width = storage->has_dtype ? pfmt_dtype_bits(storage->dtype) / 8 : 0;
    for (size_t index = 0; index < PFMT_COUNT_OF(other_types); index++)
        if (pfmt_bytes_equal(torch_name(class->text), other_types[index].storage))
            storage->width = other_types[index].width;
    if (storage->width == 0)
        return pfmt_fail(error, PFMT_ERR_UNSUPPORTED, "the storage class %.*s is not known",
                         (int)class->text.size, class->text.data);
    return PFMT_OK;
}

static bool imports_from(const pfmt_py *callee, const char *prefix)
{
    return pfmt_py_is(callee, PFMT_PY_IMPORT) && pfmt_bytes_start_with(callee->text, prefix);
}

bool pfmt_torch_is_tensor(const pfmt_py *value)
{
    return pfmt_py_is(value, PFMT_PY_CALL) &&
           (imports_from(value->callee, REBUILD) || imports_from(value->callee, REBUILD_SUBCLASS) ||
            pfmt_py_is_call_to(value, "torch.nn.parameter.Parameter"));
}

/*
 * Whether the call wraps its first argument, a tensor, without changing the values. A nested tensor
 * is also built from a tensor, but is not a wrapper.
 */
static bool is_wrapper(const pfmt_py *call)
{
    return imports_from(call->callee, REBUILD "parameter") ||
           pfmt_py_is_call_to(call, REBUILD "device_tensor_from_cpu_tensor") ||
           pfmt_py_is_call_to(call, "torch.nn.parameter.Parameter");
}

/*
 * A tensor subclass with tensor attributes, such as scales, is not fully described by its own
 * values.
 */
static bool has_tensor_attribute(const pfmt_py *state)
{
    for (size_t index = 0; pfmt_py_is(state, PFMT_PY_DICT) && index < state->count; index++)
        if (pfmt_torch_is_tensor(state->items[index]))
            return true;
    return false;
}

/* Unwraps parameters and subclasses, and returns the call that builds the tensor itself. */
static pfmt_py unwrap(const pfmt_py *value)
{
    pfmt_py call = *value;
    for (int depth = 0; depth < MAX_WRAPPERS; depth++) {
        const pfmt_py *first = pfmt_py_item(call.arguments, 0);
        if (imports_from(call.callee, REBUILD_SUBCLASS) &&
            !has_tensor_attribute(pfmt_py_item(call.arguments, 3)))
            call = (pfmt_py){PFMT_PY_CALL, .callee = first,
                             .arguments = pfmt_py_item(call.arguments, 2)};
        else if (is_wrapper(&call) && pfmt_torch_is_tensor(first))
            call = *first;
    }
    return call;
}

static pfmt_status read_geometry(pfmt_torch_view *view, const pfmt_py *arguments,
                                 const pfmt_torch_storage *storage, pfmt_error *error)
{
    pfmt_tensor *tensor = &view->tensor;
    const pfmt_py *shape = pfmt_py_item(arguments, 2), *strides = pfmt_py_item(arguments, 3);
    uint64_t start;
    bool valid = read_size(&start, pfmt_py_item(arguments, 1)) &&
                 pfmt_py_is(shape, PFMT_PY_SEQUENCE) && pfmt_py_is(strides, PFMT_PY_SEQUENCE) &&
                 shape->count == strides->count;
    if (valid && shape->count > PFMT_MAX_RANK)
        return pfmt_fail(error, PFMT_ERR_LIMIT, "it has more than %d axes", PFMT_MAX_RANK);
    tensor->rank = valid ? shape->count : 0;
    for (unsigned axis = 0; axis < tensor->rank; axis++)
        valid = valid && read_size(&tensor->shape[axis], shape->items[axis]) &&
                read_size(&view->strides[axis], strides->items[axis]);
    if (!valid)
        return pfmt_fail(error, PFMT_ERR_MALFORMED, "its offset, shape or strides are not sizes");
    PFMT_TRY(pfmt_tensor_measure(tensor, error));
    view->contiguous = true;
    if (tensor->count == 0)
        return PFMT_OK;

    const size_t width = pfmt_dtype_bits(tensor->dtype) / 8;
    uint64_t elements = 1, dense_stride = 1, axis_span, end;
    for (unsigned axis = tensor->rank; axis-- > 0; dense_stride *= tensor->shape[axis]) {
        if (tensor->shape[axis] == 1)
            view->strides[axis] = dense_stride;
        view->contiguous &= view->strides[axis] == dense_stride;
        valid = valid && pfmt_multiply(&axis_span, tensor->shape[axis] - 1, view->strides[axis]) &&
                pfmt_add(&elements, elements, axis_span);
    }
    if (!valid || !pfmt_multiply(&view->span.offset, start + storage->view_start, width) ||
        !pfmt_multiply(&view->span.size, elements, width) ||
        !pfmt_add(&end, view->span.offset, view->span.size))
        return pfmt_fail(error, PFMT_ERR_MALFORMED, "it reaches beyond its storage");
    return PFMT_OK;
}

static pfmt_status fail_unsupported(const char *what, pfmt_error *error)
{
    return pfmt_fail_hint(error, PFMT_ERR_UNSUPPORTED,
                          "save it as a plain, dense tensor, or protect the file with `pfmt pack`",
                          "%s", what);
}

/* The arguments are (storage, start, shape, strides, requires_grad, hooks[, dtype][, flags]). */
pfmt_status pfmt_torch_parse_view(pfmt_torch_view *view, const pfmt_py *value, pfmt_error *error)
{
    *view = (pfmt_torch_view){0};
    const pfmt_py call = unwrap(value);
    const bool names_dtype = pfmt_py_is_call_to(&call, REBUILD "tensor_v3");
    if (!names_dtype && !pfmt_py_is_call_to(&call, REBUILD "tensor_v2") &&
        !pfmt_py_is_call_to(&call, REBUILD "tensor"))
        return fail_unsupported("it is sparse, nested, quantized already or without data", error);

    pfmt_torch_storage storage;
    PFMT_TRY(pfmt_torch_parse_storage(&storage, pfmt_py_item(call.arguments, 0), error));
    view->storage_key = storage.key;
    view->tensor.dtype = storage.dtype;
    const pfmt_py *dtype = pfmt_py_item(call.arguments, 6);
    if (names_dtype ? !pfmt_py_is(dtype, PFMT_PY_IMPORT) ||
                          !find_dtype(&view->tensor.dtype, dtype->text, false)
                    : !storage.has_dtype)
        return fail_unsupported("safetensors has no dtype for it", error);
    const pfmt_py *flags = pfmt_py_item(call.arguments, names_dtype ? 7 : 6);
    if (pfmt_py_is(flags, PFMT_PY_DICT) && flags->count > 0)
        return fail_unsupported("it is a lazily negated or conjugated view", error);
    view->is_packed_f4 = view->tensor.dtype == PFMT_F4;
    if (view->is_packed_f4)
        view->tensor.dtype = PFMT_U8;
    return read_geometry(view, call.arguments, &storage, error);
}

pfmt_tensor pfmt_torch_view_tensor(const pfmt_torch_view *view)
{
    pfmt_tensor tensor = view->tensor;
    if (!view->is_packed_f4)
        return tensor;
    if (tensor.rank == 0)
        tensor.shape[tensor.rank++] = 1;
    tensor.dtype = PFMT_F4;
    tensor.shape[tensor.rank - 1] *= 2;
    tensor.count *= 2;
    return tensor;
}
