#include "model/formats/pickle/pickle_scan.h"

#include "model/formats/base/word_list.h"
#include "model/formats/pickle/pickle_opcode.h"

#include <inttypes.h>
#include <stdio.h>

#define MAX_SLOTS (1 << 24)
#define MAX_SPARSE_MEMO_ENTRIES 100000
#define MAX_IMPORTS 10000
#define OPCODES_BETWEEN_REPORTS (1 << 20)

/* The keys under which scikit-learn keeps a scorer, or one for each of several metrics. */
#define SCORER_KEYS \
    "scorer_ scoring _scorer _curve_scorer *accuracy *precision* recall* f1* roc_auc* r2 neg_* "

/* A value on the stack or in the memo. A string's text is read only when an import needs it. */
typedef uint64_t slot;
enum {
    NOTHING,
    MARK,
    OBJECT,
    PLAIN,      /* a number or a container, which is neither a name nor a function */
    PERSISTENT, /* what the loader gives for a persistent id */
    SCORER,     /* a restored object or a function that is named like scikit-learn's scorers */
    RETURNED,   /* what a function gave that can hand back an import which it was given */
    DICTIONARY, /* a plain dictionary, in the slot where it was made */
    KEYED,      /* such a dictionary with an import as a key, or with a keyed one as a value */
    GETATTR,
    GETATTR_ARGUMENTS, /* an (import, string) pair, recorded as PFMT_IMPORT_ATTRIBUTE */
    FIRST_IMPORT,      /* an import is this value plus its index */
    FIRST_STRING = FIRST_IMPORT + MAX_IMPORTS, /* a string is this value plus its opcode's offset */
};

typedef struct {
    slot *slots;
    size_t count;
    size_t capacity;
} slots;

typedef struct {
    pfmt_pickle_scan *scan;
    pfmt_stream *stream;
    uint64_t offset; /* where the current opcode is */
    uint64_t next;
    uint64_t frame_end;
    slot result; /* what the opcode pushes, if anything */
    slots stack;
    slots memo;
    pfmt_name_map sparse_memo; /* the memo's entries with high indices */
    uint64_t memo_used;
    /* A memo index was written in a form that only Python's int() can parse. */
    bool is_memo_unreliable;
    bool may_pass_result; /* its result may go to an earlier pickle, as in joblib's arrays */
    bool has_loose_key;   /* something may get a keyed dictionary, and so take its keys out */
    bool lacks_bottom;    /* the stack grew too deep, and its oldest values were forgotten */
    pfmt_error *error;
} scanner;

static pfmt_status fail_malformed(const scanner *self, const char *cause)
{
    return pfmt_fail(self->error, PFMT_ERR_MALFORMED,
                     "the pickle breaks off at byte %" PRIu64 ": %s", self->offset, cause);
}

static pfmt_status fail_limit(const scanner *self)
{
    return pfmt_fail(self->error, PFMT_ERR_LIMIT,
                     "the pickle keeps more than %d objects at once, or has more than %d imports",
                     MAX_SLOTS, MAX_IMPORTS);
}

static pfmt_status set_slot(const scanner *self, slots *array, size_t index, slot value)
{
    if (index >= MAX_SLOTS)
        return fail_limit(self);
    if (index >= array->capacity) {
        const size_t capacity = pfmt_min(2 * index + 256, MAX_SLOTS);
        slot *grown = reallocarray(array->slots, capacity, sizeof *grown);
        if (!grown)
            return pfmt_fail_memory(self->error);
        *array = (slots){grown, array->count, capacity};
    }
    while (array->count <= index)
        array->slots[array->count++] = NOTHING;
    array->slots[index] = value;
    return PFMT_OK;
}

/* Raw data can push without end: 0x88 is an opcode, and fills many tensors of 4-bit numbers. */
static pfmt_status push(scanner *self, slot value)
{
    if (self->stack.count == MAX_SLOTS) {
        self->stack.count /= 2;
        memcpy(self->stack.slots, self->stack.slots + MAX_SLOTS / 2, MAX_SLOTS / 2 * sizeof(slot));
        self->lacks_bottom = true;
    }
    return set_slot(self, &self->stack, self->stack.count, value);
}

static slot peek(const scanner *self, size_t depth)
{
    return depth < self->stack.count ? self->stack.slots[self->stack.count - 1 - depth] : NOTHING;
}

