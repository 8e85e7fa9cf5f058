/* The public API of the audit. */
#include "review/audit/audit.h"

#include "core/base/placeholder.h"
#include "core/trust/policy.h"
#include "model/formats/file_names.h"
#include "review/audit/digests.h"
#include "review/audit/examine.h"
#include "review/audit/pickles.h"
#include "review/audit/seals.h"
#include "review/audit/signed_files.h"

#include <stdio.h>

pfmt_status pfmt_audit_new(pfmt_audit **out, const pfmt_audit_options *options,
                           const pfmt_runtime *runtime, pfmt_error *error)
{
    pfmt_audit fresh = {.check_file = pfmt_examine_file, pfmt_examine_unpickled_bytes};
    *out = NULL;
    PFMT_TRY(pfmt_options_copy(&fresh.options, sizeof fresh.options, options, error));
    const json_t *settings = fresh.options.policy ? fresh.options.policy->audit : NULL;
    fresh.allowed_imports = json_object_get(settings, "allow_imports");
    PFMT_TRY(pfmt_rules_adjust(fresh.severities, json_object_get(settings, "rules"), error));
    PFMT_TRY(pfmt_job_init(&fresh.job, runtime, error));
    pfmt_audit *audit = malloc(sizeof fresh);
    if (!audit)
        return pfmt_fail_memory(error);
    *audit = fresh;
    const pfmt_status status = pfmt_publishers_load(&audit->publishers, fresh.options.signature,
                                                    fresh.options.policy, error);
    if (status == PFMT_OK)
        *out = audit;
    else
        pfmt_audit_free(audit);
    return status;
}

static void release_current_file(pfmt_audit *audit)
{
    pfmt_file_audit_release(&audit->report);
    pfmt_input_close(&audit->input);
    audit->expanded_size = 0;
}

static void release_place(const pfmt_audit_place *place)
{
    if (place->release)
        place->release(place->context);
}

void pfmt_audit_free(pfmt_audit *audit)
{
    if (!audit)
        return;
    release_current_file(audit);
    pfmt_scope_release(&audit->scope);
    pfmt_digest_records_release(&audit->records);
    pfmt_name_map_release(&audit->consulted_seals);
    pfmt_name_map_release(&audit->repairable);
    pfmt_publishers_release(&audit->publishers);
    json_decref(audit->expected_bundles);
    pfmt_listing_release(&audit->bundles);
    pfmt_listing_release(&audit->listing);
    for (size_t index = 0; index < audit->place_count; index++)
        release_place(&audit->places[index]);
    free(audit->places);
    free(audit);
}

pfmt_status pfmt_audit_add_place(pfmt_audit *audit, pfmt_audit_place place, pfmt_error *error)
{
    if (!PFMT_APPEND(audit->places, audit->place_count)) {
        release_place(&place);
        return pfmt_fail_memory(error);
    }
    audit->places[audit->place_count - 1] = place;
    return PFMT_OK;
}

/*
 * Lists the file's companions that exist. Malformed content and missing companions are reported
 * later, when the file is examined.
 */
static pfmt_status add_companions(const pfmt_subject *subject)
{
    pfmt_name_set names = {0};
    pfmt_status status = pfmt_subject_list_companions(&names, subject);
    for (size_t index = 0; status == PFMT_OK && index < names.count; index++)
        if (pfmt_subject_exists(subject, names.names[index]))
            status = pfmt_listing_add(&subject->audit->listing, names.names[index], subject->error);
    pfmt_name_set_release(&names);
    return status;
}

static pfmt_status add_needed_files(pfmt_audit *audit, const char *name, pfmt_error *error)
{
    pfmt_input input;
    pfmt_error problem;
    const pfmt_subject subject = {audit, &audit->scope, &input, name, .error = &problem};
    /* ONNX's external data is examined with its model. */
    if (!pfmt_may_need_other_files(name) || pfmt_name_suggests_data_files(name) ||
        pfmt_subject_open(&input, &subject, name) != PFMT_OK)
        return PFMT_OK;
    const pfmt_status status = add_companions(&subject);
    pfmt_input_close(&input);
    return pfmt_error_pass_on(error, status, &problem);
}

pfmt_status pfmt_audit_add_file(pfmt_audit *audit, const char *name, pfmt_error *error)
{
    PFMT_TRY(pfmt_listing_add(&audit->listing, name, error));
    return add_needed_files(audit, name, error);
}

static pfmt_status add_from_disk(pfmt_audit *audit, const char *path, pfmt_error *error)
{
    const size_t first = audit->listing.count;
    PFMT_TRY(pfmt_listing_walk(&audit->listing, path, &audit->job, error));
    PFMT_TRY(add_needed_files(audit, path, error));
    return pfmt_audit_expect_signatures(audit, path, first, error);
}

static bool exists(const char *path)
{
    struct stat state;
    return lstat(path, &state) == 0;
}

/* Lists a file and then its seal, whichever of the two is named. One of them may be missing. */
static pfmt_status add_with_seal(pfmt_audit *audit, const char *name, pfmt_error *error)
{
    const size_t cut = pfmt_is_seal_name(name) ? strlen(PFMT_SEAL_SUFFIX) : 0;
    char *file = strndup(name, strlen(name) - cut), *seal;
    if (!file || asprintf(&seal, "%s" PFMT_SEAL_SUFFIX, file) < 0) {
        free(file);
        return pfmt_fail_memory(error);
    }
    struct stat state;
    const bool is_sealed = !pfmt_is_folder_seal_name(seal) && pfmt_is_seal_name(seal) &&
                           !(stat(file, &state) == 0 && S_ISDIR(state.st_mode)) && exists(seal);
    pfmt_status status = is_sealed ? PFMT_OK : add_from_disk(audit, name, error);
    if (is_sealed && exists(file))
        status = add_from_disk(audit, file, error);
    if (is_sealed && status == PFMT_OK)
        status = pfmt_listing_add(&audit->listing, seal, error);
    free(seal);
    free(file);
    return status;
}

