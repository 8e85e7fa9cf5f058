#include "attest/signer.h"

#include "attest/log_entry.h"
#include "attest/timestamp.h"

#include <fnmatch.h>
#include <openssl/err.h>
#include <openssl/pem.h>
#include <sodium.h>
#include <stdio.h>

#define CLOCK_SKEW_SECONDS 600

/*
 * What the services of the trusted root vouch for. Timestamps and log entries are not signed by the
 * signer, so anyone can add one. One that no trusted service has made therefore counts for nothing.
 */
typedef struct {
    int64_t times[2 * PFMT_MAX_BUNDLE_ITEMS]; /* at which a service has seen the signature */
    size_t time_count, entry_count;
    pfmt_error timestamp_problem, entry_problem; /* why the last one was passed over; or zeroed */
} evidence;

static pfmt_status check_signature(const pfmt_bundle *bundle, EVP_PKEY *key, bool may_be_old,
                                   pfmt_error *error)
{
    if (!bundle->has_envelope && EVP_PKEY_is_a(key, "ED25519"))
        return pfmt_fail_hint(
            error, PFMT_ERR_UNSUPPORTED, "check it with cosign",
            "it signs a file with Ed25519, which pfmt checks only in an envelope");
    if (pfmt_bundle_is_signed_by(bundle, key) ||
        (may_be_old && pfmt_bundle_is_signed_by_old_tool(bundle, key)))
        return PFMT_OK;
    return pfmt_fail_forged(error, "the signature does not match %s",
                            bundle->has_envelope ? "its list of files"
                                                 : "the digest that it is for");
}

static pfmt_status gather_timestamps(evidence *seen, const pfmt_bundle *bundle,
                                     const pfmt_services *authorities, pfmt_error *error)
{
    for (size_t index = 0; authorities->count > 0 && index < bundle->timestamp_count; index++) {
        pfmt_error problem;
        const pfmt_status status =
            pfmt_timestamp_verify(&seen->times[seen->time_count], bundle->timestamps[index],
                                  bundle->signature, authorities, &problem);
        if (status == PFMT_OK)
            seen->time_count++;
        else if (status == PFMT_ERR_UNTRUSTED || status == PFMT_ERR_TAMPERED)
            seen->timestamp_problem = problem;
        else
            return pfmt_error_pass_on(error, status, &problem);
    }
    return PFMT_OK;
}

/* An entry that names a trusted log must be right. */
static pfmt_status gather_entries(evidence *seen, const pfmt_bundle *bundle, EVP_PKEY *key,
                                  const pfmt_services *logs, pfmt_error *error)
{
    const int64_t stamped = seen->time_count > 0 ? seen->times[0] : time(NULL);
    for (const pfmt_log_entry *entry = bundle->entries;
         entry < PFMT_END_OF(bundle->entries, bundle->entry_count); entry++) {
        pfmt_error problem;
        const pfmt_status status =
            pfmt_log_entry_verify(entry, bundle->version, logs, stamped, &problem);
        if (status == PFMT_ERR_UNTRUSTED) {
            seen->entry_problem = problem;
            continue;
        }
        PFMT_TRY(pfmt_error_pass_on(error, status, &problem));
        PFMT_TRY(pfmt_log_entry_check_body(entry, bundle, key, error));
        seen->entry_count++;
        if (entry->promise.size > 0)
            seen->times[seen->time_count++] = entry->time;
    }
    return PFMT_OK;
}

static pfmt_status check_services(evidence *seen, const pfmt_bundle *bundle, EVP_PKEY *key,
                                  const pfmt_trusted_root *root, pfmt_error *error)
{
    PFMT_TRY(gather_timestamps(seen, bundle, &root->time_authorities, error));
    PFMT_TRY(gather_entries(seen, bundle, key, &root->logs, error));
    for (size_t index = 0; index < seen->time_count; index++)
        if (seen->times[index] > time(NULL) + CLOCK_SKEW_SECONDS)
            return pfmt_fail_hint(error, PFMT_ERR_UNTRUSTED, "check this machine's clock",
                                  "it was signed at %s, which is in the future",
                                  pfmt_time_show(seen->times[index]).text);
    return PFMT_OK;
}

