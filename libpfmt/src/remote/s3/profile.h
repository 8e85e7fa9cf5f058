/* The user's settings for AWS, read from variables and files as botocore reads them. */
#ifndef PFMT_REMOTE_S3_PROFILE_H
#define PFMT_REMOTE_S3_PROFILE_H

#include "core/base/json.h"

/*
 * A zeroed profile is empty. Each JSON object maps the names of sections to their settings. The
 * indented lines below `s3 =` are settings too, with names such as "s3.addressing_style".
 */
typedef struct {
    const char *name;
    bool was_chosen;        /* by a variable */
    const json_t *settings; /* of this profile; NULL if there is no default profile */
    json_t *profiles;       /* from both files */
    json_t *credentials;    /* from the file of credentials alone */
    json_t *services;
} pfmt_aws_profile;

PFMT_MUST_CHECK pfmt_status pfmt_aws_profile_load(pfmt_aws_profile *profile, pfmt_error *error);
void pfmt_aws_profile_release(pfmt_aws_profile *profile);

/* Returns the `variable`, which may be NULL, or else the setting. An empty value gives NULL. */
const char *pfmt_aws_setting(const json_t *settings, const char *variable, const char *name);

/* The same for a setting that is on only if it is "true". */
bool pfmt_aws_is_on(const json_t *settings, const char *variable, const char *name);

/* Reads the sections of a file whose path may start with "~/". A missing file has none. */
PFMT_MUST_CHECK pfmt_status pfmt_aws_file_read(json_t **out, const char *path, pfmt_error *error);

/* Whether a file exists at a path that may start with "~/". */
bool pfmt_aws_file_exists(const char *path);

#endif
