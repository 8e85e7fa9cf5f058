/*
 * The tier 3 store: a TPM 2.0 unseals the master key only while the selected PCRs have the values
 * that they had at sealing.
 */
#include "keys/vault.h"

#include <sodium.h>
#include <stdio.h>
#include <tss2/tss2_esys.h>
#include <tss2/tss2_mu.h>
#include <tss2/tss2_rc.h>
#include <tss2/tss2_tctildr.h>

#define PCR_COUNT 24
#define DEFAULT_PCRS (1U << 7)
#define DEFAULT_TCTI "device:/dev/tpmrm0"
#define UNSEAL_TRIES 5
#define MAX_BLOB_SIZE (sizeof(TPM2B_PUBLIC) + sizeof(TPM2B_PRIVATE))

#define NO_SESSION ESYS_TR_NONE, ESYS_TR_NONE, ESYS_TR_NONE
#define ONE_SESSION(session) session, ESYS_TR_NONE, ESYS_TR_NONE
#define AES_CFB                                                                 \
    {                                                                           \
        .algorithm = TPM2_ALG_AES, .keyBits.aes = 128, .mode.aes = TPM2_ALG_CFB \
    }

/* A TPM has room for three objects, so every handle is flushed at the end. */
typedef struct {
    TSS2_TCTI_CONTEXT *tcti;
    ESYS_CONTEXT *esys;
    ESYS_TR parent, session, object;
    json_t *parent_name;
    json_t *pcr_values; /* keyed by PCR number */
    TPML_PCR_SELECTION selection;
    TPM2B_PUBLIC public;
    TPM2B_PRIVATE private;
} tpm;

static pfmt_status check_result(TSS2_RC code, const char *action, pfmt_error *error)
{
    if (code == TSS2_RC_SUCCESS)
        return PFMT_OK;
    return pfmt_fail_hint(error, PFMT_ERR_IO,
                          "check that the TPM is on, and that its owner hierarchy has no password",
                          "the TPM cannot %s: %s", action, Tss2_RC_Decode(code));
}

/*
 * Only the standard TCTIs are allowed. Others would let a key file name a program or a library to
 * run.
 */
static bool is_allowed_tcti(const char *tcti)
{
    static const char *const names[] = {"device", "tabrmd", "swtpm", "mssim"};
    const size_t length = strcspn(tcti, ":");
    for (size_t index = 0; index < PFMT_COUNT_OF(names); index++)
        if (strlen(names[index]) == length && strncmp(tcti, names[index], length) == 0)
            return true;
    return false;
}

/* A TPM derives the same parent from this template until it is cleared, so none is stored. */
static pfmt_status make_parent(tpm *self, pfmt_error *error)
{
    static const TPM2B_PUBLIC template = {
        .publicArea = {.type = TPM2_ALG_ECC,
                       .nameAlg = TPM2_ALG_SHA256,
                       .objectAttributes = TPMA_OBJECT_FIXEDTPM | TPMA_OBJECT_FIXEDPARENT |
                                           TPMA_OBJECT_SENSITIVEDATAORIGIN | TPMA_OBJECT_NODA |
                                           TPMA_OBJECT_USERWITHAUTH | TPMA_OBJECT_RESTRICTED |
                                           TPMA_OBJECT_DECRYPT,
                       .parameters.eccDetail = {
                           AES_CFB, {TPM2_ALG_NULL}, TPM2_ECC_NIST_P256, {TPM2_ALG_NULL}}}};
    TPM2B_NAME *name;
    PFMT_TRY(check_result(
        Esys_CreatePrimary(self->esys, ESYS_TR_RH_OWNER, ONE_SESSION(ESYS_TR_PASSWORD),
                           &(TPM2B_SENSITIVE_CREATE){0}, &template, NULL, &(TPML_PCR_SELECTION){0},
                           &self->parent, NULL, NULL, NULL, NULL),
        "make a storage key", error));
    PFMT_TRY(check_result(Esys_TR_GetName(self->esys, self->parent, &name), "name a key", error));
    self->parent_name = pfmt_json_hex(name->name, name->size);
    Esys_Free(name);
    return self->parent_name ? PFMT_OK : pfmt_fail_memory(error);
}