/* A key or a chain vouches for the signature by itself, so it needs no trusted root. */
static pfmt_status check_services_if_known(evidence *seen, const pfmt_bundle *bundle, EVP_PKEY *key,
                                           pfmt_publishers *publishers, pfmt_error *error)
{
    const pfmt_status status = bundle->entry_count + bundle->timestamp_count > 0
                                   ? pfmt_publishers_need_root(publishers, error)
                                   : PFMT_ERR_ABSENT;
    return status == PFMT_OK           ? check_services(seen, bundle, key, &publishers->root, error)
           : status == PFMT_ERR_ABSENT ? PFMT_OK
                                       : status;
}

/* A private instance may have no log. Its root then asks for no entry. */
static pfmt_status check_enough(const evidence *seen, const pfmt_trusted_root *root,
                                pfmt_error *error)
{
    const bool lacks_entry = seen->entry_count == 0 && root->logs.count > 0;
    if (seen->time_count > 0 && !lacks_entry)
        return PFMT_OK;
    if (seen->time_count == 0)
        PFMT_TRY(
            pfmt_error_pass_on(error, seen->timestamp_problem.status, &seen->timestamp_problem));
    if (seen->entry_count == 0)
        PFMT_TRY(pfmt_error_pass_on(error, seen->entry_problem.status, &seen->entry_problem));
    if (lacks_entry)
        return pfmt_fail_foreign(error, "it has no entry in a transparency log");
    return pfmt_fail_foreign(error, "it has no trusted timestamp, so nothing shows that its "
                                    "certificate was valid when it signed");
}

static pfmt_status check_issued(const pfmt_bundle *bundle, const pfmt_trusted_root *root,
                                int64_t time, pfmt_error *error)
{
    X509 *leaf = pfmt_bundle_leaf(bundle), *issuer = NULL;
    PFMT_TRY(pfmt_certificate_validate_by(&issuer, leaf, &root->authorities, bundle->certificates,
                                          time, error));
    const pfmt_status status =
        root->certificate_logs.count > 0
            ? pfmt_certificate_check_logged(leaf, issuer, &root->certificate_logs, error)
            : PFMT_OK;
    X509_free(issuer);
    return status;
}

/* Sigstore's client specification, section 4. */
static pfmt_status verify_keyless(const pfmt_bundle *bundle, pfmt_publishers *publishers,
                                  pfmt_error *error)
{
    const pfmt_trusted_root *root = &publishers->root;
    X509 *leaf = pfmt_bundle_leaf(bundle);
    evidence seen = {0};
    PFMT_TRY(pfmt_publishers_need_root(publishers, error));
    for (int index = 0; index < sk_X509_num(bundle->certificates); index++)
        if (X509_self_signed(sk_X509_value(bundle->certificates, index), 0) == 1)
            return pfmt_fail(
                error, PFMT_ERR_MALFORMED,
                "its chain holds a root certificate, which only the trusted root may give");
    PFMT_TRY(check_signature(bundle, X509_get0_pubkey(leaf), false, error));
    PFMT_TRY(check_services(&seen, bundle, X509_get0_pubkey(leaf), root, error));
    PFMT_TRY(check_enough(&seen, root, error));
    for (size_t index = 0; index < seen.time_count; index++)
        PFMT_TRY(check_issued(bundle, root, seen.times[index], error));
    return pfmt_certificate_check_usage(leaf, true, error);
}