static bool is_import(slot value)
{
    return value >= FIRST_IMPORT && value < FIRST_STRING;
}

static bool is_dictionary(slot value)
{
    return value == DICTIONARY || value == KEYED;
}

static bool is_plain(slot value)
{
    return value == PLAIN || is_dictionary(value);
}

static pfmt_status fail_stack(const scanner *self, const char *cause)
{
    return self->stack.count == 0 && self->lacks_bottom ? fail_limit(self)
                                                        : fail_malformed(self, cause);
}

static pfmt_status need_value(const scanner *self)
{
    return peek(self, 0) >= OBJECT ? PFMT_OK : fail_stack(self, "the stack has no value");
}

/* A dictionary in two places can get a key in one of them, and be passed on from the other. */
static pfmt_status push_again(scanner *self, slot value)
{
    self->has_loose_key |= is_dictionary(value);
    return push(self, is_dictionary(value) ? OBJECT : value);
}

static slot memo_get(const scanner *self, uint64_t index)
{
    char key[24];
    if (index < self->memo.count && self->memo.slots[index] != NOTHING)
        return self->memo.slots[index];
    if (pfmt_name_map_count(&self->sparse_memo) == 0)
        return NOTHING;
    snprintf(key, sizeof key, "%" PRIu64, index);
    return pfmt_name_map_has(&self->sparse_memo, key) ? pfmt_name_map_get(&self->sparse_memo, key)
                                                      : NOTHING;
}

static pfmt_status memo_put(scanner *self, uint64_t index)
{
    char key[24];
    PFMT_TRY(need_value(self));
    self->memo_used += memo_get(self, index) == NOTHING;
    if (index <= self->memo_used + UINT8_MAX || index < self->memo.count)
        return set_slot(self, &self->memo, index, peek(self, 0));
    if (pfmt_name_map_count(&self->sparse_memo) == MAX_SPARSE_MEMO_ENTRIES)
        return fail_limit(self);
    snprintf(key, sizeof key, "%" PRIu64, index);
    return pfmt_name_map_set(&self->sparse_memo, key, peek(self, 0), self->error);
}

static pfmt_status use_memo(scanner *self, uint8_t opcode, pfmt_cursor argument)
{
    int64_t index = (int64_t)self->memo_used;
    if (opcode == OP_PUT || opcode == OP_GET)
        self->is_memo_unreliable |= !pfmt_pickle_decimal(&index, pfmt_cursor_line(&argument));
    else if (opcode != OP_MEMOIZE)
        index = (int64_t)pfmt_cursor_integer(&argument, pfmt_pickle_effects[opcode].argument.width);
    if (opcode != OP_GET && opcode != OP_BINGET && opcode != OP_LONG_BINGET)
        return memo_put(self, (uint64_t)index);
    const slot value = memo_get(self, (uint64_t)index);
    const bool is_known = !self->is_memo_unreliable;
    if (!self->scan->has_earlier_memo && (is_known ? value == NOTHING : self->memo_used == 0))
        return fail_malformed(self, "a value is recalled that was never stored");
    self->scan->has_unknown_values |= !is_known || self->scan->may_share_memo || value == NOTHING;
    return push_again(self, is_known && value > PLAIN ? value : OBJECT);
}

/*
 * Copies a name, replacing NUL and newline with "?" and ending a truncated name with "?". Otherwise
 * a NUL or the truncation would silently hide the rest of the name.
 */
static void sanitize_name(char *to, pfmt_bytes name)
{
    for (size_t at = 0; at < pfmt_min(name.size, PFMT_MAX_IMPORT_SIZE); at++)
        *to++ = (char)(name.data[at] && name.data[at] != '\n' ? name.data[at] : '?');
    sprintf(to, "%s", name.size > PFMT_MAX_IMPORT_SIZE ? "?" : "");
}

