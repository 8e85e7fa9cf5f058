/*
 * The audit's `expected_bundles` has a member for each bundle that must verify. It is an object
 * with the "folder" that the bundle is for, the "target" if it is for one file, and the "places" of
 * all files that rely on it.
 */
#include "review/audit/signed_files.h"

#include "attest/coverage.h"
#include "keys/dsse.h"
#include "model/formats/base/name_pattern.h"

#include <stdio.h>

typedef struct {
    char text[2 * PFMT_MAX_PATH_SIZE];
} file_name;

static size_t folder_length(const char *name)
{
    return strrchr(name, '/') ? (size_t)(strrchr(name, '/') + 1 - name) : 0;
}

static file_name join(const char *start, size_t length, const char *ending)
{
    file_name name;
    snprintf(name.text, sizeof name.text, "%.*s%s", (int)length, start, ending);
    return name;
}

typedef struct {
    pfmt_subject subject; /* has no file of its own */
    file_name root;       /* the folder above which no bundle is looked for, with its slash */
    bool is_folder;
} expectation;

/* The bundle is for `target`, or if that is NULL for the folder in the first `length` bytes of
 * `name`. */
static pfmt_status expect(const expectation *self, const char *bundle, const char *name,
                          size_t length, const char *target)
{
    pfmt_audit *audit = self->subject.audit;
    pfmt_error *error = self->subject.error;
    if (!audit->expected_bundles)
        audit->expected_bundles = json_object();
    json_t *expected = json_object_get(audit->expected_bundles, bundle);
    if (!expected) {
        expected = json_pack("{s:o, s:o*, s:[]}", "folder", json_stringn_nocheck(name, length),
                             "target", json_string_nocheck(target), "places");
        if (json_object_set_new_nocheck(audit->expected_bundles, bundle, expected) != 0)
            return pfmt_fail_memory(error);
    }
    if (strcmp(json_string_value(json_object_get(expected, "folder")),
               join(name, length, "").text) != 0)
        return pfmt_fail(error, PFMT_ERR_USAGE, "--bundle is for one file or folder");
    /* A bundle on which several files rely has to cover their folder. */
    const char *earlier = json_string_value(json_object_get(expected, "target"));
    if (earlier && (!target || strcmp(earlier, target) != 0))
        json_object_del(expected, "target");
    PFMT_TRY(
        pfmt_json_append(json_object_get(expected, "places"), json_string_nocheck(name), error));
    PFMT_TRY(pfmt_listing_add(&audit->bundles, bundle, error));
    return pfmt_listing_add(&audit->listing, bundle, error);
}

static bool is_there(const expectation *self, const char *name)
{
    return self->is_folder ? pfmt_name_map_has(&self->subject.audit->listing.seen, name)
                           : pfmt_subject_exists(&self->subject, name);
}

/* A file's bundle is named after it, or lies in the nearest folder that has one. */
static pfmt_status expect_nearest(bool *is_found, const expectation *self, const char *name)
{
    *is_found = true;
    for (const char *const *ending = pfmt_bundle_endings; *ending; ending++) {
        const file_name bundle = join(name, strlen(name), *ending);
        if (is_there(self, bundle.text))
            return expect(self, bundle.text, name, folder_length(name), name);
    }
    for (size_t length = folder_length(name); length >= strlen(self->root.text);
         length = folder_length(join(name, length - 1, "").text)) {
        for (const char *const *usual = pfmt_folder_bundle_names; *usual; usual++) {
            const file_name bundle = join(name, length, *usual);
            if (is_there(self, bundle.text))
                return expect(self, bundle.text, name, length, self->is_folder ? NULL : name);
        }
        if (length == 0)
            break;
    }
    *is_found = false;
    return PFMT_OK;
}

static bool needs_signature(const expectation *self, const char *name)
{
    const pfmt_audit *audit = self->subject.audit;
    const pfmt_publishers *publishers = &audit->publishers;
    if (self->is_folder
            ? pfmt_ends_with(name, ".sig") ||
                  pfmt_statement_ignores(NULL, &publishers->options, name + strlen(self->root.text))
            : pfmt_is_bundle_name(name))
        return false;
    return audit->options.only_signatures || publishers->options.bundle ||
           pfmt_publishers_require(publishers, name);
}

