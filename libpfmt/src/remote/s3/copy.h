/* Having S3 copy an object, or a part of one. */
#ifndef PFMT_REMOTE_S3_COPY_H
#define PFMT_REMOTE_S3_COPY_H

#include "remote/s3/bucket.h"

typedef struct {
    char text[128];
} pfmt_entity_tag;

/* The `can_copy` of the transport. */
bool pfmt_bucket_can_copy(const pfmt_remote *remote, const pfmt_server_copy *copy);

/*
 * Copies the source of the remote's `copy` to `url`, if it still has the ETag that was checked.
 * `part` is NULL for the whole object. `condition` is a whole header, or NULL. Threads can copy
 * parts at once.
 */
PFMT_MUST_CHECK pfmt_status pfmt_bucket_copy(pfmt_entity_tag *tag, pfmt_http_connection *connection,
                                             const char *url, const pfmt_blob *part,
                                             const char *condition);

#endif
