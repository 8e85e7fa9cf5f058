#include "review/audit/digests.h"

#include <sodium.h>

void pfmt_compare_digest(const pfmt_subject *subject, const pfmt_digest *found,
                         const pfmt_recorded_digest *expected)
{
    char text[2 * sizeof *found + 1];
    pfmt_error problem;
    if (!expected->keeper || pfmt_digest_equal(found, &expected->sha256))
        return;
    pfmt_error_set(
        &problem, PFMT_ERR_TAMPERED, expected->advice, "its SHA-256 is %s, which differs from %s",
        sodium_bin2hex(text, sizeof text, found->bytes, sizeof *found), expected->keeper);
    pfmt_subject_add_error(subject, PFMT_RULE_WRONG_SHA256, &problem);
}

pfmt_status pfmt_examine_digest(const pfmt_subject *subject, const pfmt_recorded_digest *expected)
{
    pfmt_digest found;
    pfmt_job *job = &subject->audit->job;
    if (!expected->keeper)
        return PFMT_OK;
    pfmt_job_begin_stage(job, "hashing", subject->input->size);
    PFMT_TRY(pfmt_sha256_input(&found, subject->input, (pfmt_extent){0, subject->input->size}, job,
                               subject->error));
    pfmt_compare_digest(subject, &found, expected);
    return PFMT_OK;
}
