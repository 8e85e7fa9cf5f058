/*
 * Reads Python pickles, protocols 0 to 5, without executing anything. Where Python would import or
 * call a name, this reader only records the import or call. Values can be shared, and can form
 * cycles.
 */
#ifndef PFMT_MODEL_FORMATS_PICKLE_PICKLE_H
#define PFMT_MODEL_FORMATS_PICKLE_PICKLE_H

#include "core/base/cursor.h"
#include "core/base/memory.h"

#define PFMT_MAX_PICKLE_SIZE (256 * PFMT_MIB)

typedef enum {
    PFMT_PY_NONE,
    PFMT_PY_OPAQUE,   /* `text`, as stored: a huge integer, or a float of protocol 0; or a buffer */
    PFMT_PY_FLOAT,    /* `real` */
    PFMT_PY_INTEGER,  /* `integer`; booleans too */
    PFMT_PY_STRING,   /* `text`, which may not be UTF-8; bytes too */
    PFMT_PY_SEQUENCE, /* `items`: a tuple, a list or a set */
    PFMT_PY_DICT,     /* `items`: alternating keys and values */
    PFMT_PY_IMPORT,   /* `text`: "module.name" */
    PFMT_PY_CALL,     /* `callee` on `arguments`; what is set or appended later is in `items` */
    PFMT_PY_PERSISTENT, /* `arguments`: the id */
    PFMT_PY_STORED,     /* `extent`: bytes that were left in the file */
} pfmt_py_kind;

typedef struct pfmt_py {
    pfmt_py_kind kind;
    uint32_t count;
    struct pfmt_py **items;
    union {
        int64_t integer;
        double real;
        pfmt_bytes text;
        pfmt_extent extent;
        struct {
            const struct pfmt_py *callee;
            const struct pfmt_py *arguments;
            const struct pfmt_py *state; /* the object's attributes, or NULL */
        };
    };
} pfmt_py;

/* Owns the values of one or more pickles. Zero-initialize it before use. */
typedef struct {
    pfmt_arena arena;
    pfmt_py imports;    /* its items are all the imports */
    pfmt_py references; /* its items are all the persistent ids */
} pfmt_pickles;

/*
 * Reads one pickle. Strings point into the cursor's bytes. If the pickle is truncated, the cursor's
 * `overrun` is set.
 */
PFMT_MUST_CHECK pfmt_status pfmt_pickle_read(const pfmt_py **root, pfmt_pickles *pickles,
                                             pfmt_cursor *cursor, pfmt_error *error);

/* For reading a pickle one opcode at a time. Set `pickles` and `error`, and zero the rest. */
typedef struct {
    pfmt_pickles *pickles;
    pfmt_error *error;
    pfmt_status status; /* the first failure, after which every step does nothing */
    pfmt_py stack;      /* a mark is a NULL item */
    uint32_t stack_capacity;
    pfmt_py memo;
    uint32_t memo_used;
    pfmt_py dummy; /* stands in for every value after a failure, so that opcodes need no checks */
    pfmt_cursor *cursor;
} pfmt_pickle_machine;

/* Carries out the opcode at the cursor. Returns the pickle's value at its end, and NULL before. */
const pfmt_py *pfmt_pickle_step(pfmt_pickle_machine *self, pfmt_cursor *cursor);

/* Pushes a long literal that stays in the file. */
void pfmt_pickle_push_stored(pfmt_pickle_machine *self, pfmt_extent content);

/* The helpers below accept NULL, so that calls can be chained. */
static inline bool pfmt_py_is(const pfmt_py *value, pfmt_py_kind kind)
{
    return value && value->kind == kind;
}

static inline const pfmt_py *pfmt_py_item(const pfmt_py *sequence, size_t index)
{
    return sequence && sequence->kind == PFMT_PY_SEQUENCE && index < sequence->count
               ? sequence->items[index]
               : NULL;
}

static inline bool pfmt_py_has_text(const pfmt_py *value, pfmt_py_kind kind, const char *text)
{
    return pfmt_py_is(value, kind) && pfmt_bytes_equal(value->text, text);
}

/* Looks among the last 64 members of a dictionary, which is enough for an object's attributes. */
static inline const pfmt_py *pfmt_py_get(const pfmt_py *dictionary, const char *key)
{
    const size_t count = pfmt_py_is(dictionary, PFMT_PY_DICT) ? dictionary->count : 0;
    for (size_t back = 2; back <= count && back <= 128; back += 2)
        if (pfmt_py_has_text(dictionary->items[count - back], PFMT_PY_STRING, key))
            return dictionary->items[count - back + 1];
    return NULL;
}

static inline bool pfmt_py_is_call_to(const pfmt_py *value, const char *import)
{
    return pfmt_py_is(value, PFMT_PY_CALL) &&
           pfmt_py_has_text(value->callee, PFMT_PY_IMPORT, import);
}

#endif