static pfmt_status add_import(scanner *self, pfmt_import_route route, pfmt_bytes module,
                              pfmt_bytes name)
{
    pfmt_pickle_scan *scan = self->scan;
    char key[2 * PFMT_MAX_IMPORT_SIZE + 8] = {(char)('0' + route)};
    sanitize_name(key + 1, module);
    const size_t split = strlen(key);
    key[split] = '\n';
    sanitize_name(key + split + 1, name);
    const size_t index = pfmt_min(pfmt_name_map_get(&scan->seen, key), scan->import_count);
    if (route == PFMT_IMPORT_NAMED)
        self->result = pfmt_bytes_equal(name, "getattr")               ? GETATTR
                       : pfmt_bytes_equal(name, "_passthrough_scorer") ? SCORER
                                                                       : FIRST_IMPORT + index;
    if (index < scan->import_count)
        return PFMT_OK;
    if (index == MAX_IMPORTS)
        return fail_limit(self);
    PFMT_TRY(pfmt_name_map_set(&scan->seen, key, index, self->error));
    char *copy = pfmt_arena_copy(&scan->arena, key);
    if (!copy || !PFMT_APPEND(scan->imports, scan->import_count))
        return pfmt_fail_memory(self->error);
    copy[split] = '\0';
    scan->imports[scan->import_count - 1] =
        (pfmt_pickle_import){route, copy + 1, copy + split + 1, self->offset};
    return PFMT_OK;
}

/*
 * Copies the string in `value` to `text`, which has room for PFMT_MAX_IMPORT_SIZE bytes.
 * `string->data` is NULL if `value` is not a readable string of at most that size.
 */
static pfmt_status read_string(pfmt_bytes *string, uint8_t *text, const scanner *self, slot value)
{
    pfmt_cursor cursor;
    pfmt_arena arena = {0};
    pfmt_py literal = {0};
    *string = (pfmt_bytes){NULL, 0};
    if (value < FIRST_STRING)
        return PFMT_OK;
    PFMT_TRY(pfmt_stream_view(&cursor, self->stream, value - FIRST_STRING, self->error));
    const uint8_t opcode = (uint8_t)pfmt_cursor_integer(&cursor, 1);
    if (pfmt_pickle_literal(&literal, opcode, &cursor, &arena, NULL) == PFMT_OK &&
        !cursor.overrun && literal.text.size <= PFMT_MAX_IMPORT_SIZE)
        *string =
            (pfmt_bytes){memcpy(text, literal.text.data, literal.text.size), literal.text.size};
    pfmt_arena_release(&arena);
    return PFMT_OK;
}

static pfmt_status import_from_stack(scanner *self)
{
    uint8_t texts[2][PFMT_MAX_IMPORT_SIZE];
    pfmt_bytes module, name;
    if (peek(self, 0) < OBJECT || peek(self, 1) < OBJECT)
        return PFMT_OK;
    if (is_plain(peek(self, 0)) || is_plain(peek(self, 1)))
        return fail_malformed(self, "an import's name is not a string");
    PFMT_TRY(read_string(&module, texts[0], self, peek(self, 1)));
    PFMT_TRY(read_string(&name, texts[1], self, peek(self, 0)));
    return add_import(self, module.data && name.data ? PFMT_IMPORT_NAMED : PFMT_IMPORT_COMPUTED,
                      module.data ? module : pfmt_bytes_of("?"),
                      name.data ? name : pfmt_bytes_of("?"));
}

/* Records the arguments of getattr(owner, "name"). */
static pfmt_status record_attribute(scanner *self)
{
    uint8_t text[PFMT_MAX_IMPORT_SIZE];
    char path[2 * PFMT_MAX_IMPORT_SIZE + 4];
    pfmt_bytes name;
    const bool is_object = peek(self, 1) == OBJECT || peek(self, 1) == RETURNED;
    if (peek(self, 2) != GETATTR || (!is_object && !is_import(peek(self, 1))))
        return PFMT_OK;
    PFMT_TRY(read_string(&name, text, self, peek(self, 0)));
    if (!name.data)
        return PFMT_OK;
    const pfmt_pickle_import owner = is_object ? (pfmt_pickle_import){.module = "?", "?"}
                                               : self->scan->imports[peek(self, 1) - FIRST_IMPORT];
    sanitize_name(stpcpy(stpcpy(path, owner.name), "."), name);
    self->result = GETATTR_ARGUMENTS;
    return add_import(self, PFMT_IMPORT_ATTRIBUTE, pfmt_bytes_of(owner.module),
                      pfmt_bytes_of(path));
}

