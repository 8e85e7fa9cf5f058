#include "model/formats/pickle/pickle.h"

#include "model/formats/pickle/pickle_literal.h"
#include "model/formats/pickle/pickle_opcode.h"

#define HIGHEST_PROTOCOL 5
#define MAX_MEMORY (512 * PFMT_MIB)
#define MAX_IMPORT_SIZE 1000

/* Python numbers the memo from 0 without gaps. Python 2 and other writers skip a little. */
#define MAX_MEMO_GAP 65536

typedef pfmt_pickle_machine machine;

static void fail(machine *self, pfmt_status status, const char *cause)
{
    if (self->status == PFMT_OK)
        self->status = pfmt_fail(self->error, status, "%s", cause);
}

static void *allocate(machine *self, size_t count, size_t size)
{
    pfmt_arena *arena = &self->pickles->arena;
    if (arena->total_size + count * size > MAX_MEMORY)
        fail(self, PFMT_ERR_LIMIT, "its objects take more than 512 MiB");
    void *memory = self->status == PFMT_OK ? pfmt_arena_allocate(arena, count, size) : NULL;
    if (!memory)
        fail(self, PFMT_ERR_MEMORY, "out of memory");
    return memory;
}

static pfmt_py *new_value(machine *self, pfmt_py_kind kind)
{
    pfmt_py *value = allocate(self, 1, sizeof *value);
    if (!value)
        return &self->dummy;
    value->kind = kind;
    return value;
}

static void append_within(machine *self, pfmt_py *container, pfmt_py *item, bool has_room)
{
    if (!has_room) {
        pfmt_py **items =
            allocate(self, pfmt_max(1, 2 * (size_t)container->count), sizeof(pfmt_py *));
        if (items && container->count)
            memcpy(items, container->items, container->count * sizeof(pfmt_py *));
        container->items = items ? items : container->items;
    }
    if (self->status == PFMT_OK)
        container->items[container->count++] = item;
}

/* A container never shrinks, so it is full when its count is a power of two. */
static void append(machine *self, pfmt_py *container, pfmt_py *item)
{
    append_within(self, container, item, (container->count & (container->count - 1)) != 0);
}

static void push(machine *self, pfmt_py *value)
{
    append_within(self, &self->stack, value, self->stack.count < self->stack_capacity);
    if (self->stack.count > self->stack_capacity)
        self->stack_capacity = self->stack_capacity ? 2 * self->stack_capacity : 1;
}

static pfmt_py *top(machine *self)
{
    if (self->stack.count == 0 || !self->stack.items[self->stack.count - 1])
        fail(self, PFMT_ERR_MALFORMED, "an opcode finds no value on the stack");
    return self->status == PFMT_OK ? self->stack.items[self->stack.count - 1] : &self->dummy;
}

static pfmt_py *pop(machine *self)
{
    pfmt_py *value = top(self);
    self->stack.count -= self->status == PFMT_OK;
    return value;
}

/* Values that were taken off the stack. They stay valid until the next push. */
typedef struct {
    pfmt_py **items;
    size_t count;
} slice;

static slice pop_many(machine *self, size_t count)
{
    for (size_t index = 0; index < count; index++)
        pop(self);
    return self->status == PFMT_OK ? (slice){self->stack.items + self->stack.count, count}
                                   : (slice){NULL, 0};
}

static slice pop_to_mark(machine *self)
{
    uint32_t first = self->stack.count;
    while (first > 0 && self->stack.items[first - 1])
        first--;
    if (first == 0) {
        fail(self, PFMT_ERR_MALFORMED, "an opcode finds no mark on the stack");
        return (slice){NULL, 0};
    }
    const slice taken = {self->stack.items + first, self->stack.count - first};
    self->stack.count = first - 1;
    return taken;
}

static pfmt_py *extend(machine *self, pfmt_py *container, pfmt_py_kind kind, slice added)
{
    if (container->kind != kind && container->kind != PFMT_PY_CALL)
        fail(self, PFMT_ERR_MALFORMED, "items are added to what cannot hold them");
    if (kind == PFMT_PY_DICT && added.count % 2 != 0)
        fail(self, PFMT_ERR_MALFORMED, "a key has no value");
    for (size_t index = 0; index < added.count; index++)
        append(self, container, added.items[index]);
    return container;
}

static void extend_top(machine *self, pfmt_py_kind kind, slice added)
{
    extend(self, top(self), kind, added);
}

static pfmt_py *new_container(machine *self, pfmt_py_kind kind, slice items)
{
    return extend(self, new_value(self, kind), kind, items);
}

