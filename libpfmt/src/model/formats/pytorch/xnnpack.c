/* A graph has no place to name code, another file or a pickle: its nodes are a fixed set. */
#include "model/formats/pytorch/xnnpack.h"

#include "model/formats/base/dtype_codes.h"

#include <inttypes.h>
#include <stdio.h>

/* Field numbers from the backend's schema.fbs. A union is two fields: its type and its table. */
enum {
    GRAPH_VALUES = 2,
    GRAPH_BUFFERS = 6,
    GRAPH_CONSTANTS = 8,
    VALUE_TYPE = 0,
    VALUE_TABLE = 1,
    QUANTIZED_TENSOR = 0,
    TENSOR_TYPE = 0,
    TENSOR_SHAPE = 2,
    TENSOR_CONSTANT = 3,
    TENSOR_ID = 6,
    BUFFER_DATA = 0,
    CONSTANT_OFFSET = 0,
    CONSTANT_SIZE = 1,
    CONSTANT_KEY = 2,
};

/* Offsets in the header that precedes the FlatBuffer, except in the oldest programs. */
enum {
    IDENTIFIER = 4,
    HEADER_GRAPH_OFFSET = 10,
    HEADER_CONSTANTS_OFFSET = 18,
};

typedef struct {
    pfmt_flat_audit *audit;
    pfmt_named_data_finder *find;
    void *program;
    uint64_t root;
    pfmt_extent constants; /* the rest of the blob, after the FlatBuffer */
} graph;

/* A constant lies in the FlatBuffer, or after it, or among the program's named data. */
static bool find_constant(pfmt_extent *data, const graph *self, uint64_t index)
{
    pfmt_flat *flat = &self->audit->flat;
    const pfmt_flat_vector buffers = pfmt_flat_list(flat, self->root, GRAPH_BUFFERS);
    if (buffers.count > 0) {
        *data = pfmt_flat_bytes(flat, pfmt_flat_table_at(flat, buffers, index), BUFFER_DATA);
        return true;
    }
    const uint64_t constant =
        pfmt_flat_table_at(flat, pfmt_flat_list(flat, self->root, GRAPH_CONSTANTS), index);
    const pfmt_flat_name key = pfmt_flat_string(flat, constant, CONSTANT_KEY);
    const uint64_t offset = pfmt_flat_integer(flat, constant, CONSTANT_OFFSET, 8),
                   size = pfmt_flat_integer(flat, constant, CONSTANT_SIZE, 8);
    if (*key.text)
        return self->find(data, self->program, key.text);
    *data = (pfmt_extent){self->constants.offset + offset, size};
    return pfmt_flat_require(
        flat, offset <= self->constants.size && size <= self->constants.size - offset,
        "a constant of XNNPACK lies outside its graph");
}

static void check_tensor(const graph *self, uint64_t table, const char *prefix)
{
    static const pfmt_dtype_code floats[] = {{1, PFMT_F32}, {2, PFMT_F16}, {14, PFMT_BF16}};
    pfmt_flat *flat = &self->audit->flat;
    const uint64_t index = pfmt_flat_integer(flat, table, TENSOR_CONSTANT, 4),
                   type = pfmt_flat_integer(flat, table, TENSOR_TYPE, 2);
    pfmt_dtype dtype;
    const bool is_float = PFMT_DTYPE_OF_CODE(&dtype, type, floats);
    pfmt_extent data;
    char name[sizeof(pfmt_flat_name) + 32];
    if (index == 0 || !find_constant(&data, self, index))
        return;
    snprintf(name, sizeof name, "%s.%" PRIu64, prefix,
             pfmt_flat_integer(flat, table, TENSOR_ID, 4));
    pfmt_tensor tensor =
        pfmt_flat_tensor(flat, name, dtype, pfmt_flat_numbers(flat, table, TENSOR_SHAPE, 4));
    /* The writer stores a view's whole storage, which can be larger than the view. */
    if (!is_float || (pfmt_tensor_measure(&tensor, NULL) == PFMT_OK && tensor.size < data.size))
        tensor = (pfmt_tensor){name, dtype, 1, {data.size / (pfmt_dtype_bits(dtype) / 8)}};
    self->audit->unseen_count += !is_float;
    pfmt_flat_audit_add(self->audit, tensor, flat->input, data);
}

void pfmt_xnnpack_check(pfmt_flat_audit *audit, pfmt_extent blob, const char *prefix,
                        pfmt_named_data_finder *find, void *program)
{
    enum {
        QUANTIZED = 2
    };
    pfmt_flat *flat = &audit->flat;
    uint64_t start = 0, constants = blob.size;
    if (pfmt_flat_has_mark(flat, blob.offset + IDENTIFIER, "XH00")) {
        start = pfmt_flat_read(flat, blob.offset + HEADER_GRAPH_OFFSET, 4);
        constants = pfmt_flat_read(flat, blob.offset + HEADER_CONSTANTS_OFFSET, 4);
    }
    if (!pfmt_flat_require(
            flat,
            start < constants && constants <= blob.size &&
                (pfmt_flat_has_mark(flat, blob.offset + start + IDENTIFIER, "XN00") ||
                 pfmt_flat_has_mark(flat, blob.offset + start + IDENTIFIER, "XN01")),
            "a graph of XNNPACK is damaged, or is of an unknown version"))
        return;
    const graph self = {audit,
                        find,
                        program,
                        pfmt_flat_root(flat, blob.offset + start),
                        {blob.offset + constants, blob.size - constants}};
    PFMT_FLAT_EACH (value, flat, self.root, GRAPH_VALUES) {
        const uint64_t table = pfmt_flat_child(flat, value, VALUE_TABLE);
        const bool is_quantized = pfmt_flat_integer(flat, value, VALUE_TYPE, 1) == QUANTIZED;
        check_tensor(&self, is_quantized ? pfmt_flat_child(flat, table, QUANTIZED_TENSOR) : table,
                     prefix);
    }
}
