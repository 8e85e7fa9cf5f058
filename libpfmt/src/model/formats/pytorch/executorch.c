/*
 * ExecuTorch: a program (.pte), a program bundled with test cases (.bpte), and a file of constants
 * (.ptd). Each is a FlatBuffer, which segments of raw data can follow.
 *
 * Where a file can name code, another file or a pickle, in Program::load_method (ExecuTorch 1.6):
 * - an operator's name, which must be linked in: judged as PyTorch's are, with ExecuTorch's own
 * added;
 * - a delegate's backend, which is given a blob and settings: judged by a list of the backends
 * whose blob is only a graph. Those for CUDA and Metal load theirs as a shared library, Qualcomm's
 *   settings name libraries, and others take compiled code or the source of kernels;
 * - the blob of a backend on that list: not read, except XNNPACK's, and the report says so;
 * - an external constant's key: not followed, because the application chooses the .ptd.
 * A .ptd names nothing. A library in it is loaded only by a program's delegate, which is refused.
 */
#include "model/formats/base/dtype_codes.h"
#include "model/formats/base/word_list.h"
#include "model/formats/pytorch/torch_code.h"
#include "model/formats/pytorch/xnnpack.h"
#include "model/formats/table.h"

#include <inttypes.h>
#include <stdio.h>

#define OWN_SPACES \
    "executorch_prim dim_order_ops et_copy llama preprocess torchao cortex_m cadence "
#define GRAPH_BACKENDS                                                               \
    "VulkanBackend CoreMLBackend MPSBackend NativeBackend CpuBackend EthosUBackend " \
    "ArmBackend NeutronBackend "
#define LIBRARY_BACKENDS "CudaBackend MetalBackend "

/* Field numbers from program.fbs, flat_tensor.fbs and bundled_program_schema.fbs. */
enum {
    PROGRAM_METHODS = 1,
    PROGRAM_BUFFERS = 2,
    PROGRAM_BLOBS = 3,
    PROGRAM_SEGMENTS = 4,
    PROGRAM_CONSTANTS = 5,
    PROGRAM_STATES = 6,
    PROGRAM_NAMED_DATA = 7,
    METHOD_NAME = 0,
    METHOD_VALUES = 2,
    METHOD_OPERATORS = 6,
    METHOD_DELEGATES = 7,
    VALUE_TYPE = 0,
    VALUE_TABLE = 1,
    TENSOR_TYPE = 0,
    TENSOR_SHAPE = 2,
    TENSOR_DATA_INDEX = 5,
    TENSOR_ALLOCATION = 6,
    TENSOR_EXTRA = 9,
    EXTRA_STATE = 0,
    EXTRA_NAME = 1,
    EXTRA_IS_EXTERNAL = 2,
    OPERATOR_NAME = 0,
    DELEGATE_BACKEND = 0,
    DELEGATE_BLOB = 1,
    BLOB_IS_SEGMENT = 0,
    BLOB_INDEX = 1,
    BUFFER_DATA = 0,
    SEGMENT_OFFSET = 0,
    SEGMENT_SIZE = 1,
    PARTS_SEGMENT = 0,
    PARTS_OFFSETS = 1,
    NAMED_KEY = 0,
    NAMED_SEGMENT = 1,
    NAMED_LAYOUT = 2,
    LAYOUT_TYPE = 0,
    LAYOUT_SHAPE = 1,
    DATA_SEGMENTS = 1,
    DATA_NAMED_DATA = 2,
    DATA_OLD_SEGMENTS = 3,
    BUNDLE_SUITES = 1,
    BUNDLE_PROGRAM = 2,
    SUITE_METHOD = 0,
    SUITE_CASES = 1,
    CASE_INPUTS = 0,
    INPUT_DATA = 2,
};

