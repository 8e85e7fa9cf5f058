/* What the errors of S3 and STS mean. */
#ifndef PFMT_REMOTE_S3_ANSWERS_H
#define PFMT_REMOTE_S3_ANSWERS_H

#include "remote/http/client.h"

/* Each is empty where the answer does not tell. The rest of an answer can quote the request. */
typedef struct {
    char code[64], message[300], region[64];
} pfmt_aws_fault;

pfmt_aws_fault pfmt_aws_fault_of(const pfmt_http_response *response);

/* Adds the answer's code and message to an error. */
void pfmt_aws_fault_tell(pfmt_error *error, const pfmt_http_response *response);

/* The `is_temporary` of pfmt_http_settings: what botocore retries, whatever the status. */
bool pfmt_aws_is_temporary(const pfmt_http_response *response);

#endif
