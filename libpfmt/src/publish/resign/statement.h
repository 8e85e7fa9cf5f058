/* Signs an attestation. */
#ifndef PFMT_PUBLISH_RESIGN_STATEMENT_H
#define PFMT_PUBLISH_RESIGN_STATEMENT_H

#include "core/container/reader.h"

#include <pfmt/release.h>

/* An attestation that lacks only its subject and its signature. A zeroed draft is empty. */
typedef struct {
    json_t *statement;
    const pfmt_key *key;
    uint64_t lifetime;
} pfmt_draft;

/* Checks the options and the key, so that a mistake shows before a model is read. */
PFMT_MUST_CHECK pfmt_status pfmt_draft_start(pfmt_draft *draft, const pfmt_key *key,
                                             const pfmt_attest_options *options,
                                             const pfmt_policy *policy, pfmt_error *error);

/* Gives the envelope about the open file, as a new line of text. */
PFMT_MUST_CHECK pfmt_status pfmt_draft_sign(char **out, pfmt_draft *draft,
                                            const pfmt_reader *reader, pfmt_error *error);

void pfmt_draft_release(pfmt_draft *draft);

#endif
