/* Listing the models in a place, from the signed metadata at the two ends of each. */
#include "core/container/disk_shelf.h"
#include "core/container/seals.h"
#include "core/container/successor.h"
#include "remote/input.h"
#include "remote/shelf.h"
#include "remote/table.h"
#include "review/audit/listing.h"

#include <pfmt/describe.h>
#include <pfmt/promote.h>

#include <limits.h>
#include <unistd.h>

/* It is a path unless it has a tag or a file. */
typedef struct {
    pfmt_catalog_entry entry;
    const pfmt_remote_tag *tag;
    const pfmt_remote_file *file;
    bool is_guess; /* it is left out if it turns out to be no .pdm */
} row;

struct pfmt_catalog {
    row *rows;
    size_t count;
    pfmt_lock lock; /* guards the two below */
    pfmt_arena arena;
    bool is_short_of_memory;
};

typedef struct {
    pfmt_catalog *catalog;
    const pfmt_policy *policy;
    pfmt_job job;
    pfmt_remote *remote; /* NULL for a path */
    pfmt_remote_tags tags;
} lister;

/* Any thread can keep a copy in the catalog. NULL stays NULL. */
static void *keep_bytes(pfmt_catalog *catalog, const void *bytes, size_t size)
{
    if (!bytes)
        return NULL;
    pfmt_lock_take(&catalog->lock);
    void *copy = pfmt_arena_allocate(&catalog->arena, size, 1);
    catalog->is_short_of_memory |= !copy;
    pfmt_lock_give(&catalog->lock);
    return copy ? memcpy(copy, bytes, size) : NULL;
}

static const char *keep(const lister *self, const char *text)
{
    return keep_bytes(self->catalog, text, text ? strlen(text) + 1 : 0);
}

static pfmt_status add_row(lister *self, const char *reference, row added, pfmt_error *error)
{
    row *last = reference ? PFMT_APPEND(self->catalog->rows, self->catalog->count) : NULL;
    if (!last)
        return pfmt_fail_memory(error);
    *last = added;
    last->entry.reference = keep(self, reference);
    return last->entry.reference ? PFMT_OK : pfmt_fail_memory(error);
}

/* A push can store a model under any key, such as "detector/v1.2". */
static bool lacks_extension(const char *path)
{
    const char *dot = strrchr((const char *)pfmt_path_name(path).data, '.');
    return !dot || (dot[1] >= '0' && dot[1] <= '9');
}

static pfmt_status add_files(lister *self)
{
    pfmt_remote *remote = self->remote;
    const pfmt_remote_file *seal = NULL;
    PFMT_TRY(remote->transport->list(remote));
    if (remote->named)
        PFMT_TRY(pfmt_remote_find_seal(&seal, remote));
    if (seal)
        return add_row(self, remote->shown, (row){.file = seal}, &remote->error);
    for (const pfmt_remote_file *file = remote->files;
         file < PFMT_END_OF(remote->files, remote->file_count); file++) {
        const bool is_model = remote->named ? strcmp(file->name, remote->named) == 0
                                            : pfmt_ends_with(file->name, ".pdm");
        if (!remote->named && pfmt_remote_is_seal(remote, file))
            PFMT_TRY(add_row(self, pfmt_remote_model_name(remote, file), (row){.file = file},
                             &remote->error));
        else if (is_model ||
                 (!remote->named && remote->transport->put && lacks_extension(file->name)))
            PFMT_TRY(add_row(self, pfmt_remote_name_of(remote, file),
                             (row){.file = file, .is_guess = !is_model}, &remote->error));
    }
    return PFMT_OK;
}

/* The referrers' fallback and cosign name their tags after the digest that they are about. */
static bool is_about_another(const char *tag)
{
    return tag && pfmt_starts_with(tag, "sha256-") &&
           strspn(tag + strlen("sha256-"), "0123456789abcdef") == 64;
}

static pfmt_status add_tags(lister *self)
{
    pfmt_remote *remote = self->remote;
    PFMT_TRY(remote->transport->list_tags(&self->tags, remote));
    for (const pfmt_remote_tag *tag = self->tags.items;
         tag < PFMT_END_OF(self->tags.items, self->tags.count); tag++)
        if (!is_about_another(tag->name))
            PFMT_TRY(add_row(self, tag->reference, (row){.tag = tag}, &remote->error));
    return PFMT_OK;
}

static pfmt_status add_reference(lister *self, const char *reference,
                                 const pfmt_remote_options *options, pfmt_error *error)
{
    PFMT_TRY(pfmt_remote_new(&self->remote, reference, options, &self->job.runtime, error));
    self->remote->may_be_empty = true;
    return pfmt_remote_pass_on(
        self->remote, self->remote->transport->list_tags ? add_tags(self) : add_files(self), error);
}