/* Offsets in the file. A header lies between the FlatBuffer's identifier and its tables. */
enum {
    IDENTIFIER = 4,
    HEADER = 8,
    PROGRAM_HEADER_SIZE = 16,
    PROGRAM_HEADER_BASE = 24,
    DATA_HEADER_BASE = 32,
};

typedef struct {
    pfmt_flat_audit audit;
    uint64_t root;
    uint64_t base; /* where the segments start */
    pfmt_flat_vector segments;
    pfmt_name_map named_data; /* the numbers of segments, by key */
    size_t external_count, unread_count;
} reader;

static pfmt_extent segment_at(reader *self, uint64_t index)
{
    pfmt_flat *flat = &self->audit.flat;
    const uint64_t table = pfmt_flat_table_at(flat, self->segments, index);
    pfmt_extent segment = {pfmt_flat_integer(flat, table, SEGMENT_OFFSET, 8),
                           pfmt_flat_integer(flat, table, SEGMENT_SIZE, 8)};
    if (!pfmt_add(&segment.offset, self->base, segment.offset))
        segment.offset = UINT64_MAX;
    return segment.size > 0 &&
                   pfmt_flat_require(flat, self->base > 0, "its header is damaged or missing") &&
                   pfmt_flat_require_extent(flat, segment)
               ? segment
               : (pfmt_extent){0};
}

static void check_segments(reader *self)
{
    for (uint64_t index = 0; index < self->segments.count && self->audit.flat.status == PFMT_OK;
         index++)
        segment_at(self, index);
}

/* Adds a tensor that starts where `room` does. The file does not say where it ends. */
static void add_tensor(reader *self, const char *name, uint64_t type, pfmt_flat_vector shape,
                       pfmt_extent room)
{
    static const pfmt_dtype_code types[] = {
        {0, PFMT_U8},    {1, PFMT_I8},    {2, PFMT_I16},      {3, PFMT_I32},
        {4, PFMT_I64},   {5, PFMT_F16},   {6, PFMT_F32},      {7, PFMT_F64},
        {11, PFMT_BOOL}, {15, PFMT_BF16}, {23, PFMT_F8_E5M2}, {24, PFMT_F8_E4M3}};
    pfmt_flat *flat = &self->audit.flat;
    pfmt_dtype dtype;
    const bool is_known = PFMT_DTYPE_OF_CODE(&dtype, type, types);
    self->audit.unseen_count += dtype == PFMT_U8 || dtype == PFMT_I8;
    if (!is_known)
        return;
    pfmt_tensor tensor = pfmt_flat_tensor(flat, name, dtype, shape);
    if (pfmt_tensor_measure(&tensor, NULL) == PFMT_OK)
        room.size = pfmt_min(room.size, tensor.size);
    pfmt_flat_audit_add(&self->audit, tensor, flat->input, room);
}

/* The rest of a segment that several tensors share, from the start of one of them. */
static pfmt_extent part_at(reader *self, uint64_t parts, uint64_t index)
{
    pfmt_flat *flat = &self->audit.flat;
    const pfmt_extent segment = segment_at(self, pfmt_flat_integer(flat, parts, PARTS_SEGMENT, 4));
    const uint64_t offset =
        pfmt_flat_number_at(flat, pfmt_flat_numbers(flat, parts, PARTS_OFFSETS, 8), index);
    pfmt_flat_require(flat, offset <= segment.size, "a tensor lies outside its segment");
    return (pfmt_extent){segment.offset + offset, segment.size - offset};
}

static pfmt_extent buffer_at(reader *self, unsigned field, uint64_t index)
{
    pfmt_flat *flat = &self->audit.flat;
    return pfmt_flat_bytes(flat,
                           pfmt_flat_table_at(flat, pfmt_flat_list(flat, self->root, field), index),
                           BUFFER_DATA);
}

