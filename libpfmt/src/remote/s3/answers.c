#include "remote/s3/answers.h"

#include "model/formats/base/word_list.h"
#include "remote/s3/xml.h"

#define TEMPORARY_CODES                                                                      \
    "BadDigest BandwidthLimitExceeded EC2ThrottledException IDPCommunicationError "          \
    "LimitExceededException PriorRequestNotComplete ProvisionedThroughputExceededException " \
    "RequestLimitExceeded RequestThrottled RequestThrottledException RequestTimeout "        \
    "RequestTimeoutException SlowDown ThrottledException Throttling ThrottlingException "    \
    "TooManyRequestsException TransactionInProgressException "

/* STS wraps its <Error> in another element. */
pfmt_aws_fault pfmt_aws_fault_of(const pfmt_http_response *response)
{
    pfmt_aws_fault fault;
    json_t *root = pfmt_xml_parse(response->text, response->size, "Error");
    root = root ? root : pfmt_xml_parse(response->text, response->size, "ErrorResponse");
    const json_t *inner = pfmt_xml_child(root, "Error"), *error = inner ? inner : root;
    snprintf(fault.code, sizeof fault.code, "%s", pfmt_xml_text(error, "Code"));
    snprintf(fault.message, sizeof fault.message, "%s", pfmt_xml_text(error, "Message"));
    snprintf(fault.region, sizeof fault.region, "%s", pfmt_xml_text(error, "Region"));
    json_decref(root);
    return fault;
}

void pfmt_aws_fault_tell(pfmt_error *error, const pfmt_http_response *response)
{
    const pfmt_aws_fault fault = pfmt_aws_fault_of(response);
    const size_t used = strlen(error->message);
    if (*fault.code)
        snprintf(error->message + used, sizeof error->message - used, ", %s%s%s", fault.code,
                 *fault.message ? ": " : "", fault.message);
}

/*
 * S3 sends 200 as soon as it starts a long task, and then blanks, so a failure shows only as an
 * <Error> or as XML that breaks off. A page of HTML means a wrong address, and will not change.
 */
static bool has_failed_late(const pfmt_http_response *response)
{
    const char *start = response->text + strspn(response->text, " \t\r\n");
    json_t *root = pfmt_xml_parse(response->text, response->size, NULL);
    const bool has_failed =
        root ? json_object_get(root, "Code") != NULL : !*start || pfmt_starts_with(start, "<?xml");
    json_decref(root);
    return has_failed;
}

bool pfmt_aws_is_temporary(const pfmt_http_response *response)
{
    if (response->size == 0)
        return false;
    return response->code == 200
               ? has_failed_late(response)
               : pfmt_word_list_has(TEMPORARY_CODES, pfmt_aws_fault_of(response).code);
}