/* Another program's *.seal has no file beside it. */
static pfmt_status add_sealed(lister *self, const char *seal, pfmt_error *error)
{
    char *subject = pfmt_is_folder_seal_name(seal)
                        ? pfmt_path_parent(seal)
                        : strndup(seal, strlen(seal) - strlen(PFMT_SEAL_SUFFIX));
    const pfmt_status status =
        !subject || (access(subject, F_OK) == 0 && pfmt_path_is_sealed(subject))
            ? add_row(self, subject, (row){0}, error)
            : PFMT_OK;
    free(subject);
    return status;
}

static pfmt_status add_folder(lister *self, const char *folder, pfmt_error *error)
{
    pfmt_listing listing = {0};
    pfmt_status status = pfmt_listing_walk(&listing, folder, &self->job, error);
    for (size_t index = 0; status == PFMT_OK && index < listing.count; index++) {
        const char *path = listing.files[index].path;
        if (pfmt_ends_with(path, ".pdm") || pfmt_is_folder(path))
            status = add_row(self, path, (row){0}, error);
        else if (pfmt_is_seal_name(path))
            status = add_sealed(self, path, error);
    }
    pfmt_listing_release(&listing);
    return status;
}

static pfmt_status add_place(lister *self, const char *place, const pfmt_remote_options *options,
                             pfmt_error *error)
{
    char text[PATH_MAX + 16];
    if (pfmt_is_remote(place, NULL))
        return add_reference(self, place, options, error);
    /* A shell's habit puts a slash after the name of a repository. */
    snprintf(text, sizeof text, "%.*s", (int)strlen(place) - pfmt_ends_with(place, "/"), place);
    if (pfmt_names_repository(text))
        return add_reference(self, text, options, error);
    if (access(place, F_OK) != 0)
        return pfmt_fail_in(error, PFMT_ERR_IO, place,
                            "name a folder, HOST/NAME, oci:FOLDER, s3://BUCKET or hf://ORG/NAME",
                            "there is no such file or folder");
    if (pfmt_is_layout_folder(place)) {
        snprintf(text, sizeof text, "oci:%s", place);
        return add_reference(self, text, options, error);
    }
    return pfmt_is_folder(place) ? add_folder(self, place, error)
                                 : add_row(self, place, (row){0}, error);
}

static size_t count_approvals(const pfmt_attestation *items, size_t count)
{
    size_t found = 0;
    for (size_t index = 0; index < count; index++) {
        bool is_new = items[index].counts;
        for (size_t earlier = 0; is_new && earlier < index; earlier++)
            is_new = !items[earlier].counts || strcmp(items[earlier].type, items[index].type) ||
                     strcmp(items[earlier].key_id, items[index].key_id);
        found += is_new;
    }
    return found;
}

static pfmt_status describe(const lister *self, row *filled, pfmt_reader *reader, pfmt_error *error)
{
    pfmt_catalog_entry *entry = &filled->entry;
    const pfmt_model_info *model = pfmt_reader_model(reader);
    const pfmt_signer_rules *signer =
        pfmt_policy_find(self->policy, &pfmt_reader_envelope(reader)->signer);
    char *description;
    PFMT_TRY(pfmt_describe_reader(&description, reader, error));
    entry->description = keep(self, description);
    free(description);
    entry->name = keep(self, model->name);
    entry->id = keep(self, model->id);
    entry->key_id = keep(self, model->key_id);
    entry->signer_name = signer ? keep(self, signer->name) : NULL;
    entry->release = model->release;
    entry->expires = model->expires;
    entry->size = model->size;

    const pfmt_attestation *items;
    const pfmt_status status =
        pfmt_reader_attestations(&items, &entry->attestation_count, reader, error);
    entry->has_attestations = status == PFMT_OK;
    entry->approval_count = count_approvals(items, entry->attestation_count);
    return status == PFMT_ERR_MEMORY || status == PFMT_ERR_CANCELLED
               ? status
               : pfmt_reader_check_trust(reader, error);
}

/* Takes over the input. The reader gets no callbacks, since several readers work at once. */
static pfmt_status judge(const lister *self, row *filled, pfmt_input *input, pfmt_error *error)
{
    const pfmt_runtime quiet = {sizeof quiet, 1, .stop = self->job.runtime.stop};
    const pfmt_open_options options = {.policy = self->policy, &quiet, .inspect = true};
    pfmt_reader *reader;
    PFMT_TRY(pfmt_reader_take(&reader, input, 1, &options, error));
    const pfmt_status status = describe(self, filled, reader, error);
    pfmt_reader_free(reader);
    return status;
}