/* A tensor that has memory of its own is state, and the file holds its first value. */
static pfmt_extent room_of(reader *self, uint64_t tensor, uint64_t extra, uint64_t index)
{
    pfmt_flat *flat = &self->audit.flat;
    const uint64_t constants = pfmt_flat_child(flat, self->root, PROGRAM_CONSTANTS);
    if (pfmt_flat_has(flat, tensor, TENSOR_ALLOCATION))
        return part_at(self,
                       pfmt_flat_table_at(flat, pfmt_flat_list(flat, self->root, PROGRAM_STATES),
                                          pfmt_flat_integer(flat, extra, EXTRA_STATE, 8)),
                       index);
    return pfmt_flat_numbers(flat, constants, PARTS_OFFSETS, 8).count > 0
               ? part_at(self, constants, index)
               : buffer_at(self, PROGRAM_BUFFERS, index);
}

static void check_tensor(reader *self, uint64_t tensor, const char *method, uint64_t number)
{
    pfmt_flat *flat = &self->audit.flat;
    const uint64_t extra = pfmt_flat_child(flat, tensor, TENSOR_EXTRA),
                   index = pfmt_flat_integer(flat, tensor, TENSOR_DATA_INDEX, 4);
    const bool is_external = pfmt_flat_integer(flat, extra, EXTRA_IS_EXTERNAL, 1);
    const pfmt_flat_vector shape = pfmt_flat_numbers(flat, tensor, TENSOR_SHAPE, 4);
    pfmt_flat_name name = pfmt_flat_string(flat, extra, EXTRA_NAME);
    self->external_count += is_external;
    if (is_external || index == 0)
        return;
    if (!*name.text)
        snprintf(name.text, sizeof name.text, "%.200s.%" PRIu64, method, number);
    add_tensor(self, name.text, pfmt_flat_integer(flat, tensor, TENSOR_TYPE, 1), shape,
               room_of(self, tensor, extra, index));
}

static void check_operator(reader *self, uint64_t table)
{
    pfmt_flat_name space = pfmt_flat_string(&self->audit.flat, table, OPERATOR_NAME);
    char *colons = strstr(space.text, "::");
    if (self->audit.flat.status != PFMT_OK)
        return;
    if (!colons) {
        pfmt_auditor_add_finding(self->audit.auditor, PFMT_RULE_CUSTOM_OPERATOR,
                                 PFMT_AT_BYTE(table), "it has the custom operator \"%s\"",
                                 space.text);
        return;
    }
    *colons = '\0';
    if (!pfmt_word_list_has(OWN_SPACES, space.text))
        pfmt_torch_check_operator(self->audit.auditor, pfmt_bytes_of(space.text),
                                  pfmt_bytes_of(colons + 2));
}

static bool find_named_data(pfmt_extent *data, void *program, const char *key)
{
    reader *self = program;
    const size_t segment = pfmt_name_map_get(&self->named_data, key);
    self->external_count += segment == PFMT_NONE;
    if (segment != PFMT_NONE)
        *data = segment_at(self, segment);
    return segment != PFMT_NONE;
}

static void check_delegate(reader *self, uint64_t delegate, const char *method, uint64_t number)
{
    pfmt_flat *flat = &self->audit.flat;
    const pfmt_flat_name backend = pfmt_flat_string(flat, delegate, DELEGATE_BACKEND);
    if (flat->status == PFMT_OK &&
        !pfmt_word_list_has("XnnpackBackend " GRAPH_BACKENDS, backend.text))
        pfmt_auditor_add_finding(self->audit.auditor, PFMT_RULE_CUSTOM_OPERATOR,
                                 PFMT_AT_BYTE(delegate), "it has the delegate \"%s\", which %s",
                                 backend.text,
                                 pfmt_word_list_has(LIBRARY_BACKENDS, backend.text)
                                     ? "runs a compiled library from the file"
                                     : "may load code from the file");
    const uint64_t place = pfmt_flat_child(flat, delegate, DELEGATE_BLOB),
                   index = pfmt_flat_integer(flat, place, BLOB_INDEX, 4);
    const pfmt_extent blob = pfmt_flat_integer(flat, place, BLOB_IS_SEGMENT, 1)
                                 ? segment_at(self, index)
                                 : buffer_at(self, PROGRAM_BLOBS, index);
    pfmt_flat_name prefix;
    snprintf(prefix.text, sizeof prefix.text, "%.200s.xnnpack%" PRIu64, method, number);
    if (strcmp(backend.text, "XnnpackBackend") == 0)
        pfmt_xnnpack_check(&self->audit, blob, prefix.text, find_named_data, self);
    else
        self->unread_count++;
}