static pfmt_status expect_for_file(const expectation *self, const char *name)
{
    const pfmt_publishers *publishers = &self->subject.audit->publishers;
    const size_t root_length = strlen(self->root.text);
    bool is_found;
    if (!needs_signature(self, name))
        return PFMT_OK;
    if (publishers->options.bundle)
        return expect(self, publishers->options.bundle, name, root_length,
                      self->is_folder ? NULL : name);
    PFMT_TRY(expect_nearest(&is_found, self, name));
    /* Those who sign file by file leave out the files that no loader reads. */
    if (is_found || (self->is_folder && PFMT_NAME_IS(name, "*.md", "LICENSE", "LICENSE.txt",
                                                     "NOTICE", "._*", ".DS_Store")))
        return PFMT_OK;
    const size_t length =
        publishers->count == 0 || publishers->is_explicit ? root_length : folder_length(name);
    return expect(self, join(name, length, PFMT_MODEL_SIGNATURE).text, name, length, NULL);
}

pfmt_status pfmt_audit_expect_signatures(pfmt_audit *audit, const char *root, size_t first,
                                         pfmt_error *error)
{
    pfmt_error problem;
    struct stat state;
    if (audit->publishers.count == 0 && !audit->publishers.options.bundle &&
        !audit->options.only_signatures)
        return PFMT_OK;
    expectation self = {{audit, &audit->scope, .error = &problem}};
    const size_t end = audit->listing.count, earlier_count = audit->bundles.count;
    const bool is_prefix = !*root || pfmt_ends_with(root, "/");
    self.is_folder = is_prefix || (stat(root, &state) == 0 && S_ISDIR(state.st_mode));
    self.root = join(root, self.is_folder ? strlen(root) : folder_length(root),
                     self.is_folder && !is_prefix ? "/" : "");
    pfmt_status status = self.is_folder ? PFMT_OK : expect_for_file(&self, root);
    for (size_t index = first; status == PFMT_OK && index < end; index++) {
        const char *path = audit->listing.files[index].path;
        if (strcmp(path, root) != 0 && pfmt_bytes_start_with(pfmt_bytes_of(path), self.root.text))
            status = expect_for_file(&self, path);
    }
    /* A folder that was emptied still has to match its signature. */
    if (status == PFMT_OK && self.is_folder && audit->bundles.count == earlier_count)
        status = expect_for_file(&self, join(self.root.text, strlen(self.root.text), "*").text);
    return pfmt_error_pass_on(error, status, &problem);
}

static const json_t *expectation_of(const pfmt_subject *subject)
{
    return subject->depth == 0 ? json_object_get(subject->audit->expected_bundles, subject->name)
                               : NULL;
}

bool pfmt_is_expected_bundle(const pfmt_subject *subject)
{
    return expectation_of(subject) != NULL;
}

void pfmt_report_missing_bundle(const pfmt_subject *subject)
{
    const json_t *places = json_object_get(expectation_of(subject), "places");
    pfmt_subject_add_finding(subject, PFMT_RULE_SIGNATURE_MISSING, PFMT_ANYWHERE,
                             "it is missing, so no signature covers \"%.300s\"%s",
                             json_string_value(json_array_get(places, 0)),
                             json_array_size(places) > 1 ? " and other files" : "");
}

/* A bundle that the user names takes the place of those that come with the model. */
bool pfmt_is_bundle_to_check(const pfmt_subject *subject)
{
    const pfmt_audit *audit = subject->audit;
    return expectation_of(subject) ||
           (pfmt_is_bundle_name(subject->name) && !audit->options.only_models &&
            !audit->publishers.options.bundle && !audit->gate.context);
}

static const char *name_at(void *subject, size_t index)
{
    return pfmt_subject_sibling(subject, index);
}

static pfmt_status open_file(pfmt_input *input, void *subject, const char *name, pfmt_error *error)
{
    (void)error;
    return pfmt_subject_open(input, subject, name);
}

static void report_mismatch(void *subject, const char *message)
{
    pfmt_subject_add_finding(subject, PFMT_RULE_SIGNED_FILES, PFMT_ANYWHERE, "%s", message);
}

static bool is_named_after(const char *bundle, const char *name)
{
    for (const char *const *ending = pfmt_bundle_endings;
         pfmt_bytes_start_with(pfmt_bytes_of(bundle), name) && *ending; ending++)
        if (strcmp(bundle + strlen(name), *ending) == 0)
            return true;
    return false;
}

/* Returns the file that the bundle is named after, if there is one. */
static const char *find_namesake(const pfmt_subject *subject)
{
    const char *name;
    for (size_t index = 0; (name = pfmt_subject_sibling(subject, index)); index++)
        if (is_named_after(subject->name, name))
            return name;
    return NULL;
}

