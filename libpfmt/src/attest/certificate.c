#include "attest/certificate.h"

#include "text/utf8.h"

#include <openssl/ct.h>
#include <openssl/x509v3.h>

/* Fulcio's object identifiers. The first issuer is raw text, and the second is DER. */
#define OID_RAW_ISSUER "1.3.6.1.4.1.57264.1.1"
#define OID_USER_NAME "1.3.6.1.4.1.57264.1.7"
#define OID_ISSUER "1.3.6.1.4.1.57264.1.8"

#define MAX_TIMESTAMPS 16
#define LEAST_SECURITY_LEVEL 2 /* 112 bits, which rules out SHA-1 and short RSA keys */

/* libcrypto would take a certificate's last second for too late. */
static pfmt_status check_periods(const pfmt_certificates *path, int64_t time, pfmt_error *error)
{
    for (int index = 0; index < sk_X509_num(path); index++) {
        const X509 *certificate = sk_X509_value(path, index);
        int64_t start = 0, end = 0;
        if (!pfmt_time_from_asn1(&start, X509_get0_notBefore(certificate)) ||
            !pfmt_time_from_asn1(&end, X509_get0_notAfter(certificate)) || time < start ||
            time > end)
            return pfmt_fail_foreign(error, "%s %s at %s; it is valid from %s to %s",
                                     index == 0 ? "the certificate" : "a certificate of the chain",
                                     time < start ? "was not valid yet" : "had expired",
                                     pfmt_time_show(time).text, pfmt_time_show(start).text,
                                     pfmt_time_show(end).text);
    }
    return PFMT_OK;
}

static pfmt_status validate_in(X509 **issuer, X509_STORE_CTX *context, int64_t time,
                               pfmt_error *error)
{
    X509_STORE_CTX_set_flags(context, X509_V_FLAG_PARTIAL_CHAIN | X509_V_FLAG_NO_CHECK_TIME);
    X509_VERIFY_PARAM_set_auth_level(X509_STORE_CTX_get0_param(context), LEAST_SECURITY_LEVEL);
    if (X509_verify_cert(context) != 1)
        return pfmt_fail_foreign(error, "the certificate does not lead to a trusted root: %s",
                                 X509_verify_cert_error_string(X509_STORE_CTX_get_error(context)));
    const pfmt_certificates *path = X509_STORE_CTX_get0_chain(context);
    PFMT_TRY(check_periods(path, time, error));
    if (issuer) {
        *issuer = sk_X509_value(path, sk_X509_num(path) > 1);
        X509_up_ref(*issuer);
    }
    return PFMT_OK;
}

/* The path would end at the first trusted certificate, and so miss a root above it that has
 * expired. */
static pfmt_certificates *roots_among(pfmt_certificates *anchors)
{
    pfmt_certificates *roots = sk_X509_new_null();
    for (int index = 0; roots && index < sk_X509_num(anchors); index++) {
        X509 *anchor = sk_X509_value(anchors, index);
        bool has_parent = false;
        for (int other = 0; other < sk_X509_num(anchors) && X509_self_signed(anchor, 0) != 1;
             other++)
            has_parent |= X509_check_issued(sk_X509_value(anchors, other), anchor) == X509_V_OK;
        if (!has_parent)
            sk_X509_push(roots, anchor);
    }
    return roots;
}

pfmt_status pfmt_certificate_validate(X509 **issuer, X509 *leaf, pfmt_certificates *anchors,
                                      pfmt_certificates *others, int64_t time, pfmt_error *error)
{
    X509_STORE_CTX *context = X509_STORE_CTX_new();
    pfmt_certificates *roots = roots_among(anchors), *pool = sk_X509_dup(anchors);
    const bool is_ready = context && roots && pool &&
                          X509_add_certs(pool, others, X509_ADD_FLAG_DEFAULT) &&
                          X509_STORE_CTX_init(context, NULL, leaf, pool);
    if (is_ready)
        X509_STORE_CTX_set0_trusted_stack(context, roots);
    const pfmt_status status =
        is_ready ? validate_in(issuer, context, time, error) : pfmt_fail_memory(error);
    X509_STORE_CTX_free(context);
    sk_X509_free(pool);
    sk_X509_free(roots);
    return status;
}