pfmt_status pfmt_audit_add_path(pfmt_audit *audit, const char *path, pfmt_error *error)
{
    if (audit->opener)
        return pfmt_listing_add(&audit->listing, path, error);
    if (!pfmt_is_folder_seal_name(path) || !exists(path))
        return add_with_seal(audit, path, error);
    char *folder = pfmt_path_parent(path);
    const pfmt_status status =
        folder ? add_from_disk(audit, folder, error) : pfmt_fail_memory(error);
    free(folder);
    return status;
}

static const pfmt_listing *files_to_examine(const pfmt_audit *audit)
{
    return audit->options.only_signatures ? &audit->bundles : &audit->listing;
}

const char *pfmt_audit_path(const pfmt_audit *audit, size_t index)
{
    return index < files_to_examine(audit)->count ? files_to_examine(audit)->files[index].path
                                                  : NULL;
}

/* A pointer that was never replaced by its file has a finding of its own. */
static pfmt_status check_recorded_digest(const pfmt_subject *subject)
{
    pfmt_recorded_digest recorded;
    pfmt_error placeholder;
    PFMT_TRY(pfmt_recorded_digest_find(&recorded, &subject->audit->records, subject->name,
                                       subject->error));
    if (recorded.keeper && pfmt_refuse_placeholder(subject->input, &placeholder) != PFMT_OK &&
        placeholder.flaw == PFMT_FLAW_LFS_POINTER)
        return PFMT_OK;
    return pfmt_examine_digest(subject, &recorded);
}

static pfmt_status open_listed(const pfmt_subject *subject)
{
    pfmt_audit *audit = subject->audit;
    if (!pfmt_subject_is_on_disk(subject))
        return pfmt_subject_open(&audit->input, subject, subject->name);
    const pfmt_status status = pfmt_input_open(&audit->input, subject->name, subject->error);
    struct stat state;
    if (status == PFMT_ERR_USAGE && stat(subject->name, &state) == 0 && S_ISDIR(state.st_mode))
        return pfmt_fail_hint(subject->error, PFMT_ERR_IO, "audit it by itself",
                              "this folder lies more than %d deep", PFMT_MAX_PATH_DEPTH);
    return status;
}

static pfmt_status examine(const pfmt_subject *subject, const pfmt_listing_entry *listed,
                           const pfmt_recorded_digest *expected)
{
    pfmt_audit *audit = subject->audit;
    if (listed->leads_outside)
        pfmt_subject_add_finding(
            subject, PFMT_RULE_OUTSIDE_LINK, PFMT_ANYWHERE,
            "it is reached through a symbolic link that leads out of the folder");
    if (pfmt_is_expected_bundle(subject) && !pfmt_subject_exists(subject, listed->path)) {
        pfmt_report_missing_bundle(subject);
        return PFMT_OK;
    }
    PFMT_TRY(open_listed(subject));
    audit->report.file.size = audit->input.size;
    if (expected->keeper)
        PFMT_TRY(pfmt_examine_digest(subject, expected));
    else if (pfmt_subject_is_on_disk(subject))
        PFMT_TRY(check_recorded_digest(subject));
    PFMT_TRY(pfmt_examine_file(subject));
    return pfmt_input_check_unchanged(&audit->input, &audit->input.opened, subject->error);
}

pfmt_status pfmt_audit_examine(const pfmt_file_report **report, pfmt_audit *audit, size_t index,
                               const char *sha256, pfmt_error *error)
{
    pfmt_recorded_digest expected = {sha256 ? "the expected one" : NULL, ""};
    pfmt_error problem;
    *report = NULL;
    if (index >= files_to_examine(audit)->count)
        return pfmt_fail(error, PFMT_ERR_USAGE, "there is no file %zu", index);
    if (sha256 &&
        pfmt_hex_decode(expected.sha256.bytes, sizeof expected.sha256, sha256, "", NULL) != PFMT_OK)
        return pfmt_fail(error, PFMT_ERR_USAGE, "a SHA-256 has 64 hexadecimal digits");

    const pfmt_listing_entry *listed = &files_to_examine(audit)->files[index];
    const pfmt_subject subject = {audit,        &audit->scope,     &audit->input,
                                  listed->path, .error = &problem, .listed = listed->path};
    release_current_file(audit);
    audit->report.file = (pfmt_file_report){listed->path, "other"};
    pfmt_status status =
        pfmt_subject_report_failure(&subject, examine(&subject, listed, &expected));
    if (status == PFMT_OK)
        status = pfmt_excuse_sealed_damage(&subject);
    if (status == PFMT_OK && audit->report.out_of_memory)
        status = pfmt_fail_memory(&problem);
    if (status == PFMT_OK)
        *report = &audit->report.file;
    else if (error)
        *error = problem;
    return pfmt_error_locate(error, status, listed->path);
}

const pfmt_finding *pfmt_audit_finding(const pfmt_audit *audit, size_t index)
{
    return index < audit->report.finding_count ? &audit->report.findings[index] : NULL;
}

const pfmt_import *pfmt_audit_import(const pfmt_audit *audit, size_t index)
{
    return index < audit->report.import_count ? &audit->report.imports[index] : NULL;
}

const pfmt_histogram *pfmt_audit_histogram(const pfmt_audit *audit, size_t index)
{
    return index < audit->report.histogram_count ? &audit->report.histograms[index] : NULL;
}
