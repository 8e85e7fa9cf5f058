#include "review/audit/digests.h"

#include <sodium.h>

pfmt_status pfmt_examine_digest(const pfmt_subject *subject, const pfmt_recorded_digest *expected)
{
    pfmt_job *job = &subject->audit->job;
    pfmt_digest found;
    char text[2 * sizeof found + 1];
    if (!expected->keeper)
        return PFMT_OK;
    pfmt_job_begin_stage(job, "hashing", subject->input->size);
    PFMT_TRY(pfmt_sha256_input(&found, subject->input, (pfmt_extent){0, subject->input->size}, job,
                               subject->error));
    if (pfmt_digest_equal(&found, &expected->sha256))
        return PFMT_OK;
    pfmt_error_set(subject->error, PFMT_ERR_TAMPERED, expected->advice,
                   "its SHA-256 is %s, which differs from %s",
                   sodium_bin2hex(text, sizeof text, found.bytes, sizeof found), expected->keeper);
    pfmt_subject_add_error(subject, PFMT_RULE_WRONG_SHA256, subject->error);
    return PFMT_OK;
}
