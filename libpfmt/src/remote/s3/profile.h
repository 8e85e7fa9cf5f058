/* The user's settings and credentials for AWS, from the variables and files of its own tools. */
#ifndef PFMT_REMOTE_S3_PROFILE_H
#define PFMT_REMOTE_S3_PROFILE_H

#include "core/base/json.h"

/* A zeroed profile is empty. */
typedef struct {
    const char *name;
    json_t *settings;
    bool exists;
} pfmt_aws_profile;

PFMT_MUST_CHECK pfmt_status pfmt_aws_profile_load(pfmt_aws_profile *profile, pfmt_error *error);
void pfmt_aws_profile_release(pfmt_aws_profile *profile);

/* Returns the environment's `variable`, which may be NULL, or else the profile's setting, or NULL.
 */
const char *pfmt_aws_setting(const pfmt_aws_profile *profile, const char *variable,
                             const char *name);

/*
 * Finds an object with "AccessKeyId", "SecretAccessKey" and perhaps "SessionToken". `*out` is NULL
 * if the user has none. The caller releases it even on failure. No metadata service is ever asked.
 */
PFMT_MUST_CHECK pfmt_status pfmt_aws_credentials(json_t **out, const pfmt_aws_profile *profile,
                                                 pfmt_error *error);

#endif