static bool lies_below_folder_of(const char *name, const char *other)
{
    return strncmp(name, other, folder_length(other)) == 0;
}

static bool is_for_a_folder(const char *bundle)
{
    for (const char *const *usual = pfmt_folder_bundle_names; *usual; usual++)
        if (strcmp(bundle + folder_length(bundle), *usual) == 0)
            return true;
    return false;
}

/* Whether the bundle is named after a listed file. */
static bool has_namesake(const pfmt_audit *audit, const char *bundle)
{
    for (const char *const *ending = pfmt_bundle_endings; *ending; ending++)
        if (pfmt_ends_with(bundle, *ending) &&
            pfmt_name_map_has(&audit->listing.seen,
                              join(bundle, strlen(bundle) - strlen(*ending), "").text))
            return true;
    return false;
}

bool pfmt_bundle_depends_on(const pfmt_audit *audit, const char *bundle, const char *name)
{
    if (strcmp(bundle, name) == 0 || is_named_after(bundle, name))
        return true;
    if (!is_for_a_folder(bundle) && has_namesake(audit, bundle))
        return false;
    /* Where a folder's bundle comes or goes, the files below it rely on other bundles. */
    return lies_below_folder_of(name, bundle) ||
           (is_for_a_folder(name) && lies_below_folder_of(bundle, name));
}

/* Returns the next file that a publisher must have signed, and that `signer` is not required for.
 */
static const char *next_place(size_t *index, const pfmt_subject *subject,
                              const pfmt_publisher *signer)
{
    const json_t *places = json_object_get(expectation_of(subject), "places");
    for (const char *place; (place = json_string_value(json_array_get(places, (*index)++)));)
        if (!(signer && pfmt_publisher_is_required(&subject->audit->publishers, signer, place)) &&
            pfmt_publishers_require(&subject->audit->publishers, place))
            return place;
    return NULL;
}

static pfmt_status report_signer(const pfmt_subject *subject, const pfmt_coverage *found)
{
    const pfmt_publisher *publisher = found->signer.publisher;
    const size_t count = pfmt_name_map_count(&found->covered);
    if (!publisher)
        return pfmt_bundle_signer_fail_unlisted(&found->signer, subject->error);
    pfmt_subject_add_finding(
        subject, PFMT_RULE_SIGNER, PFMT_ANYWHERE, "%zu file%s as signed by %.100s%s%s", count,
        count == 1 ? " is" : "s are", publisher->name ? publisher->name : "",
        publisher->name ? ": " : "", pfmt_bundle_signer_show(&found->signer).text);
    return PFMT_OK;
}

pfmt_status pfmt_examine_signed_files(const pfmt_subject *subject)
{
    pfmt_publishers *publishers = &subject->audit->publishers;
    const json_t *expected = expectation_of(subject);
    const file_name folder = join(subject->name, folder_length(subject->name), "");
    const pfmt_signed_files files = {
        expected ? json_string_value(json_object_get(expected, "folder")) : folder.text,
        expected ? json_string_value(json_object_get(expected, "target")) : find_namesake(subject),
        subject->name,
        (void *)subject,
        name_at,
        open_file,
        report_mismatch};
    size_t index = 0;
    const char *place = publishers->is_explicit ? subject->name : next_place(&index, subject, NULL);
    const bool is_required = place || subject->audit->options.only_signatures;
    pfmt_coverage found;
    pfmt_subject_identify(subject, "signature", is_required ? PFMT_IS_CONFIG : PFMT_IS_OTHER);
    pfmt_status status = pfmt_coverage_check(&found, subject->input, &files, publishers, place,
                                             &subject->audit->job, subject->error);
    while (status == PFMT_OK && (place = next_place(&index, subject, found.signer.publisher)))
        status = pfmt_bundle_find_signer(&found.signer, &found.bundle, publishers, place,
                                         subject->error);
    if (status == PFMT_OK && found.mismatch_count == 0)
        status = report_signer(subject, &found);
    pfmt_coverage_release(&found);
    if (status == PFMT_OK)
        pfmt_subject_identify(subject, "signature", PFMT_IS_CONFIG);
    if (status != PFMT_ERR_ABSENT)
        return status;
    pfmt_subject_add_error(subject, PFMT_RULE_SIGNATURE_UNCHECKED, subject->error);
    /* A policy can lower that rule for a signature that nobody asked for, but not for a required
     * one. */
    if (is_required)
        pfmt_file_audit_raise_verdict(&subject->audit->report, PFMT_VERDICT_NOT_CHECKED);
    return PFMT_OK;
}
