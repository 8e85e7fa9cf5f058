#include "attest/timestamp.h"

#include "attest/certificate.h"

#include <openssl/ts.h>

static pfmt_status check_imprint(TS_TST_INFO *info, pfmt_bytes signature, pfmt_error *error)
{
    TS_MSG_IMPRINT *imprint = TS_TST_INFO_get_msg_imprint(info);
    const ASN1_OCTET_STRING *digest = TS_MSG_IMPRINT_get_msg(imprint);
    const EVP_MD *algorithm = EVP_get_digestbyobj(TS_MSG_IMPRINT_get_algo(imprint)->algorithm);
    if (ASN1_STRING_length(digest) >= SHA256_DIGEST_LENGTH &&
        pfmt_hash_is(
            pfmt_hash_of(algorithm, signature),
            (pfmt_bytes){ASN1_STRING_get0_data(digest), (size_t)ASN1_STRING_length(digest)}))
        return PFMT_OK;
    return pfmt_fail_forged(error, "it is for another signature");
}

/* A token need not carry its signer's certificate, so the trusted root's are offered too. */
static pfmt_status check_signer(PKCS7 *token, pfmt_certificates *known,
                                const pfmt_services *authorities, int64_t time, pfmt_error *error)
{
    pfmt_certificates *signers = PKCS7_get0_signers(token, known, 0);
    X509 *signer = sk_X509_num(signers) == 1 ? sk_X509_value(signers, 0) : NULL;
    sk_X509_free(signers);
    if (!signer)
        return pfmt_fail_foreign(error, "its signer is no authority of the trusted root");
    if (PKCS7_verify(token, known, NULL, NULL, NULL, PKCS7_NOVERIFY) != 1)
        return pfmt_fail_forged(error, "its authority's signature does not match");
    if (!(X509_get_extension_flags(signer) & EXFLAG_XKUSAGE) ||
        !(X509_get_extended_key_usage(signer) & XKU_TIMESTAMP))
        return pfmt_fail_foreign(error, "its signer may not sign timestamps");
    return pfmt_certificate_validate_by(NULL, signer, authorities, NULL, time, error);
}

static pfmt_status check_response(int64_t *time, TS_RESP *response, pfmt_bytes signature,
                                  const pfmt_services *authorities, pfmt_error *error)
{
    TS_TST_INFO *info = response ? TS_RESP_get_tst_info(response) : NULL;
    if (!info || TS_TST_INFO_get_version(info) != 1 ||
        !pfmt_time_from_asn1(time, TS_TST_INFO_get_time(info)))
        return pfmt_fail(error, PFMT_ERR_MALFORMED, "it is no granted response of RFC 3161");
    PFMT_TRY(check_imprint(info, signature, error));
    pfmt_certificates *known = sk_X509_new_null();
    bool is_ready = known != NULL;
    for (size_t index = 0; is_ready && index < authorities->count; index++)
        is_ready = X509_add_certs(known, authorities->items[index].chain, X509_ADD_FLAG_DEFAULT);
    const pfmt_status status =
        is_ready ? check_signer(TS_RESP_get_token(response), known, authorities, *time, error)
                 : pfmt_fail_memory(error);
    sk_X509_free(known);
    return status;
}

pfmt_status pfmt_timestamp_verify(int64_t *time, pfmt_bytes response, pfmt_bytes signature,
                                  const pfmt_services *authorities, pfmt_error *error)
{
    TS_RESP *parsed = d2i_TS_RESP(NULL, &response.data, (long)response.size);
    const pfmt_status status = check_response(time, parsed, signature, authorities, error);
    TS_RESP_free(parsed);
    return pfmt_error_within(error, status, "its timestamp");
}