static void check_method(reader *self, uint64_t method)
{
    enum {
        TENSOR = 5
    };
    pfmt_flat *flat = &self->audit.flat;
    const pfmt_flat_name name = pfmt_flat_string(flat, method, METHOD_NAME);
    uint64_t number = 0;
    PFMT_FLAT_EACH (table, flat, method, METHOD_OPERATORS)
        check_operator(self, table);
    PFMT_FLAT_EACH (delegate, flat, method, METHOD_DELEGATES)
        check_delegate(self, delegate, name.text, number++);
    number = 0;
    PFMT_FLAT_EACH (value, flat, method, METHOD_VALUES) {
        if (pfmt_flat_integer(flat, value, VALUE_TYPE, 1) == TENSOR)
            check_tensor(self, pfmt_flat_child(flat, value, VALUE_TABLE), name.text, number);
        number++;
    }
}

static void require_version(pfmt_flat *flat, bool is_known)
{
    if (!is_known)
        PFMT_FLAT_TRY(
            flat,
            pfmt_fail_hint(flat->error, PFMT_ERR_UNSUPPORTED, "export it again with ExecuTorch 1",
                           "it is in a version of ExecuTorch's format that pfmt does not read"));
}

/* A program without segments has no header. */
static void open_program(reader *self, uint64_t start)
{
    pfmt_flat *flat = &self->audit.flat;
    require_version(flat, pfmt_flat_has_mark(flat, start + IDENTIFIER, "ET12"));
    if (pfmt_flat_has_mark(flat, start + HEADER, "eh00")) {
        const uint64_t base = pfmt_flat_read(flat, start + PROGRAM_HEADER_BASE, 8);
        pfmt_flat_require_extent(
            flat, (pfmt_extent){start, pfmt_flat_read(flat, start + PROGRAM_HEADER_SIZE, 8)});
        self->base = base > 0 ? start + base : 0;
    }
    self->root = pfmt_flat_root(flat, start);
    self->segments = pfmt_flat_list(flat, self->root, PROGRAM_SEGMENTS);
    PFMT_FLAT_EACH (named, flat, self->root, PROGRAM_NAMED_DATA) {
        const pfmt_flat_name key = pfmt_flat_string(flat, named, NAMED_KEY);
        const uint64_t segment = pfmt_flat_integer(flat, named, NAMED_SEGMENT, 4);
        if (!pfmt_name_map_has(&self->named_data, key.text))
            PFMT_FLAT_TRY(flat,
                          pfmt_name_map_set(&self->named_data, key.text, segment, flat->error));
    }
}

/* Returns where the program starts. Its test cases follow it, so reading them shows a cut. */
static uint64_t open_bundle(pfmt_flat *flat)
{
    enum {
        TENSOR = 1
    };
    const uint64_t bundle = pfmt_flat_root(flat, 0);
    PFMT_FLAT_EACH (suite, flat, bundle, BUNDLE_SUITES) {
        pfmt_flat_string(flat, suite, SUITE_METHOD);
        PFMT_FLAT_EACH (test, flat, suite, SUITE_CASES)
            PFMT_FLAT_EACH (input, flat, test, CASE_INPUTS)
                if (pfmt_flat_integer(flat, input, VALUE_TYPE, 1) == TENSOR)
                    pfmt_flat_bytes(flat, pfmt_flat_child(flat, input, VALUE_TABLE), INPUT_DATA);
    }
    return pfmt_flat_bytes(flat, bundle, BUNDLE_PROGRAM).offset;
}

