/*
 * Where a file can name code, another file or a pickle, in pickle.load (Python 2.7 to 3.13),
 * joblib.load (1.6), cloudpickle (3.1) and dill (0.4):
 * - the opcodes that import a name, or take one from the extension registry: judged as imports;
 * - torch.storage._load_from_bytes, which unpickles its argument: judged as a further pickle;
 * - the content of a BytesIO, which TransformerEngine and Megatron give to torch.load: the same;
 * - an array of objects after joblib's NumpyArrayWrapper: scanned in its place, by pickle_arrays.c;
 * - the "filename" of joblib's NDArrayWrapper, for numpy.load: judged as a further pickle;
 * - the "filename" of its ZNDArrayWrapper: must stay in the folder, and holds only raw bytes;
 * - dill's _load_type and _create_array: safe only for a plain type, and for NumPy's own function;
 * - a function or a class that cloudpickle or dill wrote out: its helpers are dangerous imports;
 * - a persistent id, and a buffer of protocol 5: not read, because the loader's caller supplies
 * them.
 */
#include "model/formats/pickle/pickle_calls.h"

#include "model/formats/base/word_list.h"
#include "model/formats/pickle/pickle_opcode.h"
#include "model/formats/pickle/torch_objects.h"

#include <stdio.h>

/* scikit-learn had its own copy of joblib until version 0.23. */
#define JOBLIB "joblib.numpy_pickle."
#define SKLEARN_JOBLIB "sklearn.externals." JOBLIB

#define TEXT_OPCODES "XV\x8c\x8d"
#define PLAIN_TYPES                                                                            \
    "bool bytearray bytes complex dict float frozenset int list object set slice str tuple "   \
    "BooleanType ComplexType DictType FloatType IntType ListType LongType ObjectType SetType " \
    "FrozenSetType SliceType StringType TupleType UnicodeType "

static const struct {
    const char *path;
    pfmt_callee callee;
} callees[] = {
    {"torch.storage._load_from_bytes", PFMT_CALLEE_STORAGE},
    {"_io.BytesIO", PFMT_CALLEE_BUFFER},
    {"dill._dill._load_type", PFMT_CALLEE_DILL_TYPE},
    {"dill._dill._create_array", PFMT_CALLEE_DILL_ARRAY},
    {JOBLIB "NumpyArrayWrapper", PFMT_CALLEE_JOBLIB_ARRAY},
    {JOBLIB "NDArrayWrapper", PFMT_CALLEE_JOBLIB_NPY_FILE},
    {JOBLIB "ZNDArrayWrapper", PFMT_CALLEE_JOBLIB_RAW_FILE},
    {SKLEARN_JOBLIB "NumpyArrayWrapper", PFMT_CALLEE_JOBLIB_ARRAY},
    {SKLEARN_JOBLIB "NDArrayWrapper", PFMT_CALLEE_JOBLIB_NPY_FILE},
    {SKLEARN_JOBLIB "ZNDArrayWrapper", PFMT_CALLEE_JOBLIB_RAW_FILE},
};

static pfmt_callee callee_named(pfmt_bytes path)
{
    for (size_t index = 0; index < PFMT_COUNT_OF(callees); index++)
        if (pfmt_bytes_equal(path, callees[index].path))
            return callees[index].callee;
    return PFMT_CALLEE_OTHER;
}

pfmt_callee pfmt_callee_of_import(const pfmt_pickle_import *import)
{
    char path[2 * PFMT_MAX_IMPORT_SIZE + 8];
    stpcpy(stpcpy(stpcpy(path, import->module), "."), import->name);
    return import->route == PFMT_IMPORT_NAMED ? callee_named(pfmt_bytes_of(path))
                                              : PFMT_CALLEE_OTHER;
}

pfmt_callee pfmt_callee_of_call(const pfmt_py *call)
{
    return pfmt_py_is(call, PFMT_PY_CALL) && pfmt_py_is(call->callee, PFMT_PY_IMPORT)
               ? callee_named(call->callee->text)
               : PFMT_CALLEE_OTHER;
}

void pfmt_pickle_calls_release(pfmt_pickle_calls *calls)
{
    free(calls->inner);
    pfmt_name_set_release(&calls->npy_files);
    pfmt_name_set_release(&calls->raw_files);
}

void pfmt_pickle_calls_count(pfmt_pickle_calls *calls, pfmt_callee callee)
{
    calls->followed[callee]++;
    calls->before_arrays[callee] += !calls->has_met_array;
}

bool pfmt_pickle_calls_cover(const pfmt_pickle_calls *calls, const pfmt_pickle_scan *scan,
                             const pfmt_pickle_import *import)
{
    const pfmt_callee callee = pfmt_callee_of_import(import);
    uint64_t uses = 0;
    if (callee == PFMT_CALLEE_OTHER || strchr(import->name, '.') || calls->is_lost ||
        scan->has_unknown_values || scan->modifies_imports ||
        (callee == PFMT_CALLEE_BUFFER && (calls->may_refill_buffer || calls->has_met_array)))
        return false;
    for (size_t index = 0; index < scan->import_count; index++)
        if (pfmt_callee_of_import(&scan->imports[index]) == callee)
            uses += scan->imports[index].use_count;
    return uses > 0 && uses == calls->followed[callee];
}