/* Takes the scorers among the top `count` values off the record, if their keys are the usual. */
static pfmt_status store_scorers(scanner *self, size_t count)
{
    for (size_t depth = 0; depth + 1 < count && peek(self, depth) >= OBJECT; depth += 2) {
        char text[PFMT_MAX_IMPORT_SIZE + 1] = "";
        pfmt_bytes key;
        if (peek(self, depth + 1) < OBJECT)
            break;
        if (peek(self, depth) != SCORER)
            continue;
        PFMT_TRY(read_string(&key, (uint8_t *)text, self, peek(self, depth + 1)));
        if (key.size == strlen(text) && pfmt_word_list_has(SCORER_KEYS, text))
            self->stack.slots[self->stack.count - 1 - depth] = OBJECT;
    }
    return PFMT_OK;
}

/* Takes the imports that become a plain dictionary's keys off the record, and marks it instead. */
static void store_keys(scanner *self, uint8_t opcode)
{
    size_t count = opcode == OP_SETITEM ? 2 : 0;
    while (opcode == OP_SETITEMS && peek(self, count) >= OBJECT)
        count++;
    const size_t depth = count + (opcode == OP_SETITEMS);
    if (!is_dictionary(peek(self, depth)))
        return;
    slot *items = self->stack.slots + self->stack.count - count;
    for (size_t index = 0; index < count; index++) {
        if (index % 2 == 0 && is_import(items[index]))
            self->scan->imports[items[index] - FIRST_IMPORT].key_count++;
        else if (index % 2 == 0 || items[index] != KEYED)
            continue;
        items[index] = OBJECT;
        self->stack.slots[self->stack.count - 1 - depth] = KEYED;
    }
}

/* Python's loader accepts a last line without a newline, and drops that line's last byte. */
static pfmt_status import_from_lines(scanner *self, pfmt_cursor argument)
{
    const pfmt_bytes module = pfmt_cursor_line(&argument), rest = argument.rest;
    if (argument.overrun)
        return PFMT_OK;
    const pfmt_bytes name = pfmt_cursor_line(&argument);
    return add_import(self, PFMT_IMPORT_NAMED, module, argument.overrun ? rest : name);
}

/*
 * Handles an opcode's imports, memo access, marks and duplication. `argument` may hold only the
 * start of a long argument.
 */
static pfmt_status apply_argument(scanner *self, uint8_t opcode, pfmt_cursor argument)
{
    char code[24];
    switch (opcode) {
    case OP_GLOBAL:
    case OP_INST:
        return import_from_lines(self, argument);
    case OP_TUPLE2:
        return record_attribute(self);
    case OP_SETITEM:
    case OP_SETITEMS:
        store_keys(self, opcode);
        return store_scorers(self, opcode == OP_SETITEM ? 2 : SIZE_MAX);
    case OP_BUILD:
        self->scan->modifies_imports |=
            is_import(peek(self, 1)) || peek(self, 1) == PERSISTENT || peek(self, 1) == RETURNED;
        return PFMT_OK;
    case OP_STOP:
        if (peek(self, 0) == KEYED && !self->may_pass_result)
            self->stack.slots[self->stack.count - 1] = OBJECT;
        return PFMT_OK;
    case OP_PERSID:
    case OP_BINPERSID:
        self->scan->needs_own_loader |= opcode == OP_PERSID;
        self->result = PERSISTENT;
        return PFMT_OK;
    case OP_STACK_GLOBAL:
        return import_from_stack(self);
    case OP_EXT1:
    case OP_EXT2:
    case OP_EXT4:
        snprintf(code, sizeof code, "%" PRIu64,
                 pfmt_cursor_integer(&argument, pfmt_pickle_effects[opcode].argument.width));
        return add_import(self, PFMT_IMPORT_EXTENSION, pfmt_bytes_of("copyreg extension"),
                          pfmt_bytes_of(code));
    case OP_MEMOIZE:
    case OP_PUT:
    case OP_BINPUT:
    case OP_LONG_BINPUT:
    case OP_GET:
    case OP_BINGET:
    case OP_LONG_BINGET:
        return use_memo(self, opcode, argument);
    case OP_MARK:
        return push(self, MARK);
    case OP_DUP:
        PFMT_TRY(need_value(self));
        return push_again(self, peek(self, 0));
    default:
        return PFMT_OK;
    }
}

static void note_use(scanner *self, slot value)
{
    self->scan->has_unresolved_getattr |= value == GETATTR;
    self->scan->has_loose_scorer |= value == SCORER;
    self->has_loose_key |= value == KEYED;
    if (is_import(value)) {
        self->scan->imports[value - FIRST_IMPORT].is_passed_on = true;
        self->scan->imports[value - FIRST_IMPORT].use_count++;
    }
}

