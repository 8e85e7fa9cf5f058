/*
 * Where a file can name code, another file or a pickle, in numpy.load (NumPy 2.4):
 * - an array whose type has objects, also in a record: its data is judged as a pickle. The header
 *   can spell such a type in many ways, so the data of any other unusual type is tried as one;
 * - a member of a .npz: audited as a file;
 * - a file that starts as neither, which it unpickles: every file is tried as a pickle.
 */
#include "model/formats/arrays/numpy.h"

#include "core/base/cursor.h"
#include "core/base/name_list.h"
#include "model/formats/base/properties.h"
#include "model/formats/base/swapped_view.h"
#include "model/formats/base/word_list.h"
#include "model/formats/table.h"

#include <ctype.h>
#include <stdio.h>

#define MAGIC "\x93NUMPY"
#define SUFFIX ".npy"
#define MAX_HEADER_SIZE (16 * PFMT_KIB)
#define WRITTEN_HEADER_END ")}"
#define WRITTEN_HEADER_SIZE 512

static const struct {
    const char *code;
    pfmt_dtype dtype;
} types[] = {
    {"b1", PFMT_BOOL}, {"u1", PFMT_U8},  {"i1", PFMT_I8},  {"u2", PFMT_U16}, {"i2", PFMT_I16},
    {"u4", PFMT_U32},  {"i4", PFMT_I32}, {"u8", PFMT_U64}, {"i8", PFMT_I64}, {"f2", PFMT_F16},
    {"f4", PFMT_F32},  {"f8", PFMT_F64}, {"c8", PFMT_C64},
};

typedef struct {
    pfmt_tensor tensor;
    bool is_big_endian;
    bool is_column_major;
    char kind; /* NumPy's letter for the element type; 0 for records */
    uint64_t data_offset;
} array;

static bool is_npy(pfmt_file_head head)
{
    return pfmt_bytes_start_with(head.bytes, MAGIC);
}

static bool is_npz(const pfmt_archive *zip)
{
    for (size_t index = 0; index < zip->count; index++)
        if (!pfmt_ends_with(zip->members[index].name, SUFFIX))
            return false;
    return zip->count > 0;
}

/* Consumes white space, and then `word` if that comes next. */
static bool accept(pfmt_cursor *cursor, const char *word)
{
    while (cursor->rest.size > 0 && isspace(cursor->rest.data[0]))
        pfmt_cursor_take(cursor, 1);
    const bool found = pfmt_bytes_start_with(cursor->rest, word);
    pfmt_cursor_take(cursor, found ? strlen(word) : 0);
    return found && !cursor->overrun;
}

/* Consumes a quoted string and returns its content, which is empty if no string comes next. */
static pfmt_bytes take_string(pfmt_cursor *cursor)
{
    const char *quote = accept(cursor, "'") ? "'" : accept(cursor, "\"") ? "\"" : NULL;
    return quote ? pfmt_cursor_until(cursor, *quote) : pfmt_cursor_take(cursor, 0);
}

static pfmt_status fail_header(pfmt_error *error)
{
    return pfmt_fail(error, PFMT_ERR_MALFORMED, "the header of the array is not valid");
}

static pfmt_status parse_type(array *self, pfmt_cursor *cursor, pfmt_error *error)
{
    pfmt_cursor code = {take_string(cursor), false};
    self->is_big_endian = pfmt_cursor_integer(&code, 1) == '>';
    self->kind = (char)pfmt_cursor_integer(&(pfmt_cursor){code.rest}, 1);
    for (size_t index = 0; index < PFMT_COUNT_OF(types); index++) {
        self->tensor.dtype = types[index].dtype;
        if (pfmt_bytes_equal(code.rest, types[index].code))
            return PFMT_OK;
    }
    if (self->kind == 'V')
        return pfmt_fail_hint(error, PFMT_ERR_UNSUPPORTED,
                              "save it as safetensors, or protect it as it is with `pfmt pack`",
                              "the array holds raw bytes: NumPy saves bfloat16 and float8 so, "
                              "without their type");
    return pfmt_fail_hint(error, PFMT_ERR_UNSUPPORTED, "protect it as it is with `pfmt pack`",
                          "the array holds objects, text, records or numbers of an unusual type");
}

