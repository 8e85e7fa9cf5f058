/*
 * Lists the imports of a pickle of any size. Unlike the reader in pickle.h, the scanner builds no
 * objects. It continues wherever some version of Python might, so that an unusual construct cannot
 * hide an import, and stops where all of them stop, so that other bytes do not spell one.
 */
#ifndef PFMT_MODEL_FORMATS_PICKLE_PICKLE_SCAN_H
#define PFMT_MODEL_FORMATS_PICKLE_PICKLE_SCAN_H

#include "core/base/job.h"
#include "core/base/memory.h"
#include "core/base/name_map.h"
#include "core/base/stream.h"

/* A longer module or name is truncated, and ends in "?". */
#define PFMT_MAX_IMPORT_SIZE 500

typedef enum {
    PFMT_IMPORT_NAMED,
    PFMT_IMPORT_COMPUTED,  /* the name is computed while the pickle loads */
    PFMT_IMPORT_EXTENSION, /* `name` is a code in the loader's extension registry */
    PFMT_IMPORT_ATTRIBUTE, /* a fixed attribute of another import, as in "Class.MEMBER" */
} pfmt_import_route;

typedef struct {
    pfmt_import_route route;
    const char *module;
    const char *name;
    uint64_t offset;    /* where the first opcode that imports the name is */
    uint64_t use_count; /* how often an opcode takes it off the stack */
    bool is_passed_on;  /* it is used other than as a restored object's class, or as a key */
    uint64_t key_count; /* how often it becomes a key of a plain dictionary */
} pfmt_pickle_import;

/* Collects the results for one or more pickles of a file. Zero-initialize it before use. */
typedef struct {
    pfmt_arena arena;
    pfmt_name_map seen;
    pfmt_pickle_import *imports; /* without duplicates */
    size_t import_count;
    bool calls;            /* whether anything is called */
    bool passes_values;    /* some call gets more than a bare import as its arguments */
    bool has_earlier_memo; /* an earlier pickle has stored values, which a loader may keep */
    bool needs_own_loader; /* it has an id in text, at which every library's loader stops */
    /* The caller sets this where another pickle gets the result, and may do anything with it. */
    bool is_inner;
    bool calls_objects; /* something is called that is not an import */
    /* A class or a function is given state, which changes it for the whole program. */
    bool modifies_imports;
    /* The caller sets this where a loader may keep an earlier pickle's imports in its memo. */
    bool may_share_memo;
    /* A value may come from a memo that the scanner could not follow. */
    bool has_unknown_values;
    /* getattr may be used for more than the imports recorded as PFMT_IMPORT_ATTRIBUTE. */
    bool has_unresolved_getattr;
    /* A scorer is used other than as a dictionary's value, under one of scikit-learn's keys. */
    bool has_loose_scorer;
    /* An opcode crosses the end of a frame, which loaders handle in different ways. */
    bool is_ambiguous;
} pfmt_pickle_scan;

/* Is told of each opcode and its argument. It may add to `gap`, to skip bytes that follow them. */
typedef struct {
    pfmt_status (*see)(void *context, pfmt_extent opcode, uint64_t *gap);
    void *context;
} pfmt_pickle_observer;

/*
 * Scans the pickle at `offset`, and advances `offset` past it. A truncated or invalid pickle fails
 * as malformed, but the imports before the failure stay in `scan`. `observer` may be NULL.
 */
PFMT_MUST_CHECK pfmt_status pfmt_pickle_scan_one(pfmt_pickle_scan *scan, pfmt_stream *stream,
                                                 uint64_t *offset,
                                                 const pfmt_pickle_observer *observer,
                                                 pfmt_job *job, pfmt_error *error);
void pfmt_pickle_scan_release(pfmt_pickle_scan *scan);

#endif
