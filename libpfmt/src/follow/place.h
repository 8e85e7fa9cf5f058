/* Where a policy is published, and fetching it from there within bounds of size and time. */
#ifndef PFMT_FOLLOW_PLACE_H
#define PFMT_FOLLOW_PLACE_H

#include "remote/base/transport.h"

#define PFMT_MAX_PUBLISHED_SIZE (8 * PFMT_MIB)

/* It means the same in every working folder. */
typedef struct {
    const char *address; /* a reference, or an absolute path */
    const char *shown;   /* the same without secrets */
    const char *ca_file; /* or NULL */
    bool is_remote, plain_http;
} pfmt_policy_place;

/* Reads a place as the user has typed it. Its strings go into `arena`. */
PFMT_MUST_CHECK pfmt_status pfmt_policy_place_parse(pfmt_policy_place *place, const char *text,
                                                    const pfmt_remote_options *options,
                                                    pfmt_arena *arena, pfmt_error *error);

pfmt_remote_options pfmt_policy_place_options(const pfmt_policy_place *place);

/* A name that tells the place from others, and gives away no local path. NULL without memory. */
const char *pfmt_policy_place_name(const pfmt_policy_place *place, pfmt_arena *arena);

/* One visit to a place. A zeroed visit is closed, and an open one must not move. */
typedef struct {
    const pfmt_policy_place *place;
    uint8_t *bytes;
    size_t size;

    pfmt_job *job;
    pfmt_runtime runtime; /* cancels with the job, and at the deadline */
    double seconds, deadline;
    atomic_bool is_late;
    pfmt_remote *remote;
    const pfmt_remote_file *file;
} pfmt_visit;

typedef enum {
    PFMT_VISIT_BRIEF,   /* ends within seconds, and repeats no request */
    PFMT_VISIT_PATIENT, /* waits as every transfer does */
} pfmt_visit_kind;

/* Fetches the file at the place. Close the visit even if this fails. */
PFMT_MUST_CHECK pfmt_status pfmt_visit_open(pfmt_visit *visit, const pfmt_policy_place *place,
                                            pfmt_visit_kind kind, pfmt_job *job, pfmt_error *error);

/* Gives the attestations at the place, a line each, in new memory or as NULL. */
PFMT_MUST_CHECK pfmt_status pfmt_visit_attestations(uint8_t **out, size_t *size, pfmt_visit *visit,
                                                    pfmt_error *error);

/* Passes on the status of a call that had the visit's runtime, and explains a missed deadline. */
PFMT_MUST_CHECK pfmt_status pfmt_visit_pass_on(const pfmt_visit *visit, pfmt_status status,
                                               pfmt_error *error);
void pfmt_visit_close(pfmt_visit *visit);

#endif