/* Without a trusted timestamp, the chain must be valid today. */
static pfmt_status verify_chain(const pfmt_bundle *bundle, pfmt_certificates *anchors,
                                pfmt_publishers *publishers, pfmt_error *error)
{
    X509 *leaf = pfmt_bundle_leaf(bundle);
    evidence seen = {0};
    PFMT_TRY(check_signature(bundle, X509_get0_pubkey(leaf), true, error));
    PFMT_TRY(check_services_if_known(&seen, bundle, X509_get0_pubkey(leaf), publishers, error));
    for (size_t index = 0; index < pfmt_max(seen.time_count, 1); index++)
        PFMT_TRY(pfmt_certificate_validate(NULL, leaf, anchors, bundle->certificates,
                                           seen.time_count ? seen.times[index] : time(NULL),
                                           error));
    return pfmt_certificate_check_usage(leaf, false, error);
}

static pfmt_hash hash_key(const EVP_PKEY *key, bool as_pem)
{
    BIO *text = BIO_new(BIO_s_mem());
    uint8_t *bytes = NULL;
    const long size = text && (as_pem ? PEM_write_bio_PUBKEY(text, key) : i2d_PUBKEY_bio(text, key))
                          ? BIO_get_mem_data(text, &bytes)
                          : 0;
    const pfmt_hash hash =
        pfmt_hash_of(size > 0 ? EVP_sha256() : NULL, (pfmt_bytes){bytes, (size_t)size});
    BIO_free(text);
    return hash;
}

/* model-signing names a key by the hash of its PEM in hexadecimal, and cosign by that of its DER in
 * base64. */
static bool names_key(const pfmt_bundle *bundle, const EVP_PKEY *key)
{
    const pfmt_hash pem = hash_key(key, true), der = hash_key(key, false);
    char text[2 * EVP_MAX_MD_SIZE + 1];
    return bundle->key_hint &&
           (strcmp(bundle->key_hint, sodium_bin2hex(text, sizeof text, pem.bytes, pem.size)) == 0 ||
            strcmp(bundle->key_hint, sodium_bin2base64(text, sizeof text, der.bytes, der.size,
                                                       sodium_base64_VARIANT_ORIGINAL)) == 0);
}

static pfmt_status verify_key(pfmt_certificate_names *names, const pfmt_bundle *bundle,
                              EVP_PKEY *key, pfmt_publishers *publishers, pfmt_error *error)
{
    const pfmt_status status = check_signature(bundle, key, true, error);
    const pfmt_hash id = hash_key(key, false);
    evidence seen = {0};
    if (status == PFMT_ERR_TAMPERED && !names_key(bundle, key))
        return pfmt_fail_hint(error, PFMT_ERR_UNTRUSTED,
                              "check that the public key is this publisher's",
                              "it is not signed by the public key that was given");
    PFMT_TRY(status);
    *names = (pfmt_certificate_names){"sha256:"};
    sodium_bin2hex(strchr(names->identity, '\0'), 2 * EVP_MAX_MD_SIZE + 1, id.bytes, id.size);
    return check_services_if_known(&seen, bundle, key, publishers, error);
}

/* Only "*" is special, since a workflow's URI can hold any other character. */
static bool identity_matches(const char *pattern, const char *identity)
{
    char escaped[2 * PFMT_CERTIFICATE_NAME_SIZE], *end = escaped;
    if (!*identity || strlen(pattern) >= PFMT_CERTIFICATE_NAME_SIZE)
        return false;
    for (; *pattern; *end++ = *pattern++)
        if (*pattern != '*')
            *end++ = '\\';
    *end = '\0';
    return fnmatch(escaped, identity, 0) == 0;
}

/* What the bundle says of its signer, before any check. */
static pfmt_bundle_signer claimed_signer(const pfmt_bundle *bundle)
{
    X509 *leaf = pfmt_bundle_leaf(bundle);
    if (!leaf)
        return (pfmt_bundle_signer){"key"};
    const pfmt_bundle_signer keyless = {"keyless", pfmt_certificate_keyless_names(leaf)};
    return *keyless.names.issuer
               ? keyless
               : (pfmt_bundle_signer){"certificate", pfmt_certificate_subject_names(leaf)};
}

