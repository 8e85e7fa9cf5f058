/* An access key of AWS, and the services that lend one for a while. */
#ifndef PFMT_REMOTE_S3_KEYS_H
#define PFMT_REMOTE_S3_KEYS_H

#include "remote/http/client.h"
#include "remote/s3/profile.h"

/* The strings are as in pfmt_http_request. Zeroed keys are anonymous. */
typedef struct {
    char *authorization, *session_header;
} pfmt_aws_keys;

/* `token` may be NULL. Without an id or a secret this fails, and names `source` as the cause. */
PFMT_MUST_CHECK pfmt_status pfmt_aws_keys_set(pfmt_aws_keys *keys, const char *id,
                                              const char *secret, const char *token,
                                              const char *source, pfmt_error *error);
void pfmt_aws_keys_release(pfmt_aws_keys *keys);

/* What a search for keys works with. */
typedef struct {
    const pfmt_aws_profile *profile;
    const pfmt_http_settings *http; /* those of the bucket */
    pfmt_arena arena;
    pfmt_error *error;
} pfmt_aws_search;

/* Only `arn` is needed. With a `token_file`, the role is taken with a web identity. */
typedef struct {
    const char *arn, *session_name, *external_id, *seconds, *token_file;
} pfmt_aws_role;

/* Asks STS, and signs that request with `source` unless those keys are anonymous. */
PFMT_MUST_CHECK pfmt_status pfmt_aws_keys_of_role(pfmt_aws_keys *keys, pfmt_aws_search *search,
                                                  const pfmt_aws_role *role,
                                                  const pfmt_aws_keys *source);

/* Asks the agent of ECS or of EKS Pod Identity. The keys stay anonymous if no variable names one.
 */
PFMT_MUST_CHECK pfmt_status pfmt_aws_keys_of_container(pfmt_aws_keys *keys,
                                                       pfmt_aws_search *search);

#endif
