#include "review/report/from_verify.h"

#include "core/container/disk_shelf.h"
#include "review/audit/listing.h"
#include "review/report/report.h"

typedef struct {
    pfmt_report *report;
    pfmt_open_options options;
    pfmt_error *error;
} verifier;

static void add_failure(pfmt_entry *entry, const pfmt_error *failure)
{
    entry->info.error = pfmt_report_keep_items(entry->report, failure, 1, sizeof *failure);
    pfmt_entry_add_message(entry, pfmt_rule_number_for(failure), pfmt_error_next_step(failure),
                           "%s", failure->message);
}

pfmt_status pfmt_report_verify_with(pfmt_report *report, const char *name, pfmt_reader_opener *open,
                                    void *context, pfmt_error *error)
{
    pfmt_entry *entry;
    pfmt_reader *reader;
    pfmt_error failure;
    if (!pfmt_report_share_out(report, name))
        return PFMT_OK;
    PFMT_TRY(pfmt_entry_start(&entry, report, name, PFMT_VERDICT_CLEAN, error));
    entry->clean_name = "intact";
    pfmt_status status = open(&reader, context, name, &failure);
    if (status == PFMT_OK) {
        status = pfmt_reader_verify(reader, &failure);
        pfmt_entry_describe_reader(entry, reader);
    }
    if (status != PFMT_OK)
        add_failure(entry, &failure);
    else if (pfmt_reader_damage(reader).found)
        pfmt_entry_add_message(entry, PFMT_RULE_DAMAGED, NULL, "it is damaged (%s)",
                               pfmt_describe_damage(pfmt_reader_damage(reader)).text);
    entry->info.reader = reader;
    const pfmt_status finished = pfmt_entry_finish(entry, error);
    entry->info.reader = NULL;
    pfmt_reader_free(reader);
    return status == PFMT_ERR_CANCELLED ? pfmt_error_pass_on(error, status, &failure) : finished;
}

static pfmt_status open_path(pfmt_reader **out, void *context, const char *path, pfmt_error *error)
{
    verifier *self = context;
    self->options.place = path;
    return pfmt_reader_open_with(out, &self->options, error);
}

static pfmt_status verify_file(verifier *self, const char *path)
{
    return pfmt_report_verify_with(self->report, path, open_path, self, self->error);
}

/* A folder with no .pdm below it, or one that cannot be listed, fails as a file would. */
static pfmt_status verify_folder(verifier *self, pfmt_listing *listing, const char *folder)
{
    pfmt_job job;
    size_t count = 0;
    PFMT_TRY(pfmt_job_init(&job, self->options.runtime, self->error));
    PFMT_TRY(pfmt_listing_walk(listing, folder, &job, self->error));
    for (size_t index = 0; index < listing->count; index++) {
        const char *path = listing->files[index].path;
        if (!pfmt_ends_with(path, ".pdm") && !pfmt_ends_with(path, PFMT_SEAL_SUFFIX) &&
            !pfmt_is_folder(path))
            continue;
        count++;
        PFMT_TRY(verify_file(self, path));
    }
    return count > 0 ? PFMT_OK : verify_file(self, folder);
}

pfmt_status pfmt_report_verify_path(pfmt_report *report, const pfmt_open_options *options,
                                    pfmt_error *error)
{
    const char *path = options->place;
    verifier self = {report, *options, error};
    pfmt_listing listing = {0};
    const pfmt_status status = pfmt_is_folder(path) && !pfmt_path_is_sealed(path)
                                   ? verify_folder(&self, &listing, path)
                                   : verify_file(&self, path);
    pfmt_listing_release(&listing);
    return status;
}
