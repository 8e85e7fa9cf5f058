/*
 * Reads Python pickles, protocols 0 to 5, without executing anything. Where Python would import or
 * call a name, this reader only records the import or call. Values can be shared, and can form
 * cycles.
 */
#ifndef PFMT_MODEL_FORMATS_PICKLE_H
#define PFMT_MODEL_FORMATS_PICKLE_H

#include "core/base/cursor.h"
#include "core/base/memory.h"

#define PFMT_MAX_PICKLE_SIZE (256 * PFMT_MIB)

typedef enum {
    PFMT_PY_NONE,
    PFMT_PY_OPAQUE,     /* a float, a huge integer or a buffer, whose value is not kept */
    PFMT_PY_INTEGER,    /* `integer`; booleans too */
    PFMT_PY_STRING,     /* `text`, which may not be UTF-8; bytes too */
    PFMT_PY_SEQUENCE,   /* `items`: a tuple, a list or a set */
    PFMT_PY_DICT,       /* `items`: alternating keys and values */
    PFMT_PY_IMPORT,     /* `text`: "module.name" */
    PFMT_PY_CALL,       /* `callee` on `arguments`; what is set or appended later is in `items` */
    PFMT_PY_PERSISTENT, /* `arguments`: the id */
} pfmt_py_kind;

typedef struct pfmt_py {
    pfmt_py_kind kind;
    uint32_t count;
    struct pfmt_py **items;
    union {
        int64_t integer;
        pfmt_bytes text;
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

static inline bool pfmt_py_is_call_to(const pfmt_py *value, const char *import)
{
    return pfmt_py_is(value, PFMT_PY_CALL) &&
           pfmt_py_has_text(value->callee, PFMT_PY_IMPORT, import);
}

#endif
