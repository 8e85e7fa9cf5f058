/* An edition is one published policy: a small .pdm (spec, "Published policies"). */
#ifndef PFMT_FOLLOW_EDITION_H
#define PFMT_FOLLOW_EDITION_H

#include "core/container/reader.h"
#include "follow/place.h"

#define PFMT_MAX_HANDOVERS 100
#define PFMT_NEXT_ROOT_FILE "next-root.json"

/* Editions are ordered by these two numbers, of which the first counts more. */
typedef struct {
    uint64_t handovers; /* with the edition's own, if it is one */
    uint64_t release;
} pfmt_position;

static inline bool pfmt_position_is_before(pfmt_position left, pfmt_position right)
{
    return left.handovers != right.handovers ? left.handovers < right.handovers
                                             : left.release < right.release;
}

/* A zeroed edition is closed, and an open one must not move. */
typedef struct {
    pfmt_visit visit;
    pfmt_input input;
    pfmt_reader *reader;
    const pfmt_model_info *model; /* NULL unless it is open */
    pfmt_position position;
    const char *policy;
    const char *next_root; /* NULL unless it hands over */
    json_t *chain;         /* a link for each earlier handover */
    pfmt_arena arena;
} pfmt_edition;

/*
 * Fetches and reads the edition at a place. Its signature is valid, but may be anyone's. Close it
 * even if this fails.
 */
PFMT_MUST_CHECK pfmt_status pfmt_edition_open(pfmt_edition *edition, const pfmt_policy_place *place,
                                              pfmt_visit_kind kind, pfmt_job *job,
                                              pfmt_error *error);
void pfmt_edition_close(pfmt_edition *edition);

/* Fails unless the manifest is an edition's. Gives the number of handovers before that edition. */
PFMT_MUST_CHECK pfmt_status pfmt_edition_read_mark(uint64_t *earlier, const pfmt_manifest *manifest,
                                                   pfmt_error *error);

/* What an edition is made from. */
typedef struct {
    const char *name;
    const char *policy;
    const char *next_root; /* or NULL */
    json_t *chain;
    pfmt_stamp stamp;
} pfmt_edition_content;

PFMT_MUST_CHECK pfmt_status pfmt_edition_write(const char *path,
                                               const pfmt_edition_content *content,
                                               const pfmt_key *key, pfmt_job *job,
                                               pfmt_error *error);

#endif
