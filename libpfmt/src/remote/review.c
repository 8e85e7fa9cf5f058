/* Verifying and auditing the files that a reference names. */
#include "core/container/reader.h"
#include "remote/attestations.h"
#include "remote/download.h"
#include "remote/input.h"
#include "remote/sealed.h"
#include "remote/shelf.h"
#include "remote/table.h"
#include "review/audit/audit.h"
#include "review/audit/signed_files.h"
#include "review/report/from_verify.h"
#include "review/report/report.h"

typedef struct {
    pfmt_remote *remote;
    const pfmt_remote_file *file; /* NULL if there is only `failure` to report */
    const pfmt_open_options *options;
    pfmt_error failure;
} remote_pdm;

static pfmt_status open_pdm(pfmt_reader **out, void *context, const char *name, pfmt_error *error)
{
    const remote_pdm *self = context;
    pfmt_input input;
    *out = NULL;
    if (!self->file)
        return pfmt_error_pass_on(error, self->failure.status, &self->failure);
    self->remote->job = &self->remote->own_job; /* the previous file's reader is gone */
    PFMT_TRY(pfmt_remote_input_open(&input, self->remote, self->file,
                                    (pfmt_remote_input_options){PFMT_READ_ONCE, name,
                                                                .policy = self->options->policy,
                                                                .joins_seal = true},
                                    error));
    PFMT_TRY(pfmt_reader_take(out, &input, 1, self->options, error));
    self->remote->job = pfmt_reader_job(*out);
    const pfmt_shelf *shelf = pfmt_shelf_of(pfmt_reader_input(*out));
    if (shelf && !shelf->subject && !shelf->list)
        pfmt_remote_tell_unlisted(self->remote);
    return PFMT_OK;
}

static pfmt_status verify_listed(pfmt_report *report, remote_pdm *self, pfmt_error *error)
{
    pfmt_remote *remote = self->remote;
    if (remote->named) {
        if (pfmt_remote_pass_on(remote, pfmt_remote_choose_model(&self->file, remote),
                                &self->failure) == PFMT_ERR_CANCELLED)
            return pfmt_error_pass_on(error, PFMT_ERR_CANCELLED, &self->failure);
        return pfmt_report_verify_with(report, remote->shown, open_pdm, self, error);
    }
    for (size_t index = 0; index < remote->file_count; index++) {
        const pfmt_remote_file *file = &remote->files[index];
        if (!pfmt_ends_with(file->name, ".pdm") && !pfmt_remote_is_seal(remote, file))
            continue;
        self->file = file;
        const char *name = pfmt_remote_model_name(remote, file);
        PFMT_TRY(name ? pfmt_report_verify_with(report, name, open_pdm, self, error)
                      : pfmt_fail_memory(error));
    }
    if (self->file)
        return PFMT_OK;
    pfmt_error_set(&self->failure, PFMT_ERR_USAGE, "check the reference",
                   "there is no .pdm or seal below it");
    pfmt_error_locate(&self->failure, PFMT_ERR_USAGE, remote->shown);
    return pfmt_report_verify_with(report, remote->shown, open_pdm, self, error);
}

pfmt_status pfmt_report_add_verification(pfmt_report *report, const pfmt_open_options *file,
                                         pfmt_error *error)
{
    pfmt_open_options options;
    remote_pdm self = {.options = &options};
    PFMT_TRY(pfmt_options_copy(&options, sizeof options, file, error));
    if (!options.place)
        return pfmt_fail(error, PFMT_ERR_USAGE, "name a place to verify");
    if (!options.remote || !pfmt_is_remote(options.place, options.remote))
        return pfmt_report_verify_path(report, &options, error);
    PFMT_TRY(pfmt_remote_new(&self.remote, options.place, options.remote, options.runtime, error));
    pfmt_status status =
        pfmt_remote_pass_on(self.remote, self.remote->transport->list(self.remote), &self.failure);
    /* Every shard fails if the place cannot be listed, and not only the one that its name falls to.
     */
    if (status != PFMT_OK && (status == PFMT_ERR_CANCELLED || report->options.shard_count > 0))
        pfmt_error_pass_on(error, status, &self.failure);
    else if (status != PFMT_OK)
        status = pfmt_report_verify_with(report, self.remote->shown, open_pdm, &self, error);
    else
        status = verify_listed(report, &self, error);
    pfmt_remote_free(self.remote);
    return status;
}