static pfmt_status verify_publisher(pfmt_bundle_signer *signer, const pfmt_bundle *bundle,
                                    const pfmt_publisher *publisher, pfmt_publishers *publishers,
                                    pfmt_error *error)
{
    *signer = claimed_signer(bundle);
    const bool is_keyless = strcmp(signer->method, "keyless") == 0,
               has_certificate = pfmt_bundle_leaf(bundle) != NULL;
    signer->publisher = publisher;
    if (publisher->key) {
        signer->method = "key";
        return verify_key(&signer->names, bundle, publisher->key, publishers, error);
    }
    if (publisher->certificates ? !has_certificate : !is_keyless)
        return pfmt_fail_foreign(error, "it is signed with a %s, and not %s", signer->method,
                                 publisher->identity ? "by a keyless identity"
                                                     : "with a certificate");
    if (publisher->certificates) {
        *signer = (pfmt_bundle_signer){
            "certificate", pfmt_certificate_subject_names(pfmt_bundle_leaf(bundle)), publisher};
        return verify_chain(bundle, publisher->certificates, publishers, error);
    }
    PFMT_TRY(verify_keyless(bundle, publishers, error));
    if (identity_matches(publisher->identity, signer->names.identity) &&
        strcmp(publisher->issuer, signer->names.issuer) == 0)
        return PFMT_OK;
    return pfmt_fail_foreign(error, "it is signed by %s, who is not the expected signer",
                             pfmt_bundle_signer_show(signer).text);
}

static pfmt_status verify_unlisted(pfmt_bundle_signer *signer, const pfmt_bundle *bundle,
                                   pfmt_publishers *publishers, pfmt_error *error)
{
    *signer = claimed_signer(bundle);
    if (strcmp(signer->method, "keyless") == 0)
        return verify_keyless(bundle, publishers, error);
    if (!pfmt_bundle_leaf(bundle))
        return pfmt_fail_hint(error, PFMT_ERR_ABSENT, "pass the publisher's key with --public-key",
                              "no public key was given for it, so it was not checked");
    return pfmt_fail_hint(
        error, PFMT_ERR_ABSENT, "pass the publisher's root certificate with --certificate-chain",
        "no root was given for its certificate, so it was not checked; it claims to be from %s",
        pfmt_bundle_signer_show(signer).text);
}

pfmt_status pfmt_bundle_find_signer(pfmt_bundle_signer *signer, const pfmt_bundle *bundle,
                                    pfmt_publishers *publishers, const char *place,
                                    pfmt_error *error)
{
    /* A failure that is about the bundle itself ends the search. */
    pfmt_status status = PFMT_ERR_UNTRUSTED;
    for (size_t index = 0; index < publishers->count; index++) {
        const pfmt_publisher *publisher = &publishers->items[index];
        if ((status == PFMT_ERR_UNTRUSTED || status == PFMT_ERR_ABSENT) &&
            (!place || pfmt_publisher_is_required(publishers, publisher, place)))
            status = verify_publisher(signer, bundle, publisher, publishers, error);
    }
    if (status == PFMT_ERR_UNTRUSTED && !place)
        status = verify_unlisted(signer, bundle, publishers, error);
    ERR_clear_error();
    return status;
}

pfmt_signer_text pfmt_bundle_signer_show(const pfmt_bundle_signer *signer)
{
    const pfmt_certificate_names *names = &signer->names;
    pfmt_signer_text shown;
    if (*names->issuer)
        snprintf(shown.text, sizeof shown.text, "%.400s (issuer %.300s)", names->identity,
                 names->issuer);
    else
        snprintf(shown.text, sizeof shown.text, "the key %.400s", names->identity);
    return shown;
}

pfmt_status pfmt_bundle_signer_fail_unlisted(const pfmt_bundle_signer *signer, pfmt_error *error)
{
    return pfmt_fail_hint(
        error, PFMT_ERR_ABSENT,
        "if that signer is the publisher, pass --identity and --issuer, or add it to your policy's "
        "publishers",
        "it is a valid signature by %s, but nothing says that this is the publisher",
        pfmt_bundle_signer_show(signer).text);
}