static pfmt_py *make_import(machine *self, pfmt_bytes module, pfmt_bytes name)
{
    if (module.size + name.size > MAX_IMPORT_SIZE)
        fail(self, PFMT_ERR_LIMIT, "an imported name is longer than 1000 bytes");
    pfmt_py *import = new_value(self, PFMT_PY_IMPORT);
    uint8_t *text = allocate(self, module.size + 1 + name.size, 1);
    if (text) {
        memcpy(text, module.data, module.size);
        text[module.size] = '.';
        memcpy(text + module.size + 1, name.data, name.size);
        import->text = (pfmt_bytes){text, module.size + 1 + name.size};
    }
    append(self, &self->pickles->imports, import);
    return import;
}

static pfmt_py *import_from_lines(machine *self)
{
    const pfmt_bytes module = pfmt_cursor_line(self->cursor);
    return make_import(self, module, pfmt_cursor_line(self->cursor));
}

static pfmt_py *import_from_stack(machine *self)
{
    const pfmt_py *name = pop(self), *module = pop(self);
    if (name->kind == PFMT_PY_STRING && module->kind == PFMT_PY_STRING)
        return make_import(self, module->text, name->text);
    fail(self, PFMT_ERR_MALFORMED, "an import's name is not a string");
    return &self->dummy;
}

static void push_call(machine *self, const pfmt_py *callee, const pfmt_py *arguments)
{
    pfmt_py *call = new_value(self, PFMT_PY_CALL);
    call->callee = callee;
    call->arguments = arguments;
    push(self, call);
}

static void call_from_stack(machine *self, bool has_keywords)
{
    if (has_keywords)
        pop(self);
    const pfmt_py *arguments = pop(self);
    push_call(self, pop(self), arguments);
}

static void instantiate(machine *self, const pfmt_py *import)
{
    slice taken = pop_to_mark(self);
    if (!import && taken.count == 0) {
        fail(self, PFMT_ERR_MALFORMED, "an object has no class");
    } else if (!import) {
        import = taken.items[0];
        taken = (slice){taken.items + 1, taken.count - 1};
    }
    push_call(self, import, new_container(self, PFMT_PY_SEQUENCE, taken));
}

static void set_state(machine *self)
{
    const pfmt_py *state = pop(self);
    pfmt_py *object = top(self);
    if (object->kind == PFMT_PY_CALL)
        object->state = state;
}

static void push_persistent(machine *self, bool from_line)
{
    pfmt_py *id = from_line ? new_value(self, PFMT_PY_STRING) : pop(self);
    if (from_line)
        id->text = pfmt_cursor_line(self->cursor);
    pfmt_py *reference = new_value(self, PFMT_PY_PERSISTENT);
    reference->arguments = id;
    append(self, &self->pickles->references, reference);
    push(self, reference);
}

/* Reads a memo index. `width` is 0 for a decimal index; an invalid one gives UINT64_MAX. */
static uint64_t read_index(machine *self, size_t width)
{
    int64_t number;
    if (width)
        return pfmt_cursor_integer(self->cursor, width);
    return pfmt_pickle_decimal(&number, pfmt_cursor_line(self->cursor)) ? (uint64_t)number
                                                                        : UINT64_MAX;
}

static void memo_put(machine *self, uint64_t index)
{
    pfmt_py *value = top(self);
    if (index > self->memo_used + (uint64_t)MAX_MEMO_GAP)
        fail(self, PFMT_ERR_MALFORMED, "a memo index is far out of order");
    while (self->status == PFMT_OK && self->memo.count <= index)
        append(self, &self->memo, NULL);
    if (self->status == PFMT_OK) {
        self->memo_used += !self->memo.items[index];
        self->memo.items[index] = value;
    }
}

static void memo_get(machine *self, uint64_t index)
{
    if (index < self->memo.count && self->memo.items[index])
        push(self, self->memo.items[index]);
    else
        fail(self, PFMT_ERR_MALFORMED, "a value is recalled that was never stored");
}

static void push_literal(machine *self, uint8_t opcode)
{
    pfmt_py *value = new_value(self, PFMT_PY_NONE);
    if (self->status == PFMT_OK)
        self->status =
            pfmt_pickle_literal(value, opcode, self->cursor, &self->pickles->arena, self->error);
    push(self, value);
}