static pfmt_status connect_to(tpm *self, const char *tcti, pfmt_error *error)
{
    if (!is_allowed_tcti(tcti))
        return pfmt_fail(error, PFMT_ERR_USAGE,
                         "a TCTI starts with device, tabrmd, swtpm or mssim; \"%.200s\" does not",
                         tcti);
    if (Tss2_TctiLdr_Initialize(tcti, &self->tcti) != TSS2_RC_SUCCESS)
        return pfmt_fail_hint(error, PFMT_ERR_IO,
                              "check that it is there and that you may use it, or set PFMT_TCTI",
                              "no TPM answers at \"%.200s\"", tcti);
    PFMT_TRY(check_result(Esys_Initialize(&self->esys, self->tcti, NULL), "start", error));
    return make_parent(self, error);
}

static void flush(const tpm *self, ESYS_TR *handle)
{
    if (*handle != ESYS_TR_NONE)
        Esys_FlushContext(self->esys, *handle);
    *handle = ESYS_TR_NONE;
}

static void disconnect(tpm *self)
{
    flush(self, &self->object);
    flush(self, &self->session);
    flush(self, &self->parent);
    json_decref(self->pcr_values);
    json_decref(self->parent_name);
    if (self->esys)
        Esys_Finalize(&self->esys);
    if (self->tcti)
        Tss2_TctiLdr_Finalize(&self->tcti);
}

static TPML_PCR_SELECTION select_pcrs(uint32_t pcrs)
{
    TPML_PCR_SELECTION selection = {1, {{TPM2_ALG_SHA256, PCR_COUNT / 8}}};
    pfmt_store_le(selection.pcrSelections[0].pcrSelect, PCR_COUNT / 8, pcrs);
    return selection;
}

/* A policy silently leaves out PCRs that the TPM lacks, so each is read first. */
static pfmt_status read_pcr(tpm *self, unsigned number, pfmt_error *error)
{
    const TPML_PCR_SELECTION one = select_pcrs(1U << number);
    TPML_DIGEST *read;
    PFMT_TRY(check_result(Esys_PCR_Read(self->esys, NO_SESSION, &one, NULL, NULL, &read),
                          "read a PCR", error));
    const TPML_DIGEST values = *read;
    Esys_Free(read);
    if (values.count != 1)
        return pfmt_fail_hint(error, PFMT_ERR_IO, "turn its SHA-256 bank on",
                              "the TPM has no SHA-256 value for PCR %u", number);
    char name[16];
    snprintf(name, sizeof name, "%u", number);
    return pfmt_json_set(self->pcr_values, name,
                         pfmt_json_hex(values.digests[0].buffer, values.digests[0].size), error);
}

static pfmt_status read_pcrs(tpm *self, uint32_t pcrs, pfmt_error *error)
{
    self->selection = select_pcrs(pcrs);
    self->pcr_values = json_object();
    for (unsigned number = 0; number < PCR_COUNT; number++)
        if (pcrs >> number & 1)
            PFMT_TRY(read_pcr(self, number, error));
    return PFMT_OK;
}

/* The session is salted with the parent, so that the master key crosses the bus encrypted. */
static pfmt_status start_session(tpm *self, TPM2_SE type, TPMA_SESSION encrypts, pfmt_error *error)
{
    flush(self, &self->session);
    PFMT_TRY(check_result(Esys_StartAuthSession(self->esys, self->parent, ESYS_TR_NONE, NO_SESSION,
                                                NULL, type, &(TPMT_SYM_DEF)AES_CFB, TPM2_ALG_SHA256,
                                                &self->session),
                          "start a session", error));
    PFMT_TRY(
        check_result(Esys_TRSess_SetAttributes(self->esys, self->session,
                                               encrypts | TPMA_SESSION_CONTINUESESSION, UINT8_MAX),
                     "encrypt a session", error));
    if (type == TPM2_SE_HMAC)
        return PFMT_OK;
    return check_result(
        Esys_PolicyPCR(self->esys, self->session, NO_SESSION, &(TPM2B_DIGEST){0}, &self->selection),
        "bind a session to PCRs", error);
}