static pfmt_status parse_shape(pfmt_tensor *tensor, pfmt_cursor *cursor, pfmt_error *error)
{
    if (!accept(cursor, "("))
        return fail_header(error);
    for (tensor->rank = 0; !accept(cursor, ")"); tensor->rank++) {
        if (tensor->rank == PFMT_MAX_RANK)
            return pfmt_fail(error, PFMT_ERR_LIMIT, "it has more than %d axes", PFMT_MAX_RANK);
        uint64_t *length = &tensor->shape[tensor->rank];
        size_t digits = 0;
        for (*length = 0; digits < cursor->rest.size && isdigit(cursor->rest.data[digits]);
             digits++)
            *length =
                pfmt_min(*length, PFMT_MAX_PAYLOAD_SIZE) * 10 + (cursor->rest.data[digits] - '0');
        pfmt_cursor_take(cursor, digits);
        accept(cursor, "L"); /* Python 2's long integers */
        if (digits == 0 || (!accept(cursor, ",") && !pfmt_bytes_start_with(cursor->rest, ")")))
            return fail_header(error);
    }
    return PFMT_OK;
}

static pfmt_status parse_dictionary(array *self, pfmt_cursor *cursor, pfmt_error *error)
{
    bool has_type = false, has_order = false, has_shape = false;
    if (!accept(cursor, "{"))
        return fail_header(error);
    for (; !accept(cursor, "}"); accept(cursor, ",")) {
        const pfmt_bytes key = take_string(cursor);
        if (!accept(cursor, ":"))
            return fail_header(error);
        if (pfmt_bytes_equal(key, "descr")) {
            PFMT_TRY(parse_type(self, cursor, error));
            has_type = true;
        } else if (pfmt_bytes_equal(key, "shape")) {
            PFMT_TRY(parse_shape(&self->tensor, cursor, error));
            has_shape = true;
        } else {
            self->is_column_major = accept(cursor, "True");
            has_order = self->is_column_major || accept(cursor, "False");
            if (!has_order || !pfmt_bytes_equal(key, "fortran_order"))
                return fail_header(error);
        }
    }
    return has_type && has_order && has_shape ? pfmt_tensor_measure(&self->tensor, error)
                                              : fail_header(error);
}

/* Reads MAX_HEADER_SIZE bytes into `start`, and points `header` at the header text in them. */
static pfmt_status read_header(pfmt_cursor *header, uint64_t *data_offset, uint8_t *start,
                               const pfmt_input *input, pfmt_error *error)
{
    PFMT_TRY(pfmt_input_read_padded(input, (pfmt_extent){0, MAX_HEADER_SIZE}, start, error));
    pfmt_cursor cursor = {{start, MAX_HEADER_SIZE}, false};
    if (!pfmt_bytes_start_with(pfmt_cursor_take(&cursor, strlen(MAGIC)), MAGIC))
        return fail_header(error);
    const uint64_t version = pfmt_cursor_integer(&cursor, 2);
    if (version < 1 || version > 3)
        return pfmt_fail(error, PFMT_ERR_UNSUPPORTED, "this version of .npy is not known");
    *header = (pfmt_cursor){pfmt_cursor_counted(&cursor, version == 1 ? 2 : 4), false};
    if (cursor.overrun)
        return pfmt_fail(error, PFMT_ERR_LIMIT, "the header of the array is larger than 16 KiB");
    *data_offset = MAX_HEADER_SIZE - cursor.rest.size;
    return pfmt_input_require_size(input, *data_offset, error);
}

static pfmt_status parse_header(array *self, const pfmt_input *input, pfmt_error *error)
{
    uint8_t start[MAX_HEADER_SIZE];
    pfmt_cursor header;
    PFMT_TRY(read_header(&header, &self->data_offset, start, input, error));
    PFMT_TRY(parse_dictionary(self, &header, error));
    PFMT_TRY(pfmt_input_require_size(input, self->data_offset + self->tensor.size, error));
    if (self->data_offset + self->tensor.size < input->size)
        return pfmt_fail_flaw(error, PFMT_FLAW_STRAY_BYTES, "save several arrays with numpy.savez",
                              "more bytes follow the array");
    return PFMT_OK;
}

bool pfmt_npy_is_plain(const pfmt_input *input)
{
    return parse_header(&(array){0}, input, NULL) == PFMT_OK;
}

static pfmt_status transpose(pfmt_place *place, const pfmt_tensor *tensor, pfmt_spill *spill,
                             pfmt_error *error)
{
    uint64_t strides[PFMT_MAX_RANK] = {1};
    for (unsigned axis = 1; axis < tensor->rank; axis++)
        strides[axis] = strides[axis - 1] * tensor->shape[axis - 1];
    return pfmt_spill_gather(spill, place, tensor, strides, tensor->size, error);
}

