/*
 * What a format's `audit` function works with. The audit lies in a later layer, and fills this in.
 * A failure that the function returns becomes a finding about the file.
 */
#ifndef PFMT_MODEL_FORMATS_AUDITOR_H
#define PFMT_MODEL_FORMATS_AUDITOR_H

#include "core/base/name_map.h"
#include "model/formats/archive.h"
#include "model/formats/values.h"
#include "model/rules/rules.h"

/* Where in a file a finding lies. */
typedef struct {
    const char *tensor;
    uint64_t element;
    uint64_t offset;
} pfmt_position;

#define PFMT_ANYWHERE ((pfmt_position){NULL, PFMT_NOWHERE, PFMT_NOWHERE})
#define PFMT_AT_BYTE(offset) ((pfmt_position){NULL, PFMT_NOWHERE, offset})
#define PFMT_AT_ELEMENT(tensor, element) ((pfmt_position){tensor, element, PFMT_NOWHERE})

/* Pickles have no signature, so whether some bytes count as one depends on what is expected. */
typedef enum {
    PFMT_PICKLE_UNLIKELY,   /* the bytes count only if loading them would do something */
    PFMT_PICKLE_LIKELY,     /* the name suggests a pickle, so an import is enough */
    PFMT_PICKLE_CERTAIN,    /* anything but a whole pickle is a finding */
    PFMT_PICKLE_INCIDENTAL, /* the bytes have another format, so only their imports matter */
} pfmt_pickle_likelihood;

/* The pickles that follow each other from `offset` on. */
typedef struct {
    pfmt_pickle_likelihood likelihood;
    uint64_t offset;
    size_t count; /* how many come before other data; 0 if they fill the rest of the file */
} pfmt_pickle_search;

typedef struct pfmt_auditor pfmt_auditor;

struct pfmt_auditor {
    const pfmt_input *input;
    const char *name;            /* of the file, among its neighbours */
    bool is_member;              /* of an archive or a .pdm */
    const pfmt_archive *members; /* of a format that is a zip; otherwise NULL */
    pfmt_job *job;
    pfmt_error *error;
    const void *context; /* for the functions below */

    void (*add_finding)(const pfmt_auditor *self, pfmt_rule_number rule, pfmt_position position,
                        const char *message);

    /* Turns the failure in `error` into a finding, so that the audit goes on. Fatal ones pass. */
    pfmt_status (*report_failure)(const pfmt_auditor *self, pfmt_status status);

    /* These look for dangerous imports, and for damaged values. */
    pfmt_status (*check_pickles)(const pfmt_auditor *self, pfmt_pickle_search search);
    pfmt_status (*check_weights)(const pfmt_auditor *self, const pfmt_value_list *list);

    /* Opens a file that this one names. A path that is missing or leads outside is malformed. */
    pfmt_status (*open_companion)(pfmt_input *input, const pfmt_auditor *self,
                                  const char *relative);
};

PFMT_PRINTF(4, 5)
void pfmt_auditor_add_finding(const pfmt_auditor *auditor, pfmt_rule_number rule,
                              pfmt_position position, const char *format, ...);

/* The bytes of a file that a tensor claims. */
typedef struct {
    const char *tensor;
    pfmt_extent extent;
} pfmt_tensor_range;

/*
 * Sorts the ranges, and reports those that overlap without being equal. Returns how many bytes of
 * `whole` lie in gaps of more than `padding`.
 */
uint64_t pfmt_auditor_check_ranges(const pfmt_auditor *auditor, pfmt_tensor_range *claims,
                                   size_t count, pfmt_extent whole, uint64_t padding);

/* Adds a tensor's name to a set, or reports it as a duplicate. */
PFMT_MUST_CHECK pfmt_status pfmt_auditor_check_name(const pfmt_auditor *auditor,
                                                    pfmt_name_map *names, const char *name);

#endif
