/*
 * Some imports are harmless or not by what they are given. The function that rebuilds a tensor of
 * pickle.dump, for example, unpickles its argument. This follows each call of such an import, and
 * gathers the bytes and files that must then be judged as pickles too.
 */
#ifndef PFMT_MODEL_FORMATS_PICKLE_PICKLE_CALLS_H
#define PFMT_MODEL_FORMATS_PICKLE_PICKLE_CALLS_H

#include "core/base/name_set.h"
#include "model/formats/pickle/pickle.h"
#include "model/formats/pickle/pickle_scan.h"

typedef enum {
    PFMT_CALLEE_OTHER,
    PFMT_CALLEE_STORAGE,    /* torch.storage._load_from_bytes */
    PFMT_CALLEE_BUFFER,     /* io.BytesIO */
    PFMT_CALLEE_DILL_TYPE,  /* gives a built-in type by its name */
    PFMT_CALLEE_DILL_ARRAY, /* calls its first argument */
    /* joblib's wrappers come last. */
    PFMT_CALLEE_JOBLIB_ARRAY,    /* the array's bytes follow the wrapper */
    PFMT_CALLEE_JOBLIB_NPY_FILE, /* before joblib 0.10, they were in a file for numpy.load */
    PFMT_CALLEE_JOBLIB_RAW_FILE, /* or, if compressed, in a file of raw bytes */
    PFMT_CALLEE_COUNT,
} pfmt_callee;

pfmt_callee pfmt_callee_of_import(const pfmt_pickle_import *import);

/* What `call` calls. Any other value, and NULL, gives PFMT_CALLEE_OTHER. */
pfmt_callee pfmt_callee_of_call(const pfmt_py *call);

/* Bytes that a pickle spells out. */
typedef struct {
    pfmt_extent literal; /* the opcode with its argument */
    bool is_encoded;     /* they are written as text, as protocols 0 to 2 write bytes */
} pfmt_pickled_bytes;

/* Zero-initialize this before use. */
typedef struct {
    uint64_t followed[PFMT_CALLEE_COUNT];      /* the calls whose arguments are accounted for */
    uint64_t before_arrays[PFMT_CALLEE_COUNT]; /* those before joblib's first array */
    pfmt_pickled_bytes *inner;
    size_t inner_count;
    pfmt_name_set npy_files, raw_files;
    bool is_lost;           /* the pickle could not be followed as far as it was scanned */
    bool has_met_array;     /* one of joblib's, which can stand for any object */
    bool may_refill_buffer; /* an unknown object is given what could be a BytesIO's state */
    bool calls_objects;     /* as in pfmt_pickle_scan, but dill's built-in types do not count */

    /* The newest strings and containers, while nothing has run that could have changed them. */
    struct pfmt_fresh_bytes {
        const pfmt_py *value;
        pfmt_pickled_bytes bytes;
        uint8_t opcode;
    } fresh[2];
    const pfmt_py *newest_tuple, *newest_dictionary;
} pfmt_pickle_calls;

void pfmt_pickle_calls_release(pfmt_pickle_calls *calls);

/* One opcode, with the top of the machine's stack before and after it. */
typedef struct {
    uint8_t opcode;
    pfmt_extent extent;
    const pfmt_py *before, *after;
} pfmt_pickle_event;

PFMT_MUST_CHECK pfmt_status pfmt_pickle_calls_see(pfmt_pickle_calls *calls, pfmt_pickle_scan *scan,
                                                  pfmt_pickle_event event, pfmt_error *error);

/* Counts a call that the caller has followed itself. */
void pfmt_pickle_calls_count(pfmt_pickle_calls *calls, pfmt_callee callee);

/* Whether the import is one of those above, and every use of it was followed. */
bool pfmt_pickle_calls_cover(const pfmt_pickle_calls *calls, const pfmt_pickle_scan *scan,
                             const pfmt_pickle_import *import);

/* Opens the bytes as a window. It may borrow from `arena`, and is called `name`. */
PFMT_MUST_CHECK pfmt_status pfmt_pickled_bytes_open(pfmt_input *window, pfmt_pickled_bytes bytes,
                                                    const pfmt_input *pickle, const char *name,
                                                    pfmt_arena *arena, pfmt_error *error);

#endif
