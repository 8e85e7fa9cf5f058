/*
 * The imports of a pickle of any size. Unlike the reader in pickle.h, this builds no objects and
 * goes on wherever some Python might, so that nothing can hide behind an oddity.
 */
#ifndef PFMT_MODEL_FORMATS_PICKLE_SCAN_H
#define PFMT_MODEL_FORMATS_PICKLE_SCAN_H

#include "core/base/job.h"
#include "core/base/memory.h"
#include "core/base/name_map.h"
#include "core/base/stream.h"

/* A longer module or name is cut, and ends in "?". */
#define PFMT_MAX_IMPORT_SIZE 500

typedef enum {
    PFMT_IMPORT_NAMED,
    PFMT_IMPORT_COMPUTED,  /* its name is made while the pickle loads */
    PFMT_IMPORT_EXTENSION, /* a number in the loading program's registry, which is the `name` */
    PFMT_IMPORT_ATTRIBUTE, /* a fixed attribute of another import, as in "Class.MEMBER" */
} pfmt_import_route;

typedef struct {
    pfmt_import_route route;
    const char *module;
    const char *name;
    uint64_t offset; /* of the first opcode that asks for it */
} pfmt_pickle_import;

/* It starts zeroed, and gathers what one or more pickles of a file do. */
typedef struct {
    pfmt_arena arena;
    pfmt_name_map seen;
    pfmt_pickle_import *imports; /* each only once */
    size_t import_count;
    bool calls;               /* whether anything is called */
    bool has_textual_id;      /* a persistent id of protocol 0, at which loaders of models stop */
    bool uses_getattr_freely; /* for anything but the imports of the route PFMT_IMPORT_ATTRIBUTE */
    bool is_ambiguous;        /* an opcode crosses the end of a frame, where loaders part ways */
} pfmt_pickle_scan;

/*
 * Follows the pickle at `offset`, which it moves past its end. One that breaks off fails as
 * malformed, and what it imported before that is in the scan.
 */
PFMT_MUST_CHECK pfmt_status pfmt_pickle_scan_one(pfmt_pickle_scan *scan, pfmt_stream *stream,
                                                 uint64_t *offset, pfmt_job *job,
                                                 pfmt_error *error);
void pfmt_pickle_scan_release(pfmt_pickle_scan *scan);

#endif