static pfmt_status read_remote(const lister *self, row *filled, pfmt_remote *remote,
                               pfmt_error *error)
{
    const pfmt_remote_file *file = filled->file;
    if (filled->tag) {
        const pfmt_status status = remote->transport->list(remote);
        if (*remote->manifest_digest.text)
            filled->entry.digest = keep(self, remote->manifest_digest.text);
        PFMT_TRY(pfmt_error_pass_on(error, status, &remote->error));
        PFMT_TRY(
            pfmt_error_pass_on(error, pfmt_remote_choose_model(&file, remote), &remote->error));
    }
    pfmt_input input;
    PFMT_TRY(pfmt_remote_input_open(
        &input, remote, file,
        (pfmt_remote_input_options){PFMT_READ_ENDS, filled->entry.reference, .joins_seal = true},
        error));
    /* A reader would search megabytes of any other file for metadata that has moved. */
    if (pfmt_any_pdm(false).check(NULL, &input, NULL) == PFMT_OK)
        return judge(self, filled, &input, error);
    pfmt_input_close(&input);
    return pfmt_fail_hint(error, PFMT_ERR_UNKNOWN_FORMAT,
                          "if it should be one, `pfmt verify` looks further",
                          "it neither starts nor ends as a .pdm does");
}

static pfmt_status read_row(const lister *self, row *filled, pfmt_error *error)
{
    if (!self->remote) {
        pfmt_input input;
        const char *path = filled->entry.reference;
        PFMT_TRY(pfmt_path_is_sealed(path) ? pfmt_path_open(&input, path, false, error)
                                           : pfmt_input_open(&input, path, error));
        return judge(self, filled, &input, error);
    }
    if (self->remote->named)
        return read_remote(self, filled, self->remote, error);
    pfmt_remote view;
    pfmt_remote_view_open(&view, self->remote, filled->tag);
    const pfmt_status status = read_remote(self, filled, &view, error);
    pfmt_remote_view_close(&view);
    return status;
}

static pfmt_status fill_row(void *context, size_t index, void *scratch, pfmt_error *error)
{
    (void)scratch;
    lister *self = context;
    row *filled = &self->catalog->rows[index];
    pfmt_error cause = {0};
    const pfmt_status status = read_row(self, filled, &cause);
    if (status == PFMT_ERR_MEMORY || status == PFMT_ERR_CANCELLED)
        return pfmt_error_pass_on(error, status, &cause);
    filled->entry.verdict = status == PFMT_OK ? "accepted" : pfmt_status_name(status);
    if (status != PFMT_OK) {
        snprintf(cause.file, sizeof cause.file, "%s", filled->entry.reference);
        filled->entry.error = keep_bytes(self->catalog, &cause, sizeof cause);
    }
    return pfmt_job_advance(self->remote ? self->remote->job : &self->job, 0, error);
}

static int compare_rows(const void *left, const void *right)
{
    return strverscmp(((const row *)left)->entry.reference, ((const row *)right)->entry.reference);
}

static void drop_wrong_guesses(pfmt_catalog *catalog)
{
    size_t kept = 0;
    for (row *each = catalog->rows; each < PFMT_END_OF(catalog->rows, catalog->count); each++)
        if (!each->is_guess || each->entry.id ||
            (each->entry.error && each->entry.error->status == PFMT_ERR_IO))
            catalog->rows[kept++] = *each;
    catalog->count = kept;
}

static pfmt_status fill(lister *self, const char *place, const pfmt_remote_options *options,
                        const pfmt_runtime *runtime, pfmt_error *error)
{
    pfmt_catalog *catalog = self->catalog;
    PFMT_TRY(pfmt_job_init(&self->job, runtime, error));
    PFMT_TRY(add_place(self, place, options, error));
    if (catalog->count == 0)
        return PFMT_OK;
    qsort(catalog->rows, catalog->count, sizeof *catalog->rows, compare_rows);
    PFMT_TRY(self->remote ? pfmt_remote_run(self->remote, fill_row, self, catalog->count, error)
                          : pfmt_job_run(&self->job, fill_row, self, catalog->count, 0, error));
    if (catalog->is_short_of_memory)
        return pfmt_fail_memory(error);
    /* With nothing else to list, as for a mistyped tag, that failure is the result. */
    const pfmt_error *first = catalog->rows->entry.error;
    if (catalog->count == 1 && first && first->status == PFMT_ERR_IO)
        return pfmt_error_pass_on(error, PFMT_ERR_IO, first);
    drop_wrong_guesses(catalog);
    return PFMT_OK;
}

pfmt_status pfmt_catalog_read(pfmt_catalog **out, const char *place, const pfmt_policy *policy,
                              const pfmt_remote_options *options, const pfmt_runtime *runtime,
                              pfmt_error *error)
{
    lister self = {calloc(1, sizeof **out), policy};
    const pfmt_status status =
        self.catalog ? fill(&self, place, options, runtime, error) : pfmt_fail_memory(error);
    free(self.tags.items);
    pfmt_remote_free(self.remote);
    *out = status == PFMT_OK ? self.catalog : NULL;
    if (status != PFMT_OK)
        pfmt_catalog_free(self.catalog);
    return status;
}

const pfmt_catalog_entry *pfmt_catalog_entry_at(const pfmt_catalog *catalog, size_t index)
{
    return index < catalog->count ? &catalog->rows[index].entry : NULL;
}

void pfmt_catalog_free(pfmt_catalog *catalog)
{
    if (!catalog)
        return;
    pfmt_arena_release(&catalog->arena);
    free(catalog->rows);
    free(catalog);
}
