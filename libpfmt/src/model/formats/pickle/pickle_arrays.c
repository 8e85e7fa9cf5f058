#include "model/formats/pickle/pickle_arrays.h"

#include "model/formats/arrays/numpy.h"
#include "model/formats/auditor.h"
#include "model/formats/pickle/pickle_opcode.h"
#include "model/formats/pickle/torch_objects.h"
#include "text/utf8.h"

#include <stdio.h>

#define MAX_KEPT_SIZE 1024
#define MAX_KEY_DISTANCE 1024
#define HOLDS_OBJECTS 1 /* a bit of a dtype's flags */

/* The items of a dtype's state, and of an array's. */
enum {
    DTYPE_ORDER = 1,
    DTYPE_SIZE = 5,
    DTYPE_FLAGS = 7
};
enum {
    ARRAY_SHAPE = 1,
    ARRAY_DTYPE = 2,
    ARRAY_BYTES = 4
};

typedef struct {
    pfmt_pickle_machine machine;
    pfmt_pickle_scan *scan;
    pfmt_pickle_calls *calls;
    pfmt_checkpoint *checkpoint;
    pfmt_stream *stream;
    pfmt_job *job;
    size_t open_count; /* the wrappers that have no state yet */
} array_scan;

typedef struct {
    pfmt_tensor tensor; /* of bytes, unless the elements are plain floats */
    uint64_t size;
    bool holds_objects;
} array;

bool pfmt_pickle_needs_following(const pfmt_pickle_scan *scan)
{
    for (const pfmt_pickle_import *import = scan->imports;
         import < PFMT_END_OF(scan->imports, scan->import_count); import++)
        if (pfmt_callee_of_import(import) != PFMT_CALLEE_OTHER ||
            (!strcmp(import->module, "numpy") && !strcmp(import->name, "dtype")))
            return true;
    return false;
}

bool pfmt_pickle_is_joblib(const pfmt_pickle_scan *scan)
{
    for (size_t index = 0; index < scan->import_count; index++)
        if (pfmt_callee_of_import(&scan->imports[index]) == PFMT_CALLEE_JOBLIB_ARRAY)
            return true;
    return false;
}

static pfmt_status fail_unusual(const array_scan *self)
{
    return pfmt_fail(
        self->machine.error, PFMT_ERR_MALFORMED,
        "an array is not described as joblib does, so what follows it cannot be found");
}

static int64_t integer_at(const pfmt_py *sequence, size_t index)
{
    const pfmt_py *item = pfmt_py_item(sequence, index);
    return pfmt_py_is(item, PFMT_PY_INTEGER) ? item->integer : INT64_MIN;
}

/* A dtype's code is a letter and a size, such as "f8". Its state can override that size. */
static bool describe_element(array *self, const pfmt_py *dtype)
{
    const pfmt_py *code =
        pfmt_py_is_call_to(dtype, "numpy.dtype") ? pfmt_py_item(dtype->arguments, 0) : NULL;
    int64_t size;
    if (!code || code->kind != PFMT_PY_STRING || code->text.size < 2 ||
        !pfmt_pickle_decimal(&size, (pfmt_bytes){code->text.data + 1, code->text.size - 1}))
        return false;
    const uint8_t kind = code->text.data[0];
    const int64_t stated_size = integer_at(dtype->state, DTYPE_SIZE),
                  flags = integer_at(dtype->state, DTYPE_FLAGS);
    size = kind == 'U' && size < INT32_MAX ? 4 * size : size;
    self->size = (uint64_t)size;
    self->holds_objects = flags & HOLDS_OBJECTS;
    self->tensor.dtype = kind != 'f' || !pfmt_py_has_text(pfmt_py_item(dtype->state, DTYPE_ORDER),
                                                          PFMT_PY_STRING, "<")
                             ? PFMT_U8
                         : size == 8 ? PFMT_F64
                         : size == 4 ? PFMT_F32
                         : size == 2 ? PFMT_F16
                                     : PFMT_U8;
    return flags != INT64_MIN && size >= 0 &&
           stated_size == (kind && strchr("SUV", kind) ? size : -1) &&
           !pfmt_py_is(pfmt_py_item(dtype->state, DTYPE_ORDER + 1), PFMT_PY_SEQUENCE);
}

static bool describe(array *self, const pfmt_py *dtype, const pfmt_py *shape)
{
    *self = (array){0};
    bool is_valid =
        pfmt_py_is(shape, PFMT_PY_SEQUENCE) && shape->count <= 64 && describe_element(self, dtype);
    for (size_t axis = 0; is_valid && axis < shape->count; axis++) {
        const int64_t length = integer_at(shape, axis);
        is_valid = length >= 0 && pfmt_multiply(&self->size, self->size, (uint64_t)length);
        pfmt_tensor_add_axis(&self->tensor, (uint64_t)length);
    }
    return is_valid && self->size <= PFMT_MAX_PAYLOAD_SIZE;
}

