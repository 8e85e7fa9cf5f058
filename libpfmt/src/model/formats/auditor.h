/*
 * What a format's `audit` function reports to. The audit's auditor judges it, and turns a failure
 * into a finding. The auditor of source/other_formats.c judges nothing, and only wants the tensors.
 */
#ifndef PFMT_MODEL_FORMATS_AUDITOR_H
#define PFMT_MODEL_FORMATS_AUDITOR_H

#include "core/base/name_map.h"
#include "model/formats/archive/archive.h"
#include "model/formats/base/values.h"
#include "model/rules/rules.h"

/* The location of a finding within a file. */
typedef struct {
    const char *tensor;
    uint64_t element;
    uint64_t offset;
} pfmt_position;

#define PFMT_ANYWHERE ((pfmt_position){NULL, PFMT_NOWHERE, PFMT_NOWHERE})
#define PFMT_AT_BYTE(offset) ((pfmt_position){NULL, PFMT_NOWHERE, offset})
#define PFMT_AT_ELEMENT(tensor, element) ((pfmt_position){tensor, element, PFMT_NOWHERE})

/*
 * How strongly a pickle is expected. Pickles have no signature, so the expectation decides whether
 * some bytes count as a pickle.
 */
typedef enum {
    PFMT_PICKLE_UNLIKELY,   /* the bytes count only if loading them would do something */
    PFMT_PICKLE_LIKELY,     /* the name suggests a pickle, so an import is enough */
    PFMT_PICKLE_CERTAIN,    /* anything but a whole pickle is a finding */
    PFMT_PICKLE_INCIDENTAL, /* the bytes have another format, so only their imports matter */
    PFMT_PICKLE_INNER,      /* a loader may unpickle them, and ignores what follows */
} pfmt_pickle_likelihood;

/* A request to scan consecutive pickles, starting at `offset`. */
typedef struct {
    pfmt_pickle_likelihood likelihood;
    uint64_t offset;
    size_t count; /* the number of pickles; 0 if they fill the rest of the file */
} pfmt_pickle_search;

/* Something in a file that a loader acts on. Set one of the pointers. */
typedef struct {
    const pfmt_pickle_search *pickles;
    const pfmt_input *inner_pickle; /* bytes for pickle.loads or torch.load, named by `path` */
    json_t *config;                 /* its settings and templates could run code */
    const char *file;               /* the name by which a loader knows the bytes of `extent` */
    pfmt_extent extent;
} pfmt_embedded;

typedef enum {
    PFMT_IMPORTED_TO_CALL,
    PFMT_IMPORTED_TO_RESTORE, /* a class whose object is restored without a call */
    PFMT_IMPORTED_LOOSE, /* the same, but the object lies where the file could have it called */
} pfmt_import_purpose;

typedef struct pfmt_auditor pfmt_auditor;

struct pfmt_auditor {
    const pfmt_input *input;
    const char *name;            /* the file's name, in the same form as its siblings' names */
    bool is_member;              /* the file is inside an archive or a .pdm */
    const pfmt_archive *members; /* the members, if the format is a zip; otherwise NULL */
    pfmt_job *job;
    pfmt_error *error;
    const void *context; /* private state of the functions below */

    /* May be NULL. */
    void (*add_finding)(const pfmt_auditor *self, pfmt_rule_number rule, pfmt_position position,
                        const char *message);

    /*
     * Turns the failure in `error` into a finding and returns PFMT_OK, so that the audit continues.
     * A fatal status is returned unchanged.
     */
    pfmt_status (*report_failure)(const pfmt_auditor *self, pfmt_status status);

    pfmt_status (*check)(const pfmt_auditor *self, pfmt_embedded content);

    /* Judges a name that a loader would import, such as "os.getcwd", as it would in a pickle. */
    void (*check_import)(const pfmt_auditor *self, const char *name, pfmt_import_purpose purpose);

    /*
     * Opens a file that the audited file refers to. Fails as malformed if that file is missing or
     * is outside the folder.
     */
    pfmt_status (*open_companion)(pfmt_input *input, const pfmt_auditor *self,
                                  const char *relative);
};

PFMT_PRINTF(4, 5)
void pfmt_auditor_add_finding(const pfmt_auditor *auditor, pfmt_rule_number rule,
                              pfmt_position position, const char *format, ...);

/* Parses the JSON in a range of the file, or in a member, and has it checked as a config. */
PFMT_MUST_CHECK pfmt_status pfmt_auditor_check_embedded_config(const pfmt_auditor *auditor,
                                                               pfmt_place place, uint64_t size);

PFMT_MUST_CHECK pfmt_status pfmt_auditor_check_template(const pfmt_auditor *auditor,
                                                        pfmt_bytes text);

/* Parses a member of the zip as JSON. */
PFMT_MUST_CHECK pfmt_status pfmt_auditor_parse_member(json_t **out, const pfmt_auditor *auditor,
                                                      const pfmt_member *member);

/* Notes that `count` arrays, if any, were not looked into. `why` is such as "compressed". */
void pfmt_auditor_note_unseen(const pfmt_auditor *auditor, size_t count, const char *why);

/*
 * Adds a tensor whose `size` bytes lie at `place`. Fails unless they fit its shape, and lie within
 * their file.
 */
PFMT_MUST_CHECK pfmt_status pfmt_auditor_add_tensor(const pfmt_auditor *auditor,
                                                    pfmt_checkpoint *checkpoint, pfmt_tensor tensor,
                                                    pfmt_place place, uint64_t size);

/* Appends an axis. Past PFMT_MAX_RANK it joins the last one. */
void pfmt_tensor_add_axis(pfmt_tensor *tensor, uint64_t length);

/*
 * Opens a companion file, which stays open until the checkpoint is closed. Asking for the same file
 * again gives the same input.
 */
PFMT_MUST_CHECK pfmt_status pfmt_auditor_hold_companion(const pfmt_input **input,
                                                        const pfmt_auditor *auditor,
                                                        pfmt_checkpoint *checkpoint,
                                                        const char *relative);

/* The range of a file that a tensor says it occupies. */
typedef struct {
    const char *tensor;
    pfmt_extent extent;
} pfmt_tensor_range;

/*
 * Sorts the ranges, and reports ranges that overlap without being equal. Returns the number of
 * bytes of `whole` that are in gaps longer than `padding`.
 */
uint64_t pfmt_auditor_check_ranges(const pfmt_auditor *auditor, pfmt_tensor_range *claims,
                                   size_t count, pfmt_extent whole, uint64_t padding);

/* Adds a tensor's name to a set, or reports it as a duplicate. */
PFMT_MUST_CHECK pfmt_status pfmt_auditor_check_name(const pfmt_auditor *auditor,
                                                    pfmt_name_map *names, const char *name);

#endif