static pfmt_status add_array(pfmt_checkpoint *checkpoint, array *self, pfmt_place place,
                             uint64_t size, pfmt_error *error)
{
    const pfmt_input file =
        pfmt_input_window(place.input, (pfmt_extent){place.offset, size}, checkpoint->input->path);
    PFMT_TRY(parse_header(self, &file, error));
    place.offset += self->data_offset;
    const size_t width = pfmt_dtype_bits(self->tensor.dtype) / 8 / (self->kind == 'c' ? 2 : 1);
    if (self->is_big_endian)
        PFMT_TRY(pfmt_swapped_view(&place, width, &checkpoint->names, error));
    if (self->is_column_major && self->tensor.count > 0)
        PFMT_TRY(transpose(&place, &self->tensor, &checkpoint->spill, error));
    return pfmt_checkpoint_add(checkpoint, &self->tensor,
                               (pfmt_tensor_location){place, checkpoint->count}, error);
}

bool pfmt_is_weight_name(const char *name)
{
    return pfmt_word_list_has(
        "*coef_ coefs_ *intercept_ intercepts_ components_ *weight *weights *kernel *bias ", name);
}

pfmt_status pfmt_npy_add(pfmt_checkpoint *checkpoint, const char *name, pfmt_place place,
                         uint64_t size, pfmt_error *error)
{
    return add_array(checkpoint, &(array){.tensor.name = name}, place, size, error);
}

static pfmt_status list_npy(pfmt_checkpoint *checkpoint, pfmt_job *job, pfmt_error *error)
{
    (void)job;
    return pfmt_npy_add(checkpoint, "tensor", (pfmt_place){checkpoint->input, 0},
                        checkpoint->input->size, error);
}

/*
 * Arrays of text, dates or objects are skipped with a notice. An unsupported numeric type is an
 * error, because the array may hold weights.
 */
static pfmt_status add_members(pfmt_checkpoint *checkpoint, pfmt_archive *zip, pfmt_job *job,
                               pfmt_error *error)
{
    pfmt_name_list left_out = {0};
    for (const pfmt_member *member = zip->members; member < PFMT_END_OF(zip->members, zip->count);
         member++) {
        if (member->kind != PFMT_MEMBER_FILE || !pfmt_ends_with(member->name, SUFFIX))
            return pfmt_fail(error, PFMT_ERR_MALFORMED, "\"%.200s\" is not an array", member->name);
        const char *name = pfmt_arena_format(
            &zip->names, "%.*s", (int)(strlen(member->name) - strlen(SUFFIX)), member->name);
        array added = {.tensor.name = name};
        const pfmt_status status =
            name ? add_array(checkpoint, &added, member->place, member->size, error)
                 : pfmt_fail_memory(error);
        if (status == PFMT_ERR_UNSUPPORTED && added.kind && strchr("USMmO", added.kind))
            pfmt_name_list_add(&left_out, pfmt_bytes_of(name));
        else
            PFMT_TRY(pfmt_error_about(error, status, "member", member->name));
        if (status != PFMT_OK)
            PFMT_TRY(pfmt_properties_add_data(checkpoint->properties, name, member->place,
                                              member->size, job, error));
        if (added.kind == 'O')
            pfmt_name_list_add(&checkpoint->unlisted, pfmt_bytes_of(name));
    }
    pfmt_name_list_report(job, "left out, because it is not an array of plain numbers", &left_out);
    return PFMT_OK;
}

static pfmt_status list_npz(pfmt_checkpoint *checkpoint, pfmt_job *job, pfmt_error *error)
{
    pfmt_archive zip;
    pfmt_status status = pfmt_archive_read(&zip, checkpoint->input, PFMT_ARCHIVE_CHECKED,
                                           &checkpoint->spill, job, error);
    if (status == PFMT_OK)
        status = add_members(checkpoint, &zip, job, error);
    pfmt_archive_release(&zip);
    return status;
}