static void pop(scanner *self)
{
    note_use(self, peek(self, 0));
    self->stack.count--;
}

/*
 * Looks at what a call calls, and takes it off the record if that use is a harmless one. Returns
 * the call's result. Before version 1.6, PyTorch named a module's class within a persistent id.
 */
static slot check_callee(scanner *self, uint8_t opcode)
{
    const size_t depth = opcode == OP_NEWOBJ_EX ? 2 : 1;
    const slot callee = peek(self, depth);
    const bool restores = opcode == OP_NEWOBJ || opcode == OP_NEWOBJ_EX;
    if (restores && is_import(callee))
        self->scan->imports[callee - FIRST_IMPORT].use_count++;
    if (opcode == OP_REDUCE ? callee == GETATTR && peek(self, 0) == GETATTR_ARGUMENTS
                            : restores && (is_import(callee) || callee == PERSISTENT))
        self->stack.slots[self->stack.count - 1 - depth] = OBJECT;
    else if (opcode != OP_INST)
        self->scan->calls_objects |= opcode == OP_OBJ || (callee != GETATTR && !is_import(callee));
    const slot named = opcode == OP_INST ? self->result : callee;
    const char *name = is_import(named) ? self->scan->imports[named - FIRST_IMPORT].name : "";
    if (restores)
        return pfmt_ends_with(name, "Scorer") ? SCORER : OBJECT;
    return named == GETATTR || pfmt_word_list_has("getitem scalar ", name) ? RETURNED : OBJECT;
}

static pfmt_status apply_stack_effect(scanner *self, uint8_t opcode)
{
    const bool pops_mark = opcode == OP_POP && peek(self, 0) == MARK;
    const pfmt_pickle_effect effect = pfmt_pickle_effects[opcode];
    const bool passes_values = effect.calls && !(opcode == OP_REDUCE && is_import(peek(self, 0)));
    if (effect.calls && effect.pops > 0 && is_plain(peek(self, effect.pops - 1U)))
        return fail_malformed(self, "a value is called that is no function");
    if (effect.builds && self->result == OBJECT)
        self->result = PLAIN;
    if (effect.calls) {
        note_use(self, self->result);
        self->result = check_callee(self, opcode);
    }
    if (effect.takes_mark || pops_mark) {
        while (peek(self, 0) >= OBJECT)
            pop(self);
        if (peek(self, 0) != MARK)
            return fail_stack(self, "the stack has no mark");
        pop(self);
    }
    for (int left = pops_mark ? 0 : effect.pops; left > 0; left--, pop(self))
        PFMT_TRY(need_value(self));
    self->scan->calls |= effect.calls;
    self->scan->passes_values |= passes_values;
    return effect.pushes ? push(self, self->result) : PFMT_OK;
}

/* Advances self->next from the start of the argument to its end. `cursor` is at the start too. */
static pfmt_status skip_argument(scanner *self, uint8_t opcode, pfmt_pickle_argument argument,
                                 pfmt_cursor *cursor)
{
    const pfmt_input *input = self->stream->input;
    if (argument.form != PFMT_ARGUMENT_LINES) {
        const uint64_t count = argument.width ? pfmt_cursor_integer(cursor, argument.width) : 0;
        self->next += argument.width;
        self->next += argument.form == PFMT_ARGUMENT_COUNTED ? pfmt_min(count, INT64_MAX) : 0;
    }
    for (int left = argument.form == PFMT_ARGUMENT_LINES ? argument.width : 0; left > 0;) {
        PFMT_TRY(pfmt_input_require_size(input, self->next + 1, self->error));
        PFMT_TRY(pfmt_stream_view(cursor, self->stream, self->next, self->error));
        const pfmt_bytes available = cursor->rest, line = pfmt_cursor_line(cursor);
        if (opcode == OP_PERSID && pfmt_pickle_id_is_refused(cursor->overrun ? available : line))
            return fail_malformed(self, "a persistent id is not ASCII");
        self->next += cursor->overrun ? available.size : line.size + 1;
        left -= !cursor->overrun;
    }
    return pfmt_input_require_size(input, self->next, self->error);
}