/* Without the attribute userWithAuth, only the policy opens the object. */
static pfmt_status seal(tpm *self, const uint8_t *master, pfmt_error *error)
{
    TPM2B_DIGEST *policy;
    PFMT_TRY(start_session(self, TPM2_SE_TRIAL, 0, error));
    PFMT_TRY(check_result(Esys_PolicyGetDigest(self->esys, self->session, NO_SESSION, &policy),
                          "compute a policy", error));
    const TPM2B_PUBLIC template = {
        .publicArea = {.type = TPM2_ALG_KEYEDHASH,
                       .nameAlg = TPM2_ALG_SHA256,
                       .objectAttributes =
                           TPMA_OBJECT_FIXEDTPM | TPMA_OBJECT_FIXEDPARENT | TPMA_OBJECT_NODA,
                       .authPolicy = *policy,
                       .parameters.keyedHashDetail.scheme.scheme = TPM2_ALG_NULL}};
    Esys_Free(policy);
    PFMT_TRY(start_session(self, TPM2_SE_HMAC, TPMA_SESSION_DECRYPT, error));

    TPM2B_SENSITIVE_CREATE secret = {.sensitive.data.size = PFMT_SECRET_SIZE};
    TPM2B_PRIVATE *private;
    TPM2B_PUBLIC *public;
    memcpy(secret.sensitive.data.buffer, master, PFMT_SECRET_SIZE);
    const TSS2_RC code =
        Esys_Create(self->esys, self->parent, ONE_SESSION(self->session), &secret, &template, NULL,
                    &(TPML_PCR_SELECTION){0}, &private, &public, NULL, NULL, NULL);
    sodium_memzero(&secret, sizeof secret);
    PFMT_TRY(check_result(code, "seal the key", error));
    self->private = *private;
    self->public = *public;
    Esys_Free(private);
    Esys_Free(public);
    return PFMT_OK;
}

/* A change to any PCR, even an unselected one, invalidates the session, so unsealing is retried. */
static pfmt_status unseal(tpm *self, uint8_t *master, pfmt_error *error)
{
    PFMT_TRY(check_result(Esys_Load(self->esys, self->parent, ONE_SESSION(ESYS_TR_PASSWORD),
                                    &self->private, &self->public, &self->object),
                          "load the sealed key", error));
    TPM2B_SENSITIVE_DATA *secret = NULL;
    TSS2_RC code = TPM2_RC_PCR_CHANGED;
    for (unsigned tries = 0; code == TPM2_RC_PCR_CHANGED && tries < UNSEAL_TRIES; tries++) {
        PFMT_TRY(start_session(self, TPM2_SE_POLICY, TPMA_SESSION_ENCRYPT, error));
        code = Esys_Unseal(self->esys, self->object, ONE_SESSION(self->session), &secret);
    }
    PFMT_TRY(check_result(code, "unseal the key", error));
    memcpy(master, secret->buffer, PFMT_SECRET_SIZE);
    sodium_memzero(secret, sizeof *secret);
    Esys_Free(secret);
    return PFMT_OK;
}

static pfmt_status write_settings(const tpm *self, json_t *settings, const char *tcti,
                                  pfmt_error *error)
{
    uint8_t blob[MAX_BLOB_SIZE];
    size_t size = 0;
    if (Tss2_MU_TPM2B_PUBLIC_Marshal(&self->public, blob, sizeof blob, &size) ||
        Tss2_MU_TPM2B_PRIVATE_Marshal(&self->private, blob, sizeof blob, &size))
        return pfmt_fail(error, PFMT_ERR_IO, "the TPM's answer cannot be stored");
    return pfmt_json_set(settings, "tpm",
                         json_pack("{s:s, s:O, s:O, s:o}", "tcti", tcti, "parent",
                                   self->parent_name, "pcrs", self->pcr_values, "sealed",
                                   pfmt_json_hex(blob, size)),
                         error);
}

/*
 * Seals a new master key, and unseals it once to prove that the seal opens before any secret
 * depends on it.
 */