/* This and step_memo return true if they handled the opcode. */
static bool step_containers(machine *self, uint8_t opcode)
{
    switch (opcode) {
    case OP_TUPLE1:
    case OP_TUPLE2:
    case OP_TUPLE3:
        push(self, new_container(self, PFMT_PY_SEQUENCE, pop_many(self, opcode - OP_TUPLE1 + 1U)));
        return true;
    case OP_TUPLE:
    case OP_LIST:
    case OP_FROZENSET:
        push(self, new_container(self, PFMT_PY_SEQUENCE, pop_to_mark(self)));
        return true;
    case OP_DICT:
        push(self, new_container(self, PFMT_PY_DICT, pop_to_mark(self)));
        return true;
    case OP_APPEND:
        extend_top(self, PFMT_PY_SEQUENCE, pop_many(self, 1));
        return true;
    case OP_APPENDS:
    case OP_ADDITEMS:
        extend_top(self, PFMT_PY_SEQUENCE, pop_to_mark(self));
        return true;
    case OP_SETITEM:
        extend_top(self, PFMT_PY_DICT, pop_many(self, 2));
        return true;
    case OP_SETITEMS:
        extend_top(self, PFMT_PY_DICT, pop_to_mark(self));
        return true;
    default:
        return false;
    }
}

static bool step_memo(machine *self, uint8_t opcode)
{
    const size_t width = opcode == OP_LONG_BINPUT || opcode == OP_LONG_BINGET ? 4
                         : opcode == OP_BINPUT || opcode == OP_BINGET         ? 1
                                                                              : 0;
    if (opcode == OP_MEMOIZE)
        memo_put(self, self->memo_used);
    else if (opcode == OP_PUT || opcode == OP_BINPUT || opcode == OP_LONG_BINPUT)
        memo_put(self, read_index(self, width));
    else if (opcode == OP_GET || opcode == OP_BINGET || opcode == OP_LONG_BINGET)
        memo_get(self, read_index(self, width));
    else
        return false;
    return true;
}

static void step_others(machine *self, uint8_t opcode)
{
    switch (opcode) {
    case OP_GLOBAL:
        push(self, import_from_lines(self));
        break;
    case OP_STACK_GLOBAL:
        push(self, import_from_stack(self));
        break;
    case OP_REDUCE:
    case OP_NEWOBJ:
    case OP_NEWOBJ_EX:
        call_from_stack(self, opcode == OP_NEWOBJ_EX);
        break;
    case OP_INST:
    case OP_OBJ:
        instantiate(self, opcode == OP_INST ? import_from_lines(self) : NULL);
        break;
    case OP_BUILD:
        set_state(self);
        break;
    case OP_PERSID:
    case OP_BINPERSID:
        push_persistent(self, opcode == OP_PERSID);
        break;
    case OP_EXT1:
    case OP_EXT2:
    case OP_EXT4:
        fail(self, PFMT_ERR_UNSUPPORTED,
             "it uses the extension registry of the program that wrote it");
        break;
    case OP_MARK:
        push(self, NULL);
        break;
    case OP_POP:
        if (self->stack.count > 0 && !self->stack.items[self->stack.count - 1])
            pop_to_mark(self);
        else
            pop(self);
        break;
    case OP_POP_MARK:
        pop_to_mark(self);
        break;
    case OP_DUP:
        push(self, top(self));
        break;
    case OP_PROTO:
        if (pfmt_cursor_integer(self->cursor, 1) > HIGHEST_PROTOCOL)
            fail(self, PFMT_ERR_UNSUPPORTED, "its protocol is newer than 5");
        break;
    case OP_FRAME:
        pfmt_cursor_take(self->cursor, 8);
        break;
    default:
        if (opcode != OP_READONLY_BUFFER)
            fail(self, PFMT_ERR_MALFORMED, "it holds an unknown opcode");
    }
}

const pfmt_py *pfmt_pickle_step(machine *self, pfmt_cursor *cursor)
{
    const uint8_t opcode = (uint8_t)pfmt_cursor_integer(cursor, 1);
    self->cursor = cursor;
    if (opcode == OP_STOP)
        return pop(self);
    if (pfmt_pickle_is_literal(opcode))
        push_literal(self, opcode);
    else if (!step_memo(self, opcode) && !step_containers(self, opcode))
        step_others(self, opcode);
    return NULL;
}

void pfmt_pickle_push_stored(machine *self, pfmt_extent content)
{
    pfmt_py *value = new_value(self, PFMT_PY_STORED);
    value->extent = content;
    push(self, value);
}

pfmt_status pfmt_pickle_read(const pfmt_py **root, pfmt_pickles *pickles, pfmt_cursor *cursor,
                             pfmt_error *error)
{
    machine self = {pickles, error};
    *root = NULL;
    while (self.status == PFMT_OK && !cursor->overrun && !*root)
        *root = pfmt_pickle_step(&self, cursor);
    if (cursor->overrun)
        self.status = pfmt_fail_flaw(error, PFMT_FLAW_TRUNCATED, "", "it is cut short");
    if (self.status != PFMT_OK) {
        *root = NULL;
        pfmt_error_add_context(error, "the pickle");
    }
    return self.status;
}
