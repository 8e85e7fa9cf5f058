/* A Sigstore bundle of version 0.1 to 0.3, parsed but not verified. */
#ifndef PFMT_ATTEST_BUNDLE_H
#define PFMT_ATTEST_BUNDLE_H

#include "attest/crypto.h"
#include "core/base/input.h"

/* An entry of a transparency log. Empty bytes stand for a part that the entry lacks. */
typedef struct {
    int64_t index;
    pfmt_bytes log_id;
    const char *kind, *version;
    pfmt_bytes body;
    int64_t time;       /* it can be trusted only with a promise */
    pfmt_bytes promise; /* Rekor v1's signed entry timestamp */

    bool has_proof;
    int64_t proof_index, tree_size;
    pfmt_bytes root_hash;
    pfmt_bytes *hashes;
    size_t hash_count;
    const char *checkpoint; /* or NULL */
} pfmt_log_entry;

/* A zeroed bundle is empty. */
typedef struct {
    json_t *json;
    pfmt_arena arena;
    unsigned version;                /* 1 to 3 */
    pfmt_certificates *certificates; /* the signer's comes first; none if the bundle names a key */
    const char *key_hint;            /* or NULL */
    pfmt_log_entry *entries;
    size_t entry_count;
    pfmt_bytes *timestamps; /* responses of RFC 3161 */
    size_t timestamp_count;
    pfmt_bytes signature;

    /* For a DSSE envelope: its statement, and the encoding of it that is signed. */
    bool has_envelope;
    pfmt_bytes payload, encoding;

    /* For a signature of a file. A bundle may leave both out. */
    const EVP_MD *algorithm;
    pfmt_bytes digest;
} pfmt_bundle;

/* The most certificates, log entries or timestamps in a bundle. */
#define PFMT_MAX_BUNDLE_ITEMS 32

/* Release the bundle even if this fails. */
PFMT_MUST_CHECK pfmt_status pfmt_bundle_read(pfmt_bundle *bundle, const pfmt_input *input,
                                             pfmt_error *error);
void pfmt_bundle_release(pfmt_bundle *bundle);

/* The signer's certificate, or NULL. */
static inline X509 *pfmt_bundle_leaf(const pfmt_bundle *bundle)
{
    return sk_X509_value(bundle->certificates, 0);
}

/* Whether the key made the bundle's signature. */
bool pfmt_bundle_is_signed_by(const pfmt_bundle *bundle, EVP_PKEY *key);

/* The same for the encoding that model-signing 0.2 used by mistake. */
bool pfmt_bundle_is_signed_by_old_tool(const pfmt_bundle *bundle, EVP_PKEY *key);

/* The endings with which a bundle is named after its file, and the names of a folder's bundle. NULL
 * ends each list. */
extern const char *const pfmt_bundle_endings[], *const pfmt_folder_bundle_names[];

/* Whether a file's name marks it as a bundle. */
bool pfmt_is_bundle_name(const char *path);

#endif