static pfmt_status create_with(tpm *self, pfmt_store *store, const pfmt_store_request *request,
                               pfmt_error *error)
{
    const char *tcti = request->access.tcti ? request->access.tcti : DEFAULT_TCTI;
    const uint32_t pcrs = request->options.pcrs ? request->options.pcrs : DEFAULT_PCRS;
    if (pcrs >> PCR_COUNT)
        return pfmt_fail(error, PFMT_ERR_USAGE, "PCRs go from 0 to %d", PCR_COUNT - 1);
    randombytes_buf(store->state, PFMT_SECRET_SIZE);
    PFMT_TRY(connect_to(self, tcti, error));
    PFMT_TRY(read_pcrs(self, pcrs, error));
    PFMT_TRY(seal(self, store->state, error));
    PFMT_TRY(unseal(self, store->state, error));
    return write_settings(self, store->json, tcti, error);
}

static pfmt_status parse_blob(tpm *self, const char *text, pfmt_error *error)
{
    uint8_t blob[MAX_BLOB_SIZE];
    const size_t size = pfmt_min(strlen(text) / 2, sizeof blob);
    size_t at = 0;
    if (pfmt_hex_decode(blob, size, text, "", NULL) != PFMT_OK ||
        Tss2_MU_TPM2B_PUBLIC_Unmarshal(blob, size, &at, &self->public) ||
        Tss2_MU_TPM2B_PRIVATE_Unmarshal(blob, size, &at, &self->private))
        return pfmt_fail(error, PFMT_ERR_MALFORMED, "the sealed key is damaged");
    return PFMT_OK;
}

/* The TPM itself enforces the policy. This comparison only serves to report which PCR changed. */
static pfmt_status compare_pcrs(tpm *self, json_t *sealed, const char *key_name, pfmt_error *error)
{
    const char *name;
    json_t *value;
    uint32_t pcrs = 0;
    json_object_foreach (sealed, name, value)
        pcrs |= 1U << strtoul(name, NULL, 10) % PCR_COUNT;
    PFMT_TRY(read_pcrs(self, pcrs, error));
    json_object_foreach (sealed, name, value)
        if (!json_equal(value, json_object_get(self->pcr_values, name)))
            return pfmt_fail_hint(error, PFMT_ERR_USAGE,
                                  "boot the machine as it was, or restore the key from a backup",
                                  "PCR %.8s has changed since the key \"%s\" was sealed", name,
                                  key_name);
    return PFMT_OK;
}

static pfmt_status open_with(tpm *self, pfmt_store *store, const pfmt_store_request *request,
                             pfmt_error *error)
{
    const char *tcti, *blob;
    json_t *parent_name, *pcr_values;
    PFMT_TRY(pfmt_json_unpack(store->json, error, "{s:{s:s, s:o, s:o, s:s}}", "tpm", "tcti", &tcti,
                              "parent", &parent_name, "pcrs", &pcr_values, "sealed", &blob));
    PFMT_TRY(parse_blob(self, blob, error));
    PFMT_TRY(connect_to(self, request->access.tcti ? request->access.tcti : tcti, error));
    if (!json_equal(parent_name, self->parent_name))
        return pfmt_fail_hint(error, PFMT_ERR_USAGE,
                              "use the machine that sealed it, or restore the key from a backup",
                              "the key \"%s\" was sealed by another TPM, or this one was cleared",
                              request->key_name);
    PFMT_TRY(compare_pcrs(self, pcr_values, request->key_name, error));
    return unseal(self, store->state, error);
}

static pfmt_status use_tpm(pfmt_store *store, const pfmt_store_request *request, bool is_new,
                           pfmt_error *error)
{
    tpm self = {.parent = ESYS_TR_NONE, .session = ESYS_TR_NONE, .object = ESYS_TR_NONE};
    if (!pfmt_vault_add_master(store))
        return pfmt_fail_memory(error);
    const pfmt_status status = (is_new ? create_with : open_with)(&self, store, request, error);
    disconnect(&self);
    return status;
}

static pfmt_status create(pfmt_store *store, const pfmt_store_request *request, pfmt_error *error)
{
    return use_tpm(store, request, true, error);
}

static pfmt_status open_sealed(pfmt_store *store, const pfmt_store_request *request,
                               pfmt_error *error)
{
    return use_tpm(store, request, false, error);
}

const pfmt_store_type pfmt_tpm_store = {"tpm", 3, create, open_sealed, &pfmt_vault_methods};
