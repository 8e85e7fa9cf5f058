#include "review/report/from_verify.h"

#include "core/container/disk_shelf.h"
#include "core/container/payload.h"
#include "core/container/seals.h"
#include "review/audit/listing.h"
#include "review/report/report.h"

#include <unistd.h>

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

/* An added file refuses a sealed folder, but the user wants to hear of the changed ones too. */
static pfmt_status verify_all(pfmt_reader *reader, pfmt_error *failure)
{
    if (!pfmt_seal_is_refused_for_strays(reader))
        return pfmt_reader_verify(reader, failure);
    const pfmt_status status = pfmt_payload_verify(pfmt_untrusted(reader), failure);
    if (status != PFMT_OK && status != PFMT_ERR_UNREPAIRABLE && status != PFMT_ERR_TAMPERED)
        return status;
    const pfmt_error *added = pfmt_reader_model(reader)->refusal;
    const pfmt_damage damage = pfmt_reader_damage(reader);
    return pfmt_fail_in(failure, PFMT_ERR_TAMPERED, pfmt_reader_path(reader), added->hint, "%s%s%s",
                        damage.files, damage.file_count ? "; " : "", added->message);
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
        status = verify_all(reader, &failure);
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

/* Whether `pfmt_path_open` of the subject leads to this seal. */
static bool is_subject_of(const char *subject, const char *seal)
{
    return pfmt_path_is_sealed(subject) &&
           (pfmt_is_folder_seal_name(seal) ||
            (!pfmt_is_folder(subject) && !pfmt_is_seal_name(subject)));
}

/* Another program's *.seal has no file beside it, and does not start as a seal does. */
static bool is_foreign(const char *subject, const char *seal)
{
    pfmt_input input;
    bool is_seal = true;
    if (access(subject, F_OK) != 0 && pfmt_input_open(&input, seal, NULL) == PFMT_OK) {
        is_seal = pfmt_starts_like_seal(&is_seal, &input, NULL) != PFMT_OK || is_seal;
        pfmt_input_close(&input);
    }
    return !is_seal;
}

/* Names the result by the folder or the file that is sealed. */
static pfmt_status verify_seal(size_t *count, verifier *self, const char *seal)
{
    const char *ending = pfmt_is_folder_seal_name(seal) ? "/" PFMT_FOLDER_SEAL : PFMT_SEAL_SUFFIX;
    char *subject = strndup(seal, strlen(seal) - strlen(ending));
    pfmt_status status = subject ? PFMT_OK : pfmt_fail_memory(self->error);
    if (subject && !is_foreign(subject, seal)) {
        ++*count;
        status = verify_file(self, is_subject_of(subject, seal) ? subject : seal);
    }
    free(subject);
    return status;
}

/* A folder with no .pdm or seal below it, or one that cannot be listed, fails as a file would. */
static pfmt_status verify_folder(verifier *self, pfmt_listing *listing, const char *folder)
{
    pfmt_job job;
    size_t count = 0;
    PFMT_TRY(pfmt_job_init(&job, self->options.runtime, self->error));
    PFMT_TRY(pfmt_listing_walk(listing, folder, &job, self->error));
    for (size_t index = 0; index < listing->count; index++) {
        const char *path = listing->files[index].path;
        if (pfmt_is_seal_name(path))
            PFMT_TRY(verify_seal(&count, self, path));
        if (pfmt_is_seal_name(path) || (!pfmt_ends_with(path, ".pdm") && !pfmt_is_folder(path)))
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