static bool has_count(const pfmt_py *sequence, size_t count)
{
    return pfmt_py_is(sequence, PFMT_PY_SEQUENCE) && sequence->count == count;
}

/* NumPy can write into a bytes object, so older bytes may not be what the file spells. */
static const struct pfmt_fresh_bytes *find_fresh(const pfmt_pickle_calls *calls,
                                                 const pfmt_py *value)
{
    for (size_t index = 0; value && index < PFMT_COUNT_OF(calls->fresh); index++)
        if (calls->fresh[index].value == value)
            return &calls->fresh[index];
    return NULL;
}

/* Python has one object for the empty bytes, and protocols 0 to 2 write it as a call. */
static bool is_empty_bytes(const pfmt_py *value)
{
    return (pfmt_py_is(value, PFMT_PY_STORED) && value->extent.size == 0) ||
           ((pfmt_py_is_call_to(value, "__builtin__.bytes") ||
             pfmt_py_is_call_to(value, "builtins.bytes")) &&
            has_count(value->arguments, 0));
}

static bool is_plain_type(const pfmt_py *call)
{
    char name[32];
    const pfmt_py *text = pfmt_callee_of_call(call) == PFMT_CALLEE_DILL_TYPE
                              ? pfmt_py_item(call->arguments, 0)
                              : NULL;
    if (!pfmt_py_is(text, PFMT_PY_STRING))
        return false;
    snprintf(name, sizeof name, "%.*s", (int)text->text.size, text->text.data);
    return pfmt_bytes_equal(text->text, name) && pfmt_word_list_has(PLAIN_TYPES, name);
}

static bool is_array_maker(const pfmt_py *value)
{
    return pfmt_py_has_text(value, PFMT_PY_IMPORT, "numpy.core.multiarray._reconstruct") ||
           pfmt_py_has_text(value, PFMT_PY_IMPORT, "numpy._core.multiarray._reconstruct");
}

/*
 * Only a tuple that was built just before its call is sure to hold what the machine saw. A list may
 * have been changed by other means than opcodes.
 */
static pfmt_status see_call(pfmt_pickle_calls *calls, const pfmt_py *call, pfmt_error *error)
{
    const pfmt_callee callee = pfmt_callee_of_call(call);
    const pfmt_py *first = pfmt_py_item(call->arguments, 0);
    const struct pfmt_fresh_bytes *fresh = find_fresh(calls, first);
    if (call->arguments != calls->newest_tuple)
        return PFMT_OK;
    if ((callee == PFMT_CALLEE_STORAGE && fresh) || is_plain_type(call) ||
        (callee == PFMT_CALLEE_DILL_ARRAY && is_array_maker(first)))
        pfmt_pickle_calls_count(calls, callee);
    return callee == PFMT_CALLEE_STORAGE && fresh
               ? PFMT_PUSH(calls->inner, calls->inner_count, error, fresh->bytes)
               : PFMT_OK;
}

/* A BytesIO's state is its content, a position, and its attributes. */
static bool may_be_buffer_state(const pfmt_py *state)
{
    const pfmt_py *content = pfmt_py_item(state, 0);
    if (state->kind == PFMT_PY_SEQUENCE)
        return state->count >= 3 && content->kind != PFMT_PY_INTEGER &&
               content->kind != PFMT_PY_NONE && content->kind != PFMT_PY_DICT &&
               content->kind != PFMT_PY_SEQUENCE;
    return state->kind == PFMT_PY_PERSISTENT ||
           (state->kind == PFMT_PY_CALL && !pfmt_py_is_mapping(state));
}

/* Some safe functions return their argument, so any object may be a BytesIO in disguise. */
static pfmt_status see_state(pfmt_pickle_calls *calls, const pfmt_py *object, const pfmt_py *state,
                             pfmt_error *error)
{
    const pfmt_py *content = pfmt_py_item(state, 0);
    const struct pfmt_fresh_bytes *fresh = find_fresh(calls, content);
    const pfmt_py *attributes = pfmt_py_item(state, 2);
    const bool is_bare = pfmt_py_is(attributes, PFMT_PY_NONE) ||
                         (attributes && attributes == calls->newest_dictionary);
    if (pfmt_callee_of_call(object) == PFMT_CALLEE_BUFFER && state == calls->newest_tuple &&
        is_bare && (fresh || is_empty_bytes(content)))
        return fresh ? PFMT_PUSH(calls->inner, calls->inner_count, error, fresh->bytes) : PFMT_OK;
    calls->may_refill_buffer |= may_be_buffer_state(state);
    return PFMT_OK;
}