static void check_frame(scanner *self, uint8_t opcode, uint64_t frame_size)
{
    const bool is_framed = self->offset < self->frame_end;
    self->scan->is_ambiguous |= is_framed && (self->next > self->frame_end || opcode == OP_FRAME ||
                                              (opcode == OP_STOP && self->next < self->frame_end));
    if (opcode == OP_FRAME && frame_size <= self->stream->input->size - self->next)
        self->frame_end = self->next + frame_size;
}

static pfmt_status step(scanner *self, uint8_t *opcode)
{
    pfmt_cursor cursor;
    self->offset = self->next++;
    self->result = OBJECT;
    PFMT_TRY(pfmt_input_require_size(self->stream->input, self->next, self->error));
    PFMT_TRY(pfmt_stream_view(&cursor, self->stream, self->offset, self->error));
    *opcode = (uint8_t)pfmt_cursor_integer(&cursor, 1);
    const uint64_t frame_size = pfmt_cursor_integer(&(pfmt_cursor){cursor.rest}, 8);
    if (pfmt_pickle_is_literal(*opcode)) {
        if (cursor.rest.size > 0 && pfmt_pickle_literal_is_refused(*opcode, cursor.rest.data[0]))
            return fail_malformed(self, "this is neither a number nor a string");
        const slot plain = *opcode == OP_EMPTY_DICT ? DICTIONARY : PLAIN;
        PFMT_TRY(push(self, pfmt_pickle_is_string(*opcode) ? FIRST_STRING + self->offset : plain));
        PFMT_TRY(skip_argument(self, *opcode, pfmt_pickle_literal_argument(*opcode), &cursor));
    } else if (pfmt_pickle_effects[*opcode].is_known) {
        /*
         * `cursor` stays usable: apply_argument moves the stream only for opcodes that have no
         * argument.
         */
        PFMT_TRY(apply_argument(self, *opcode, cursor));
        PFMT_TRY(skip_argument(self, *opcode, pfmt_pickle_effects[*opcode].argument, &cursor));
        PFMT_TRY(apply_stack_effect(self, *opcode));
    } else {
        return fail_malformed(self, "this byte is not an opcode");
    }
    check_frame(self, *opcode, frame_size);
    return PFMT_OK;
}

static pfmt_status observe(scanner *self, const pfmt_pickle_observer *observer)
{
    uint64_t gap = 0;
    PFMT_TRY(observer->see(observer->context,
                           (pfmt_extent){self->offset, self->next - self->offset}, &gap));
    self->scan->is_ambiguous |= gap > 0 && self->next < self->frame_end;
    self->next += gap;
    return PFMT_OK;
}

static void pass_keys_on(pfmt_pickle_scan *scan)
{
    for (size_t index = 0; index < scan->import_count; index++) {
        pfmt_pickle_import *import = &scan->imports[index];
        import->is_passed_on |= import->key_count > 0;
        import->use_count += import->key_count;
        import->key_count = 0;
    }
}

pfmt_status pfmt_pickle_scan_one(pfmt_pickle_scan *scan, pfmt_stream *stream, uint64_t *offset,
                                 const pfmt_pickle_observer *observer, pfmt_job *job,
                                 pfmt_error *error)
{
    scanner self = {scan, stream, .next = *offset, .error = error};
    self.may_pass_result = scan->is_inner || scan->import_count > 0;
    pfmt_status status = PFMT_OK;
    uint8_t opcode = 0;
    for (uint64_t count = 1; status == PFMT_OK && opcode != OP_STOP; count++) {
        status = step(&self, &opcode);
        if (status == PFMT_OK && observer)
            status = observe(&self, observer);
        if (status == PFMT_OK && count % OPCODES_BETWEEN_REPORTS == 0)
            status = pfmt_job_advance(job, 0, error);
    }
    if (status == PFMT_OK)
        *offset = self.next;
    if (self.has_loose_key)
        pass_keys_on(scan);
    scan->has_earlier_memo |= self.memo_used > 0;
    pfmt_name_map_release(&self.sparse_memo);
    free(self.memo.slots);
    free(self.stack.slots);
    return status;
}

void pfmt_pickle_scan_release(pfmt_pickle_scan *scan)
{
    free(scan->imports);
    pfmt_name_map_release(&scan->seen);
    pfmt_arena_release(&scan->arena);
    *scan = (pfmt_pickle_scan){0};
}