static pfmt_status audit_program(const pfmt_auditor *auditor, pfmt_checkpoint *checkpoint)
{
    reader self = {PFMT_FLAT_AUDIT(auditor, checkpoint)};
    pfmt_flat *flat = &self.audit.flat;
    open_program(&self, pfmt_flat_has_mark(flat, IDENTIFIER, "BP08") ? open_bundle(flat) : 0);
    PFMT_FLAT_EACH (method, flat, self.root, PROGRAM_METHODS)
        check_method(&self, method);
    check_segments(&self);
    pfmt_auditor_note_unseen(auditor, self.external_count,
                             "they lie in a .ptd file, which is audited by itself");
    if (self.unread_count > 0)
        pfmt_auditor_add_finding(auditor, PFMT_RULE_WEIGHTS_UNSEEN, PFMT_ANYWHERE,
                                 "the graph and the weights of %zu delegate%s were not read",
                                 self.unread_count, pfmt_plural(self.unread_count));
    pfmt_name_map_release(&self.named_data);
    return pfmt_flat_audit_finish(&self.audit);
}

static pfmt_status audit_data(const pfmt_auditor *auditor, pfmt_checkpoint *checkpoint)
{
    reader self = {PFMT_FLAT_AUDIT(auditor, checkpoint)};
    pfmt_flat *flat = &self.audit.flat;
    pfmt_flat_require(flat, pfmt_flat_has_mark(flat, HEADER, "FH01"),
                      "its header is damaged or missing");
    self.base = pfmt_flat_read(flat, DATA_HEADER_BASE, 8);
    self.root = pfmt_flat_root(flat, 0);
    /* Before ExecuTorch 0.7, the same identifier stood for other fields. */
    require_version(flat, !pfmt_flat_has(flat, self.root, DATA_OLD_SEGMENTS));
    self.segments = pfmt_flat_list(flat, self.root, DATA_SEGMENTS);
    PFMT_FLAT_EACH (named, flat, self.root, DATA_NAMED_DATA) {
        const pfmt_flat_name key = pfmt_flat_string(flat, named, NAMED_KEY);
        const pfmt_extent data =
            segment_at(&self, pfmt_flat_integer(flat, named, NAMED_SEGMENT, 4));
        const uint64_t layout = pfmt_flat_child(flat, named, NAMED_LAYOUT);
        if (layout)
            add_tensor(&self, key.text, pfmt_flat_integer(flat, layout, LAYOUT_TYPE, 1),
                       pfmt_flat_numbers(flat, layout, LAYOUT_SHAPE, 4), data);
        else
            pfmt_flat_audit_add(&self.audit, pfmt_flat_opaque_tensor(key.text, data.size),
                                flat->input, data);
        self.unread_count += !layout;
    }
    check_segments(&self);
    pfmt_auditor_note_unseen(auditor, self.unread_count, "the file does not give their type");
    return pfmt_flat_audit_finish(&self.audit);
}

static bool is_data(pfmt_file_head head)
{
    return pfmt_flat_has_identifier(head.bytes.data, head.file_size, "FT01 ");
}

const pfmt_format pfmt_format_executorch = {
    .name = "executorch",
    .content = PFMT_HOLDS_TENSORS,
    .names = PFMT_NAMES({"*.pte", PFMT_NAME_MODEL}, {"*.bpte", PFMT_NAME_MODEL}),
    .identifiers = "ET[0-9][0-9] BP08 ",
    .audit = audit_program,
};

const pfmt_format pfmt_format_executorch_data = {
    .name = "executorch",
    .content = PFMT_HOLDS_TENSORS,
    .names = PFMT_NAMES({"*.ptd", PFMT_NAME_MODEL}),
    .has_signature = is_data,
    .audit = audit_data,
};
