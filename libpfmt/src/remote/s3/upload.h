/* Getting a file into a bucket, in one request or in parts. */
#ifndef PFMT_REMOTE_S3_UPLOAD_H
#define PFMT_REMOTE_S3_UPLOAD_H

#include "remote/s3/bucket.h"

/* The `put` of the transport. */
PFMT_MUST_CHECK pfmt_status pfmt_bucket_put(bool *was_there, pfmt_remote *remote,
                                            const pfmt_reader *reader);

#endif
