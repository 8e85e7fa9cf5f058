/* Writes a copy of an open model with a changed manifest and a new signature. */
#ifndef PFMT_PUBLISH_RESIGN_RESIGN_H
#define PFMT_PUBLISH_RESIGN_RESIGN_H

#include "core/container/payload.h"
#include "core/container/successor.h"
#include "publish/writer/writer.h"

/* A zeroed resigner is closed. It points into itself, so it must not be moved. */
typedef struct {
    pfmt_access access;
    const pfmt_key *signer;
    pfmt_manifest_builder
        builder; /* keeps the open file's members and items, unless they are set */
    pfmt_model_info result;
    pfmt_successor successor;
    pfmt_output output;
} pfmt_resigner;

typedef struct {
    const char *destination;
    const pfmt_key *key;     /* which has signed the open file */
    const pfmt_key *new_key; /* signs with its newest version; NULL keeps the key and its version */
    const pfmt_policy *policy; /* whose revocations count too; or NULL */
    bool force;
    const pfmt_stamp *stamp; /* or NULL */
} pfmt_resign_request;

/*
 * Fails if `destination` is the open file, if `key` is locked or did not sign that file, or if the
 * payload holds data from a later version that would be lost.
 */
PFMT_MUST_CHECK pfmt_status pfmt_resign_check(const pfmt_reader *reader, const char *destination,
                                              const pfmt_key *key, pfmt_error *error);

/* Call pfmt_resign_check first. Fails if the key may not sign, or may not replace the destination.
 */
PFMT_MUST_CHECK pfmt_status pfmt_resigner_open(pfmt_resigner *self, pfmt_access access,
                                               pfmt_resign_request request, pfmt_error *error);

PFMT_MUST_CHECK pfmt_status pfmt_resigner_write(pfmt_resigner *self, pfmt_error *error);
void pfmt_resigner_close(pfmt_resigner *self);

#endif