/* NumPy ends its header with "), }", so an array that someone else has saved never passes. */
static pfmt_status check_written_by_us(const void *context, const pfmt_input *old,
                                       pfmt_error *error)
{
    (void)context;
    char header[WRITTEN_HEADER_SIZE];
    PFMT_TRY(pfmt_input_read_padded(old, (pfmt_extent){0, sizeof header}, header, error));
    if (memcmp(header, MAGIC, strlen(MAGIC)) == 0 &&
        memmem(header, sizeof header, ", " WRITTEN_HEADER_END, strlen(", " WRITTEN_HEADER_END)))
        return PFMT_OK;
    return pfmt_fail_to_replace(error, "it is not an array that pfmt has written");
}

pfmt_output_kind pfmt_npy_kind(bool force)
{
    return (pfmt_output_kind){check_written_by_us, .force = force};
}

pfmt_status pfmt_npy_write_as(const char *path, const float *values, const size_t *shape,
                              unsigned rank, pfmt_output_kind kind, pfmt_error *error)
{
    char header[WRITTEN_HEADER_SIZE] = MAGIC "\1";
    const size_t length_offset = strlen(MAGIC) + 2, text_offset = length_offset + 2;
    size_t size = sizeof *values;
    pfmt_store_le(header + length_offset, 2, sizeof header - text_offset);
    char *end = stpcpy(header + text_offset, "{'descr': '<f4', 'fortran_order': False, 'shape': (");
    for (unsigned axis = 0; axis < rank; size *= shape[axis++])
        end += sprintf(end, "%zu, ", shape[axis]);
    end = stpcpy(end, WRITTEN_HEADER_END);
    memset(end, ' ', (size_t)(header + sizeof header - end));
    header[sizeof header - 1] = '\n';

    pfmt_output output = {0};
    pfmt_status status = pfmt_output_create(&output, path, PFMT_MODE_FILE, kind, error);
    if (status == PFMT_OK)
        status = pfmt_output_write(&output, (pfmt_extent){0, sizeof header}, header, error);
    if (status == PFMT_OK)
        status = pfmt_output_write(&output, (pfmt_extent){sizeof header, size}, values, error);
    if (status == PFMT_OK)
        status = pfmt_output_commit(&output, error);
    pfmt_output_close(&output);
    return status;
}

/* The array of a .npy is called "tensor", but in a .npz it has the name of its member. */
static pfmt_status name_array(const pfmt_auditor *auditor, pfmt_checkpoint *checkpoint)
{
    if (checkpoint->count == 0 || !auditor->is_member || !pfmt_ends_with(auditor->name, SUFFIX))
        return PFMT_OK;
    checkpoint->tensors->name = pfmt_arena_format(
        &checkpoint->names, "%.*s", (int)(strlen(auditor->name) - strlen(SUFFIX)), auditor->name);
    return checkpoint->tensors->name ? PFMT_OK : pfmt_fail_memory(auditor->error);
}

static pfmt_status audit_npy(const pfmt_auditor *auditor, pfmt_checkpoint *checkpoint)
{
    const pfmt_status status = list_npy(checkpoint, auditor->job, auditor->error);
    uint8_t start[MAX_HEADER_SIZE];
    pfmt_cursor header;
    uint64_t offset;
    PFMT_TRY(name_array(auditor, checkpoint));
    if (status != PFMT_ERR_UNSUPPORTED)
        return status;
    PFMT_TRY(read_header(&header, &offset, start, auditor->input, auditor->error));
    const bool holds_objects = memmem(header.rest.data, header.rest.size, "|O", 2); /* pickled */
    pfmt_auditor_add_finding(
        auditor, PFMT_RULE_WEIGHTS_UNSEEN, PFMT_ANYWHERE,
        "the array holds objects, text, records or numbers of an unusual type");
    const pfmt_pickle_search search = holds_objects
                                          ? (pfmt_pickle_search){PFMT_PICKLE_CERTAIN, offset}
                                          : (pfmt_pickle_search){PFMT_PICKLE_INCIDENTAL, offset, 1};
    return auditor->check(auditor, (pfmt_embedded){&search});
}

const pfmt_format pfmt_format_npy = {
    .name = "numpy",
    .content = PFMT_HOLDS_TENSORS,
    .names = PFMT_NAMES({"*.npy", PFMT_NAME_MODEL, 4}),
    .has_signature = is_npy,
    .list_tensors = list_npy,
    .audit = audit_npy,
};

const pfmt_format pfmt_format_npz = {
    .name = "numpy",
    .content = PFMT_HOLDS_TENSORS,
    .names = PFMT_NAMES({"*.npz", PFMT_NAME_MODEL, 4}),
    .has_members = is_npz,
    .list_tensors = list_npz,
};
