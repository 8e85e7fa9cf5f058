/*
 * The signatures of a policy's publishers, on the files of one tree (docs/signatures.md). A
 * signature covers unchanged files too, so it takes an audit that lists the whole tree.
 */
#include "git/file_check.h"

#include "attest/bundle.h"
#include "core/trust/policy.h"
#include "git/content.h"
#include "git/hints.h"
#include "review/audit/audit.h"
#include "review/audit/signed_files.h"
#include "review/report/report.h"

typedef struct {
    const pfmt_file_check *wanted;
    const pfmt_git_changes *changes;
    pfmt_audit *audit;
    bool lacks_lfs; /* the signature that is being checked needs content that is not here */
} signature_checker;

static pfmt_status open_file(pfmt_input *input, void *context, const char *path, pfmt_error *error)
{
    signature_checker *self = context;
    const pfmt_file_check *wanted = self->wanted;
    const pfmt_git_file file = pfmt_git_find_file(wanted->tree, path);
    pfmt_error *problem = &wanted->checker->error;
    pfmt_git_content opened;
    if (!pfmt_git_file_is_blob(file))
        return PFMT_OK;
    const pfmt_status status =
        pfmt_git_content_open(&opened, &wanted->checker->repo, &file.id, path, &wanted->commit);
    *input = opened.input;
    self->lacks_lfs |= status == PFMT_ERR_ABSENT && problem->flaw == PFMT_FLAW_LFS_POINTER;
    return pfmt_error_pass_on(error, status, problem);
}

static pfmt_status list_tree(signature_checker *self)
{
    const pfmt_file_check *wanted = self->wanted;
    pfmt_error *error = &wanted->checker->error;
    pfmt_git_changes all = {0};
    pfmt_status status = pfmt_git_compare_trees(&all, &wanted->checker->repo, NULL, wanted->tree);
    for (size_t index = 0; status == PFMT_OK && index < all.count; index++)
        if (!pfmt_git_rules_ignore(wanted->rules, all.items[index].path))
            status = pfmt_listing_add(&self->audit->listing, all.items[index].path, error);
    pfmt_git_changes_release(&all);
    PFMT_TRY(status);
    PFMT_TRY(pfmt_audit_add_place(self->audit, (pfmt_audit_place){"", open_file, self}, error));
    return pfmt_audit_expect_signatures(self->audit, "", 0, error);
}

static bool is_affected(const signature_checker *self, const char *bundle)
{
    for (size_t index = 0; index < self->changes->count; index++) {
        const char *path = self->changes->items[index].path;
        if (pfmt_bundle_depends_on(self->audit, bundle, path) &&
            !pfmt_git_rules_ignore(self->wanted->rules, path))
            return true;
    }
    return false;
}

/* The file may have an entry already, as a model under a signature's name would. */
static pfmt_status check_bundle(signature_checker *self, size_t index)
{
    pfmt_checker *checker = self->wanted->checker;
    pfmt_entry *file;
    self->lacks_lfs = false;
    PFMT_TRY(
        pfmt_entry_from_audit(&file, checker->report, self->audit, index, NULL, &checker->error));
    if (!self->lacks_lfs)
        pfmt_git_add_hints(file, self->wanted, self->audit);
    const pfmt_entry *earlier = pfmt_entry_set_find(self->wanted->files, file->info.path);
    const bool is_left_to_ci = checker->skips_absent_lfs && self->lacks_lfs &&
                               file->info.verdict == PFMT_VERDICT_NOT_CHECKED;
    checker->skipped_count += is_left_to_ci;
    if (!is_left_to_ci &&
        file->info.verdict > (earlier ? earlier->info.verdict : PFMT_VERDICT_SKIPPED))
        return pfmt_entry_set_put(self->wanted->files, file, &checker->error);
    pfmt_entry_discard(file);
    return PFMT_OK;
}

static bool changes_required_file(const signature_checker *self)
{
    for (size_t index = 0; index < self->changes->count; index++)
        if (pfmt_publishers_require(&self->audit->publishers, self->changes->items[index].path))
            return true;
    return false;
}

static pfmt_status check_all(signature_checker *self)
{
    pfmt_checker *checker = self->wanted->checker;
    const pfmt_bundle_options signature = {sizeof signature,
                                           .trusted_root = checker->options.trusted_root};
    const pfmt_audit_options options = {sizeof options, self->wanted->rules->policy,
                                        .signature = &signature};
    const char *path;
    PFMT_TRY(pfmt_audit_new(&self->audit, &options, &checker->job.runtime, &checker->error));
    pfmt_publishers_leave_disk(&self->audit->publishers);
    /* Listing the tree of each earlier commit would make a long history slow. */
    if (self->wanted->tip && !changes_required_file(self))
        return PFMT_OK;
    PFMT_TRY(list_tree(self));
    for (size_t index = 0; (path = pfmt_audit_path(self->audit, index)); index++)
        if ((pfmt_is_bundle_name(path) || pfmt_name_map_has(&self->audit->bundles.seen, path)) &&
            pfmt_report_takes(checker->report, path) && is_affected(self, path))
            PFMT_TRY(check_bundle(self, index));
    return PFMT_OK;
}

pfmt_status pfmt_check_signatures(const pfmt_file_check *wanted, const pfmt_git_changes *changes)
{
    signature_checker self = {wanted, changes};
    if (changes->count == 0 || json_array_size(wanted->rules->policy->publishers) == 0)
        return PFMT_OK;
    const pfmt_status status = check_all(&self);
    pfmt_audit_free(self.audit);
    return status;
}
