/* A bucket in S3: its address, its region and the signed requests to it. */
#ifndef PFMT_REMOTE_S3_BUCKET_H
#define PFMT_REMOTE_S3_BUCKET_H

#include "remote/http/site.h"
#include "remote/s3/profile.h"

#define PFMT_S3_MAX_KEY_SIZE 1024
#define PFMT_S3_DIGEST_HEADER "x-amz-meta-pfmt-digest"
#define PFMT_AWS_HOW_TO_LOG_IN \
    "set AWS_PROFILE, or run: eval \"$(aws configure export-credentials --format env)\""

typedef struct {
    pfmt_http_site site; /* comes first, for pfmt_http_get */
    pfmt_aws_profile profile;
    const char *name, *key, *region;
    const char *folder;            /* of the key, or the prefix that it is */
    pfmt_name_map indices;         /* into `neighbours`, for each name that was looked for */
    pfmt_remote_file **neighbours; /* in the remote's arena; NULL for one that is missing */
    size_t neighbour_count;
} pfmt_bucket;

/* The `connect` and the `release` of the transport. */
PFMT_MUST_CHECK pfmt_status pfmt_bucket_connect(pfmt_remote *remote, const char *rest);
void pfmt_bucket_release(pfmt_remote *remote);

/*
 * `query` must be escaped and sorted, since older versions of libcurl sign it as it is. Returns
 * NULL if the query is NULL, or memory is short.
 */
const char *pfmt_bucket_url(pfmt_arena *arena, const pfmt_bucket *bucket, const char *key,
                            const char *query);

/* Sends a request without a body, and follows the bucket to its region. No other may be under way.
 */
PFMT_MUST_CHECK pfmt_status pfmt_bucket_ask_first(pfmt_remote *remote,
                                                  pfmt_http_connection *connection,
                                                  const char *method, const char *key,
                                                  const char *query);

/*
 * Sends a HEAD in that way. Where it is refused, the latest answer tells the cause if the store
 * does. Any answer but 200, 404 and a 403 for want of rights is a failure to do `action`.
 */
PFMT_MUST_CHECK pfmt_status pfmt_bucket_look(pfmt_remote *remote, pfmt_http_connection *connection,
                                             const char *key, const char *action);

/* Whether the answer is a 403 for want of rights, and not for wrong keys or a wrong clock. */
bool pfmt_bucket_lacks_rights(const pfmt_http_response *response);

/* Parses the latest answer. One with another root is a failure to do `action`. */
PFMT_MUST_CHECK pfmt_status pfmt_bucket_answer(json_t **out, pfmt_http_connection *connection,
                                               const char *root, const char *action);

/* The `put` of the transport. */
PFMT_MUST_CHECK pfmt_status pfmt_bucket_put(bool *was_there, pfmt_remote *remote,
                                            const pfmt_reader *reader);

/* Its two kinds: `remote->whole` under the bucket's key, and `remote->sealed` below it. */
PFMT_MUST_CHECK pfmt_status pfmt_bucket_put_object(bool *was_there, pfmt_remote *remote,
                                                   const pfmt_reader *reader);
PFMT_MUST_CHECK pfmt_status pfmt_bucket_put_sealed(bool *was_there, pfmt_remote *remote,
                                                   const pfmt_reader *reader);

/* Stores a small object. `condition` is a whole header, or NULL. Succeeds if there is any answer.
 */
PFMT_MUST_CHECK pfmt_status pfmt_bucket_send_text(pfmt_http_connection *connection, const char *url,
                                                  const pfmt_blob *text, const char *condition);

/* The `get_attestations` and the `add_attestations` of the transport. */
PFMT_MUST_CHECK pfmt_status pfmt_bucket_get_attestations(uint8_t **out, size_t *size,
                                                         pfmt_remote *remote,
                                                         const pfmt_remote_file *file,
                                                         pfmt_error *error);
PFMT_MUST_CHECK pfmt_status pfmt_bucket_add_attestations(pfmt_remote *remote,
                                                         const pfmt_remote_file *file,
                                                         const pfmt_attestations *set,
                                                         const char *id);

#endif