/* The array is on top of the stack, and the nearest string below it is the name that it is stored
 * under. */
static pfmt_status add_if_weights(const array_scan *self, array found, uint64_t offset)
{
    const pfmt_py *stack = &self->machine.stack;
    char name[128] = "";
    for (size_t depth = 1; !*name && depth <= pfmt_min(stack->count, MAX_KEY_DISTANCE); depth++) {
        const pfmt_py *item = stack->items[stack->count - depth];
        if (pfmt_py_is(item, PFMT_PY_STRING) && pfmt_is_text(item->text) &&
            item->text.size < sizeof name)
            memcpy(name, item->text.data, item->text.size);
    }
    if (found.tensor.dtype == PFMT_U8 || !pfmt_is_weight_name(name))
        return PFMT_OK;
    found.tensor.name = name;
    PFMT_TRY(pfmt_tensor_measure(&found.tensor, self->machine.error));
    return pfmt_checkpoint_add(
        self->checkpoint, &found.tensor,
        (pfmt_tensor_location){{self->stream->input, offset}, self->checkpoint->count},
        self->machine.error);
}

/* A pickle can use one dtype or one block of bytes for many arrays, so each block counts once. */
static pfmt_status take_plain_array(const array_scan *self, const pfmt_py *dtype,
                                    const pfmt_py *shape, const pfmt_py *bytes)
{
    const pfmt_checkpoint *checkpoint = self->checkpoint;
    array found;
    if (!pfmt_py_is(bytes, PFMT_PY_STORED) || !describe(&found, dtype, shape) ||
        found.size != bytes->extent.size ||
        (checkpoint->count > 0 &&
         bytes->extent.offset <= checkpoint->locations[checkpoint->count - 1].place.offset))
        return PFMT_OK;
    return add_if_weights(self, found, bytes->extent.offset);
}

/* Any other member could replace one of the wrapper's methods. */
static bool has_usual_members(const pfmt_py *state)
{
    static const char *const keys[] = {"subclass", "shape",      "order",
                                       "dtype",    "allow_mmap", "numpy_array_alignment_bytes",
                                       "filename", "init_args",  "state"};
    size_t count = 0;
    if (!pfmt_py_is(state, PFMT_PY_DICT) || state->count > 2 * PFMT_COUNT_OF(keys))
        return false;
    for (size_t index = 0; index < PFMT_COUNT_OF(keys); index++)
        count += pfmt_py_get(state, keys[index]) != NULL;
    return state->count == 2 * count;
}

/* An array of objects is a pickle of its own. Other arrays start with a count of padding bytes. */
static pfmt_status skip_array(array_scan *self, const pfmt_py *state, uint64_t *offset)
{
    pfmt_error *error = self->machine.error;
    const pfmt_input *input = self->stream->input;
    array found;
    uint8_t padding;
    if (!describe(&found, pfmt_py_get(state, "dtype"), pfmt_py_get(state, "shape")))
        return fail_unusual(self);
    if (found.holds_objects)
        return pfmt_pickle_scan_one(self->scan, self->stream, offset, NULL, self->job, error);
    const pfmt_py *alignment = pfmt_py_get(state, "numpy_array_alignment_bytes");
    if (alignment && alignment->kind != PFMT_PY_NONE) {
        PFMT_TRY(pfmt_input_read_padded(input, (pfmt_extent){*offset, 1}, &padding, error));
        *offset += 1U + padding;
    }
    PFMT_TRY(pfmt_input_require_size(input, *offset + found.size, error));
    PFMT_TRY(add_if_weights(self, found, *offset));
    *offset += found.size;
    return PFMT_OK;
}

static pfmt_status add_side_file(const array_scan *self, pfmt_name_set *files, const pfmt_py *state)
{
    const pfmt_py *name = pfmt_py_get(state, "filename");
    char path[MAX_KEPT_SIZE + 1];
    if (!pfmt_py_is(name, PFMT_PY_STRING) || name->text.size >= sizeof path ||
        !pfmt_is_text(name->text))
        return fail_unusual(self);
    snprintf(path, sizeof path, "%.*s", (int)name->text.size, name->text.data);
    return pfmt_name_set_add(files, path, self->machine.error);
}

/* joblib replaces a wrapper with its array as soon as the wrapper has its state. */
static pfmt_status unwrap(array_scan *self, const pfmt_py *wrapper, uint64_t *offset)
{
    const pfmt_callee kind = pfmt_callee_of_call(wrapper);
    pfmt_pickle_calls *calls = self->calls;
    self->machine.stack.items[self->machine.stack.count - 1] = &self->machine.dummy;
    if (self->open_count-- == 0 || !has_usual_members(wrapper->state))
        return fail_unusual(self);
    pfmt_pickle_calls_count(calls, kind);
    calls->has_met_array = true;
    if (kind == PFMT_CALLEE_JOBLIB_ARRAY)
        return skip_array(self, wrapper->state, offset);
    return add_side_file(
        self, kind == PFMT_CALLEE_JOBLIB_NPY_FILE ? &calls->npy_files : &calls->raw_files,
        wrapper->state);
}

