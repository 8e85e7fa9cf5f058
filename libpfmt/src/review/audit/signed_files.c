#include "review/audit/signed_files.h"

#include "core/base/sha256.h"
#include "model/formats/config.h"
#include "model/formats/file_names.h"
#include "model/formats/table.h"
#include "review/attest/statement.h"

typedef struct {
    const pfmt_subject *subject;
    size_t folder_length; /* the length of the folder prefix in the subject's name */
    pfmt_signed_statement statement;
    pfmt_name_map covered; /* the names in the scope that the signature lists */
    bool is_single_file;
    bool has_mismatch;
} signed_files;

#define REPORT_MISMATCH(self, ...)                                                    \
    ((self)->has_mismatch = true,                                                     \
     pfmt_subject_add_finding((self)->subject, PFMT_RULE_SIGNED_FILES, PFMT_ANYWHERE, \
                              __VA_ARGS__))

/* Whether a name in the scope is in the signature's folder, and has to be in its list. */
static bool must_be_listed(const signed_files *self, const char *name)
{
    return strncmp(name, self->subject->name, self->folder_length) == 0 &&
           !pfmt_statement_ignores(&self->statement, name + self->folder_length);
}

static pfmt_status compare_file(bool *is_same, const pfmt_subject *subject, const char *name,
                                const pfmt_digest *expected)
{
    pfmt_input input;
    pfmt_digest found = {0};
    PFMT_TRY(pfmt_subject_open(&input, subject, name));
    pfmt_job_begin_stage(&subject->audit->job, "hashing", input.size);
    const pfmt_status status = pfmt_sha256_input(&found, &input, (pfmt_extent){0, input.size},
                                                 &subject->audit->job, subject->error);
    *is_same = pfmt_digest_equal(&found, expected);
    pfmt_input_close(&input);
    return status;
}

/* A single-file model is listed as ".", so this looks for the file that has the signed digest. */
static pfmt_status find_single_file(signed_files *self, const pfmt_digest *expected)
{
    const char *name, *candidate = NULL;
    bool is_same = false;
    self->is_single_file = true;
    for (size_t index = 0; !is_same && (name = pfmt_subject_sibling(self->subject, index));
         index++) {
        if (!must_be_listed(self, name))
            continue;
        PFMT_TRY(compare_file(&is_same, self->subject, name, expected));
        candidate = is_same || !candidate || pfmt_is_model_name(name) ? name : candidate;
    }
    if (!is_same)
        REPORT_MISMATCH(self, "\"%.300s\" was %s after it was signed",
                        candidate ? candidate + self->folder_length : ".",
                        candidate ? "changed" : "removed");
    return candidate ? pfmt_name_map_add(&self->covered, candidate, self->subject->error) : PFMT_OK;
}

static pfmt_status check_resource(signed_files *self, const char *relative,
                                  const pfmt_digest *expected)
{
    char *name;
    bool is_same = false;
    if (strcmp(relative, ".") == 0)
        return find_single_file(self, expected);
    PFMT_TRY(pfmt_subject_resolve(&name, self->subject, relative));
    pfmt_status status = compare_file(&is_same, self->subject, name, expected);
    const bool is_missing =
        status == PFMT_ERR_MALFORMED && self->subject->error->flaw == PFMT_FLAW_MISSING_FILE;
    if (is_missing || (status == PFMT_OK && !is_same))
        REPORT_MISMATCH(self, "\"%.300s\" was %s after it was signed", relative,
                        is_missing ? "removed" : "changed");
    if (is_missing || status == PFMT_OK)
        status = pfmt_name_map_add(&self->covered, name, self->subject->error);
    free(name);
    return status;
}

/*
 * Reports a file that the signature does not list. macOS metadata files are ignored. A single-file
 * signature does not cover its folder, so in that case only a file that could be loaded instead of
 * the model is reported.
 */
static pfmt_status check_unlisted(signed_files *self, const char *name)
{
    const pfmt_subject *subject = self->subject;
    const pfmt_format *format = &pfmt_format_unknown;
    pfmt_input input;
    pfmt_status status = pfmt_subject_open(&input, subject, name);
    if (status == PFMT_OK)
        status = pfmt_format_sniff(&format, &input, &subject->audit->job, subject->error);
    pfmt_input_close(&input);
    const bool is_harmless = pfmt_format_holds_no_weights(format) && !pfmt_is_model_name(name) &&
                             !PFMT_NAME_IS(name, "*.py");
    if (!(format == &pfmt_format_sidecar && PFMT_NAME_IS(name, "._*", ".DS_Store")) &&
        !(self->is_single_file && is_harmless))
        REPORT_MISMATCH(self, "\"%.300s\" was added after the model was signed",
                        name + self->folder_length);
    return pfmt_is_fatal(status) ? status : PFMT_OK;
}

static pfmt_status check_statement(signed_files *self, const json_t *statement)
{
    pfmt_error *error = self->subject->error;
    const char *name;
    PFMT_TRY(pfmt_statement_parse(&self->statement, statement, error));
    for (size_t index = 0; index < self->statement.file_count; index++) {
        pfmt_digest expected;
        PFMT_TRY(pfmt_statement_file(&name, &expected, &self->statement, index, error));
        PFMT_TRY(check_resource(self, name, &expected));
    }
    for (size_t index = 0; (name = pfmt_subject_sibling(self->subject, index)); index++)
        if (must_be_listed(self, name) && !pfmt_name_map_has(&self->covered, name))
            PFMT_TRY(check_unlisted(self, name));
    if (!self->has_mismatch)
        pfmt_subject_add_finding(self->subject, PFMT_RULE_SIGNER, PFMT_ANYWHERE,
                                 "%zu files are as the public key's holder signed them",
                                 self->statement.file_count);
    return PFMT_OK;
}

pfmt_status pfmt_examine_signed_files(const pfmt_subject *subject)
{
    pfmt_ecdsa_key *key = subject->audit->public_key;
    json_t *bundle, *statement = NULL;
    pfmt_subject_identify(subject, "signature", key ? PFMT_IS_CONFIG : PFMT_IS_OTHER);
    PFMT_TRY(pfmt_config_parse(&bundle, subject->input, subject->error));
    signed_files self = {
        subject, (size_t)((const char *)pfmt_path_name(subject->name).data - subject->name)};
    pfmt_status status = PFMT_OK;
    if (!pfmt_dsse_has_key(bundle) && key)
        status = pfmt_fail_hint(subject->error, PFMT_ERR_UNSUPPORTED,
                                "check it with `model_signing verify`",
                                "it is keyless or has a certificate, and was not checked");
    else if (!key)
        pfmt_subject_add_finding(subject, PFMT_RULE_SIGNATURE_UNCHECKED, PFMT_ANYWHERE,
                                 "%s, so it was not checked",
                                 pfmt_dsse_has_key(bundle) ? "no public key was given"
                                                           : "it is keyless or has a certificate");
    else if ((status = pfmt_dsse_verify(&statement, bundle, key, subject->error)) == PFMT_OK)
        status = check_statement(&self, statement);
    pfmt_name_map_release(&self.covered);
    json_decref(statement);
    json_decref(bundle);
    return status;
}