/* A file with a digest is downloaded whole, so that it can be checked. Others are read in ranges.
 */
static pfmt_status open_audited(pfmt_input *input, void *context, const char *path,
                                pfmt_error *error)
{
    pfmt_download *download = context;
    pfmt_remote *remote = download->remote;
    const pfmt_remote_file *file;
    const char *local;
    PFMT_TRY(pfmt_remote_look_up(
        &file, remote, remote->base ? path + strlen(remote->base) : remote->named, error));
    if (!file || (!remote->base && strcmp(path, remote->shown) != 0))
        return PFMT_OK;
    if (!remote->transport->has_file_digests)
        return pfmt_remote_input_open(input, remote, file,
                                      (pfmt_remote_input_options){PFMT_READ_OFTEN, path}, error);
    PFMT_TRY(pfmt_download_file(&local, download, file, error));
    bool is_pdm;
    PFMT_TRY(pfmt_path_holds_pdm(&is_pdm, local, error));
    if (is_pdm) /* its attestations lie at its place, and not beside the download */
        return pfmt_remote_input_open(
            input, remote, file, (pfmt_remote_input_options){.name = path, .downloaded = local},
            error);
    PFMT_TRY(pfmt_input_open(input, local, error));
    free(input->path);
    input->path = strdup(path);
    return input->path ? PFMT_OK : pfmt_fail_memory(error);
}

static void release_download(void *download)
{
    pfmt_download_free(download);
}

pfmt_status pfmt_audit_add(pfmt_audit *audit, const char *place, const pfmt_remote_options *options,
                           pfmt_error *error)
{
    pfmt_download *download;
    if (!options || !pfmt_is_remote(place, options))
        return pfmt_audit_add_path(audit, place, error);
    PFMT_TRY(pfmt_download_start(&download, place, options, &audit->job.runtime, error));
    pfmt_remote *remote = download->remote;
    const char *prefix = remote->base ? remote->base : remote->shown;
    const size_t first = audit->listing.count;
    remote->job = &audit->job;
    PFMT_TRY(pfmt_audit_add_place(
        audit, (pfmt_audit_place){prefix, open_audited, download, release_download, !remote->named},
        error));
    PFMT_TRY(
        pfmt_publishers_add_alias(&audit->publishers, remote->origin, remote->origin_alias, error));
    for (const pfmt_remote_file *file = remote->files;
         file < PFMT_END_OF(remote->files, remote->file_count); file++) {
        const char *name = pfmt_remote_name_of(remote, file);
        if (!name)
            return pfmt_fail_memory(error);
        if (!remote->named)
            PFMT_TRY(pfmt_listing_add(&audit->listing, name, error));
        else if (strcmp(file->name, remote->named) == 0)
            PFMT_TRY(pfmt_audit_add_file(audit, name, error));
    }
    const pfmt_remote_file *seal = NULL;
    if (remote->named && remote->base)
        PFMT_TRY(pfmt_remote_pass_on(remote, pfmt_remote_find_seal(&seal, remote), error));
    if (seal && strcmp(seal->name, remote->named) != 0) {
        const char *name = pfmt_remote_name_of(remote, seal);
        PFMT_TRY(name ? pfmt_listing_add(&audit->listing, name, error) : pfmt_fail_memory(error));
    }
    const pfmt_remote_file *named = remote->named ? pfmt_remote_find(remote, remote->named) : NULL;
    const char *root = named ? pfmt_remote_name_of(remote, named) : prefix;
    return root ? pfmt_audit_expect_signatures(audit, root, first, error) : pfmt_fail_memory(error);
}