/* Gives the opcode to the machine. Bytes and long strings stay in the file. */
static pfmt_status run_opcode(array_scan *self, uint8_t *opcode, pfmt_extent extent)
{
    pfmt_pickle_machine *machine = &self->machine;
    pfmt_cursor cursor;
    PFMT_TRY(pfmt_stream_view(&cursor, self->stream, extent.offset, machine->error));
    *opcode = cursor.rest.data[0];
    const bool is_string = pfmt_pickle_is_string(*opcode);
    if (pfmt_pickle_is_literal(*opcode) &&
        (extent.size > MAX_KEPT_SIZE || strchr("BC\x8e\x96", *opcode))) {
        const uint64_t start = 1U + pfmt_pickle_literal_argument(*opcode).width;
        pfmt_pickle_push_stored(machine, (pfmt_extent){extent.offset + start, extent.size - start});
        return machine->status;
    }
    cursor.rest.size = pfmt_min(extent.size, cursor.rest.size);
    uint8_t *copy =
        is_string ? pfmt_arena_allocate(&machine->pickles->arena, cursor.rest.size, 1) : NULL;
    if (is_string && !copy)
        return pfmt_fail_memory(machine->error);
    if (is_string)
        cursor.rest.data = memcpy(copy, cursor.rest.data, cursor.rest.size);
    pfmt_pickle_step(machine, &cursor);
    return cursor.overrun ? fail_unusual(self) : machine->status;
}

static const pfmt_py *stack_item(const array_scan *self, size_t depth)
{
    const pfmt_py *stack = &self->machine.stack;
    return depth < stack->count ? stack->items[stack->count - 1 - depth] : NULL;
}

/* Each wrapper must be made, given its state once, and never seen again. Only then is this scan
 * sure to agree with joblib. */
static pfmt_status follow(array_scan *self, pfmt_extent extent, uint64_t *gap)
{
    const pfmt_py *before = stack_item(self, 0), *below = stack_item(self, 1);
    const bool had_state = pfmt_py_is_call_to(below, "numpy.dtype") && below->state;
    uint64_t end = pfmt_extent_end(extent);
    uint8_t opcode;
    PFMT_TRY(run_opcode(self, &opcode, extent));
    const pfmt_py *top = stack_item(self, 0);
    PFMT_TRY(pfmt_pickle_calls_see(self->calls, self->scan,
                                   (pfmt_pickle_event){opcode, extent, before, top},
                                   self->machine.error));
    const bool is_wrapper = pfmt_callee_of_call(top) >= PFMT_CALLEE_JOBLIB_ARRAY;
    const bool is_recalled =
        opcode == OP_DUP || opcode == OP_GET || opcode == OP_BINGET || opcode == OP_LONG_BINGET;
    self->open_count += is_wrapper && (opcode == OP_NEWOBJ || opcode == OP_NEWOBJ_EX);
    if ((is_wrapper && is_recalled) || (opcode == OP_BUILD && had_state) ||
        (opcode == OP_STOP && self->open_count > 0))
        return fail_unusual(self);
    if (opcode == OP_BUILD && is_wrapper) {
        PFMT_TRY(unwrap(self, top, &end));
    } else if (opcode == OP_BUILD && pfmt_py_calls_numpy(top, "._reconstruct")) {
        PFMT_TRY(take_plain_array(self, pfmt_py_item(top->state, ARRAY_DTYPE),
                                  pfmt_py_item(top->state, ARRAY_SHAPE),
                                  pfmt_py_item(top->state, ARRAY_BYTES)));
    } else if (opcode == OP_REDUCE && pfmt_py_calls_numpy(top, "._frombuffer")) {
        PFMT_TRY(take_plain_array(self, pfmt_py_item(top->arguments, 1),
                                  pfmt_py_item(top->arguments, 2),
                                  pfmt_py_item(top->arguments, 0)));
    }
    *gap = end - pfmt_extent_end(extent);
    return PFMT_OK;
}

static pfmt_status see(void *context, pfmt_extent extent, uint64_t *gap)
{
    array_scan *self = context;
    const pfmt_status status = follow(self, extent, gap);
    self->calls->is_lost |= status != PFMT_OK;
    return status;
}

pfmt_status pfmt_pickle_scan_arrays(pfmt_pickle_scan *scan, pfmt_pickle_calls *calls,
                                    pfmt_checkpoint *checkpoint, pfmt_stream *stream,
                                    uint64_t *offset, pfmt_job *job, pfmt_error *error)
{
    pfmt_pickles pickles = {0};
    array_scan self = {{&pickles, error}, scan, calls, checkpoint, stream, job};
    const pfmt_status status =
        pfmt_pickle_scan_one(scan, stream, offset, &(pfmt_pickle_observer){see, &self}, job, error);
    pfmt_arena_release(&pickles.arena);
    return status;
}