pfmt_status pfmt_certificate_validate_by(X509 **issuer, X509 *leaf,
                                         const pfmt_services *authorities,
                                         pfmt_certificates *others, int64_t time, pfmt_error *error)
{
    pfmt_status status =
        pfmt_fail_foreign(error, "the certificate is from no authority of the trusted root");
    for (const pfmt_service *authority = authorities->items;
         status == PFMT_ERR_UNTRUSTED &&
         authority < PFMT_END_OF(authorities->items, authorities->count);
         authority++) {
        bool may_be_issuer = sk_X509_num(others) > 1;
        for (int index = 0; index < sk_X509_num(authority->chain); index++)
            may_be_issuer |=
                X509_check_issued(sk_X509_value(authority->chain, index), leaf) == X509_V_OK;
        if (may_be_issuer)
            status =
                pfmt_service_covers(authority, time)
                    ? pfmt_certificate_validate(issuer, leaf, authority->chain, others, time, error)
                    : pfmt_fail_foreign(error, "the certificate's authority was not in use at %s",
                                        pfmt_time_show(time).text);
    }
    return status;
}

/* A certificate without an extension for its usage has every bit of it. */
pfmt_status pfmt_certificate_check_usage(X509 *leaf, bool is_keyless, pfmt_error *error)
{
    const uint32_t flags = X509_get_extension_flags(leaf);
    const bool signs_code =
        (flags & EXFLAG_XKUSAGE) && (X509_get_extended_key_usage(leaf) & XKU_CODE_SIGN);
    if ((X509_get_key_usage(leaf) & KU_DIGITAL_SIGNATURE) &&
        (is_keyless ? signs_code && !(flags & EXFLAG_CA) : signs_code || (flags & EXFLAG_KUSAGE)))
        return PFMT_OK;
    return pfmt_fail_foreign(error, "the certificate does not allow its key to sign");
}

static bool write_number(BIO *message, uint64_t number, int width)
{
    const uint64_t big_endian = __builtin_bswap64(number << (64 - 8 * width));
    return BIO_write(message, &big_endian, width) == width;
}

static bool write_counted(BIO *message, const uint8_t *bytes, int size, int width)
{
    return size >= 0 && write_number(message, (uint64_t)size, width) &&
           (size == 0 || BIO_write(message, bytes, size) == size);
}

/* A log signs the certificate as it was before the timestamps were put into it. */
static bool write_precertificate(BIO *message, X509 *leaf, X509 *issuer)
{
    uint8_t *key = NULL, *body = NULL;
    X509 *copy = X509_dup(leaf);
    const int key_size = i2d_X509_PUBKEY(X509_get_X509_PUBKEY(issuer), &key);
    const pfmt_hash key_hash =
        pfmt_hash_of(EVP_sha256(), (pfmt_bytes){key, key_size > 0 ? (size_t)key_size : 0});
    if (copy)
        X509_EXTENSION_free(
            X509_delete_ext(copy, X509_get_ext_by_NID(copy, NID_ct_precert_scts, -1)));
    const int body_size = copy ? i2d_re_X509_tbs(copy, &body) : -1;
    const bool is_written = BIO_write(message, key_hash.bytes, (int)key_hash.size) > 0 &&
                            write_counted(message, body, body_size, 3);
    OPENSSL_free(body);
    OPENSSL_free(key);
    X509_free(copy);
    return is_written;
}

static bool is_signed_by_log(SCT *timestamp, X509 *leaf, X509 *issuer, const pfmt_service *log)
{
    uint8_t *id, *signature, *extensions, *bytes = NULL;
    const size_t id_size = SCT_get0_log_id(timestamp, &id),
                 signature_size = SCT_get0_signature(timestamp, &signature);
    const size_t extensions_size = SCT_get0_extensions(timestamp, &extensions);
    const uint64_t milliseconds = SCT_get_timestamp(timestamp);
    if (SCT_get_version(timestamp) != SCT_VERSION_V1 ||
        !pfmt_bytes_same((pfmt_bytes){id, id_size}, log->id) ||
        !pfmt_service_covers(log, (int64_t)(milliseconds / 1000)))
        return false;
    BIO *message = BIO_new(BIO_s_mem());
    const bool is_written = message && write_number(message, 0, 2) &&
                            write_number(message, milliseconds, 8) &&
                            write_number(message, CT_LOG_ENTRY_TYPE_PRECERT, 2) &&
                            write_precertificate(message, leaf, issuer) &&
                            write_counted(message, extensions, (int)extensions_size, 2);
    const long size = is_written ? BIO_get_mem_data(message, &bytes) : 0;
    const bool is_signed =
        size > 0 && pfmt_message_is_signed(log->key, (pfmt_bytes){bytes, (size_t)size},
                                           (pfmt_bytes){signature, signature_size});
    BIO_free(message);
    return is_signed;
}

