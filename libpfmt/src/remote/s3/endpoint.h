/* Where requests to AWS go, by botocore's rules. What pfmt cannot follow is an error. */
#ifndef PFMT_REMOTE_S3_ENDPOINT_H
#define PFMT_REMOTE_S3_ENDPOINT_H

#include "core/base/memory.h"
#include "remote/s3/profile.h"

/* Its strings live as long as the arena. */
typedef struct {
    const char *url;    /* without a slash at its end */
    const char *region; /* for which requests are signed */
    const char *scope;  /* as in pfmt_http_request */
    bool is_plain;      /* the user has named an http URL */
} pfmt_aws_endpoint;

/* `region` is where a server has said that the bucket is, or NULL for the user's own region. */
PFMT_MUST_CHECK pfmt_status pfmt_aws_bucket_endpoint(pfmt_aws_endpoint *endpoint, pfmt_arena *arena,
                                                     const pfmt_aws_profile *profile,
                                                     const char *bucket, const char *region,
                                                     pfmt_error *error);

/* STS is the service that lends the keys of a role. */
PFMT_MUST_CHECK pfmt_status pfmt_aws_sts_endpoint(pfmt_aws_endpoint *endpoint, pfmt_arena *arena,
                                                  const pfmt_aws_profile *profile,
                                                  pfmt_error *error);

/* The URL at which a container gets its keys, or NULL if the variables name none. */
PFMT_MUST_CHECK pfmt_status pfmt_aws_container_endpoint(const char **url, pfmt_arena *arena,
                                                        pfmt_error *error);

#endif