/* Returns what _codecs.encode(TEXT, "latin1") makes of a fresh text, or a zeroed result. */
static struct pfmt_fresh_bytes encoded_by(const pfmt_pickle_calls *calls, const pfmt_py *call)
{
    const struct pfmt_fresh_bytes *text =
        pfmt_py_is_call_to(call, "_codecs.encode") && call->arguments == calls->newest_tuple &&
                has_count(call->arguments, 2) &&
                pfmt_py_has_text(pfmt_py_item(call->arguments, 1), PFMT_PY_STRING, "latin1")
            ? find_fresh(calls, pfmt_py_item(call->arguments, 0))
            : NULL;
    return text && strchr(TEXT_OPCODES, text->opcode)
               ? (struct pfmt_fresh_bytes){call, {text->bytes.literal, true}, OP_REDUCE}
               : (struct pfmt_fresh_bytes){0};
}

static bool may_run_code(uint8_t opcode)
{
    static const uint8_t methods[] = {OP_BUILD,     OP_APPEND,   OP_APPENDS,
                                      OP_SETITEM,   OP_SETITEMS, OP_ADDITEMS,
                                      OP_BINPERSID, OP_PERSID,   OP_STOP};
    return pfmt_pickle_effects[opcode].calls || memchr(methods, opcode, sizeof methods);
}

pfmt_status pfmt_pickle_calls_see(pfmt_pickle_calls *calls, pfmt_pickle_scan *scan,
                                  pfmt_pickle_event event, pfmt_error *error)
{
    const uint8_t opcode = event.opcode;
    struct pfmt_fresh_bytes result = {0};
    if (pfmt_pickle_is_string(opcode)) {
        calls->fresh[1] = calls->fresh[0];
        calls->fresh[0] = (struct pfmt_fresh_bytes){event.after, {event.extent}, opcode};
    } else if (opcode == OP_TUPLE || (opcode >= OP_TUPLE1 && opcode <= OP_TUPLE3)) {
        calls->newest_tuple = event.after;
    } else if (opcode == OP_EMPTY_DICT) {
        calls->newest_dictionary = event.after;
    } else if (opcode == OP_BUILD) {
        PFMT_TRY(see_state(calls, event.after, event.before, error));
    } else if (opcode == OP_REDUCE) {
        PFMT_TRY(see_call(calls, event.after, error));
        result = encoded_by(calls, event.after);
        if (is_plain_type(event.after->callee) && event.after->arguments == calls->newest_tuple)
            scan->calls_objects = calls->calls_objects;
    } else if (opcode == OP_NEWOBJ && pfmt_callee_of_call(event.after) == PFMT_CALLEE_BUFFER) {
        pfmt_pickle_calls_count(calls, PFMT_CALLEE_BUFFER); /* which ignores its arguments */
    }
    calls->calls_objects = scan->calls_objects;
    if (may_run_code(opcode)) {
        calls->fresh[0] = result;
        calls->fresh[1].value = calls->newest_tuple = calls->newest_dictionary = NULL;
    }
    return PFMT_OK;
}

/* Turns UTF-8 into Latin-1, in place. Python fails at a character past U+00FF. */
static pfmt_status narrow(uint8_t *text, size_t *size, pfmt_error *error)
{
    size_t length = 0;
    for (size_t at = 0; at < *size; at++) {
        const uint8_t lead = text[at];
        if (lead >= 0x80 && ((lead & 0xfe) != 0xc2 || ++at == *size))
            return pfmt_fail(error, PFMT_ERR_MALFORMED,
                             "the pickle has bytes that are not Latin-1");
        text[length++] = (uint8_t)(lead < 0x80 ? lead : lead << 6 | (text[at] & 0x3f));
    }
    *size = length;
    return PFMT_OK;
}

pfmt_status pfmt_pickled_bytes_open(pfmt_input *window, pfmt_pickled_bytes bytes,
                                    const pfmt_input *pickle, const char *name, pfmt_arena *arena,
                                    pfmt_error *error)
{
    const pfmt_extent whole = bytes.literal;
    uint8_t opcode;
    PFMT_TRY(pfmt_input_read(pickle, (pfmt_extent){whole.offset, 1}, &opcode, error));
    const pfmt_pickle_argument argument = pfmt_pickle_literal_argument(opcode);
    if (argument.form == PFMT_ARGUMENT_COUNTED && !bytes.is_encoded) {
        const uint64_t start = 1U + argument.width;
        *window = pfmt_input_window(pickle, (pfmt_extent){whole.offset + start, whole.size - start},
                                    name);
        return PFMT_OK;
    }
    pfmt_py value = {0};
    uint8_t *copy = pfmt_arena_allocate(arena, whole.size, 1);
    if (!copy)
        return pfmt_fail_memory(error);
    PFMT_TRY(pfmt_input_read(pickle, whole, copy, error));
    PFMT_TRY(pfmt_pickle_literal(&value, opcode, &(pfmt_cursor){{copy + 1, whole.size - 1}}, arena,
                                 error));
    /* The text lies in the arena, as the copy or as its unescaped form. */
    if (bytes.is_encoded)
        PFMT_TRY(narrow((uint8_t *)value.text.data, &value.text.size, error));
    *window = pfmt_input_of_memory(value.text, name);
    return PFMT_OK;
}