pfmt_status pfmt_certificate_check_logged(X509 *leaf, X509 *issuer, const pfmt_services *logs,
                                          pfmt_error *error)
{
    STACK_OF(SCT) *timestamps = X509_get_ext_d2i(leaf, NID_ct_precert_scts, NULL, NULL);
    bool is_logged = false;
    for (int index = 0; index < sk_SCT_num(timestamps) && index < MAX_TIMESTAMPS; index++)
        for (size_t log = 0; !is_logged && log < logs->count; log++)
            is_logged =
                is_signed_by_log(sk_SCT_value(timestamps, index), leaf, issuer, &logs->items[log]);
    SCT_LIST_free(timestamps);
    return is_logged ? PFMT_OK
                     : pfmt_fail_foreign(error, "no certificate transparency log of the trusted "
                                                "root has signed the certificate");
}

static void copy_text(char to[static PFMT_CERTIFICATE_NAME_SIZE], pfmt_bytes text)
{
    if (text.size > 0 && text.size < PFMT_CERTIFICATE_NAME_SIZE && pfmt_is_text(text))
        *(char *)mempcpy(to, text.data, text.size) = '\0';
}

static pfmt_bytes bytes_of_string(const ASN1_STRING *string)
{
    return string ? (pfmt_bytes){ASN1_STRING_get0_data(string), (size_t)ASN1_STRING_length(string)}
                  : pfmt_bytes_of("");
}

static bool is_oid(const ASN1_OBJECT *object, const char *oid)
{
    char text[64];
    return OBJ_obj2txt(text, sizeof text, object, 1) > 0 && strcmp(text, oid) == 0;
}

static pfmt_bytes find_extension(const X509 *leaf, const char *oid)
{
    for (int index = 0; index < X509_get_ext_count(leaf); index++)
        if (is_oid(X509_EXTENSION_get_object(X509_get_ext(leaf, index)), oid))
            return bytes_of_string(X509_EXTENSION_get_data(X509_get_ext(leaf, index)));
    return pfmt_bytes_of("");
}

pfmt_certificate_names pfmt_certificate_keyless_names(X509 *leaf)
{
    pfmt_certificate_names names = {""};
    GENERAL_NAMES *list = X509_get_ext_d2i(leaf, NID_subject_alt_name, NULL, NULL);
    for (int index = 0; !*names.identity && index < sk_GENERAL_NAME_num(list); index++) {
        const GENERAL_NAME *name = sk_GENERAL_NAME_value(list, index);
        if (name->type == GEN_EMAIL || name->type == GEN_URI)
            copy_text(names.identity, bytes_of_string(name->d.ia5));
        else if (name->type == GEN_OTHERNAME && is_oid(name->d.otherName->type_id, OID_USER_NAME) &&
                 name->d.otherName->value->type == V_ASN1_UTF8STRING)
            copy_text(names.identity, bytes_of_string(name->d.otherName->value->value.utf8string));
    }
    GENERAL_NAMES_free(list);
    pfmt_bytes der = find_extension(leaf, OID_ISSUER);
    ASN1_UTF8STRING *issuer = d2i_ASN1_UTF8STRING(NULL, &der.data, (long)der.size);
    copy_text(names.issuer,
              issuer ? bytes_of_string(issuer) : find_extension(leaf, OID_RAW_ISSUER));
    ASN1_UTF8STRING_free(issuer);
    return names;
}

static void copy_name(char to[static PFMT_CERTIFICATE_NAME_SIZE], const X509_NAME *name)
{
    BIO *text = BIO_new(BIO_s_mem());
    uint8_t *bytes = NULL;
    const long size =
        text && X509_NAME_print_ex(text, name, 0,
                                   XN_FLAG_RFC2253 & ~(unsigned long)ASN1_STRFLGS_ESC_MSB) > 0
            ? BIO_get_mem_data(text, &bytes)
            : 0;
    copy_text(to, (pfmt_bytes){bytes, (size_t)size});
    BIO_free(text);
}

pfmt_certificate_names pfmt_certificate_subject_names(X509 *leaf)
{
    pfmt_certificate_names names = {""};
    copy_name(names.identity, X509_get_subject_name(leaf));
    copy_name(names.issuer, X509_get_issuer_name(leaf));
    return names;
}
