/* As whom requests to AWS are made. */
#ifndef PFMT_REMOTE_S3_CREDENTIALS_H
#define PFMT_REMOTE_S3_CREDENTIALS_H

#include "remote/s3/keys.h"

/*
 * Tries botocore's sources in its order, and fails at one that pfmt cannot use. It never asks the
 * metadata service of an instance. The keys stay anonymous if nothing suggests that the user has
 * any. The caller releases them even on failure.
 */
PFMT_MUST_CHECK pfmt_status pfmt_aws_find_keys(pfmt_aws_keys *keys, const pfmt_aws_profile *profile,
                                               const pfmt_http_settings *http, pfmt_error *error);

#endif
