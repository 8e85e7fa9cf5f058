#include "publish/writer/source_signer.h"

#include "attest/coverage.h"
#include "core/base/path.h"
#include "model/formats/base/name_pattern.h"

#include <errno.h>
#include <limits.h>
#include <stdio.h>
#include <unistd.h>

#define NAME_SIZE (3 * (size_t)PATH_MAX)

/* Names are relative to `folder`, which is where the tree's files lie on disk. */
typedef struct {
    const pfmt_tree *tree;
    const char *origin;
    char folder[PATH_MAX];
    const char *target; /* the source's name if it is a single file, or else NULL */
    char bundle[NAME_SIZE];
    char mismatch[512]; /* the first one */
    pfmt_publishers publishers;
    pfmt_coverage found;
} source_check;

/* An archive's members are covered by the signature of the archive. */
static const pfmt_tree_entry *file_on_disk(const source_check *self, size_t index)
{
    return index < self->tree->file_count && !self->tree->files[index].place.input
               ? &self->tree->files[index]
               : NULL;
}

static const char *name_at(void *self, size_t index)
{
    return file_on_disk(self, index) ? file_on_disk(self, index)->name : NULL;
}

/* A file of the tree is opened through it, so that it cannot be another by the time that it is
 * stored. */
static pfmt_status open_file(pfmt_input *input, void *context, const char *name, pfmt_error *error)
{
    const source_check *self = context;
    const pfmt_tree_entry *file = pfmt_tree_find(self->tree, name);
    char path[NAME_SIZE];
    if (file && !file->place.input)
        return pfmt_tree_open(input, file, error);
    snprintf(path, sizeof path, "%s%s", self->folder, name);
    return access(path, F_OK) != 0 && errno == ENOENT
               ? pfmt_fail_flaw(error, PFMT_FLAW_MISSING_FILE, "", "\"%.200s\" is missing", name)
               : pfmt_input_open(input, path, error);
}

static void keep_mismatch(void *context, const char *message)
{
    source_check *self = context;
    if (!*self->mismatch)
        snprintf(self->mismatch, sizeof self->mismatch, "%s", message);
}

static void locate_source(source_check *self, const char *source)
{
    const pfmt_tree_entry *first = file_on_disk(self, 0);
    struct stat state;
    if (stat(source, &state) == 0 && !S_ISDIR(state.st_mode)) {
        self->target = (const char *)pfmt_path_name(source).data;
        snprintf(self->folder, sizeof self->folder, "%.*s", (int)(self->target - source), source);
    } else if (first && pfmt_ends_with(first->path, first->name)) {
        /* In Hugging Face's cache, the files lie in a snapshot below the source. */
        snprintf(self->folder, sizeof self->folder, "%.*s",
                 (int)(strlen(first->path) - strlen(first->name)), first->path);
    } else {
        snprintf(self->folder, sizeof self->folder, "%s/", source);
    }
}

static bool has_bundle(source_check *self, const char *stem, const char *const *names)
{
    for (; *names; names++)
        if (snprintf(self->bundle, sizeof self->bundle, "%s%s%s", self->folder, stem, *names) > 0 &&
            access(self->bundle, F_OK) == 0)
            return true;
    return false;
}

static bool find_bundle(source_check *self)
{
    const char *given = self->publishers.options.bundle;
    if (given)
        return snprintf(self->bundle, sizeof self->bundle, "%s", given) > 0;
    return (self->target && has_bundle(self, self->target, pfmt_bundle_endings)) ||
           has_bundle(self, "", pfmt_folder_bundle_names);
}

/* Names a file as a policy's patterns see it. Returns NULL past the last. */
static const char *place_at(char place[static NAME_SIZE], source_check *self, size_t index)
{
    const char *name = index == 0 && self->target ? self->target : name_at(self, index);
    if (name && self->origin)
        snprintf(place, NAME_SIZE, "%s%s%s", self->origin, self->target ? "" : "/",
                 self->target ? "" : name);
    else if (name)
        snprintf(place, NAME_SIZE, "%s%s", self->folder, name);
    return name ? place : NULL;
}

/* An audit lets a README lie beside a signed file, but a .pdm would then claim it as the
 * publisher's. */
static void check_all_covered(source_check *self)
{
    const pfmt_tree_entry *file;
    for (size_t index = 0; !*self->mismatch && (file = file_on_disk(self, index)); index++)
        if (!pfmt_name_map_has(&self->found.covered, file->name) && file->state.st_size > 0 &&
            !PFMT_NAME_IS(file->name, "._*", ".DS_Store") &&
            !pfmt_is_same_file(self->bundle, &file->state) &&
            !pfmt_statement_ignores(&self->found.statement, &self->publishers.options, file->name))
            snprintf(self->mismatch, sizeof self->mismatch,
                     "\"%.300s\" is not among the files that were signed", file->name);
}

static pfmt_status verify(source_check *self, const char *required, pfmt_job *job,
                          pfmt_error *error)
{
    const size_t length = strlen(self->folder);
    const pfmt_signed_files files = {
        "",
        self->target,
        self->bundle + (strncmp(self->bundle, self->folder, length) == 0 ? length : 0),
        self,
        name_at,
        open_file,
        keep_mismatch};
    char place[NAME_SIZE];
    pfmt_input bundle;
    PFMT_TRY(pfmt_input_open(&bundle, self->bundle, error));
    const pfmt_status status =
        pfmt_coverage_check(&self->found, &bundle, &files, &self->publishers, required, job, error);
    pfmt_input_close(&bundle);
    PFMT_TRY(status);
    for (size_t index = 0; required && place_at(place, self, index); index++)
        if (!pfmt_publisher_is_required(&self->publishers, self->found.signer.publisher, place) &&
            pfmt_publishers_require(&self->publishers, place))
            PFMT_TRY(pfmt_bundle_find_signer(&self->found.signer, &self->found.bundle,
                                             &self->publishers, place, error));
    if (!self->found.signer.publisher)
        return pfmt_bundle_signer_fail_unlisted(&self->found.signer, error);
    check_all_covered(self);
    return *self->mismatch ? pfmt_fail_hint(error, PFMT_ERR_TAMPERED,
                                            "`pfmt audit` names every such file; --ignore-path "
                                            "passes over one that needs no signature",
                                            "%s", self->mismatch)
                           : PFMT_OK;
}

static pfmt_status record(source_check *self, pfmt_manifest_builder *builder, pfmt_job *job,
                          pfmt_error *error)
{
    const char *required = self->publishers.is_explicit ? self->folder : NULL;
    char place[NAME_SIZE];
    for (size_t index = 0; !required && place_at(place, self, index); index++)
        required = pfmt_publishers_require(&self->publishers, place) ? place : NULL;
    if (!find_bundle(self))
        return required
                   ? pfmt_fail_hint(
                         error, PFMT_ERR_UNTRUSTED,
                         "get its signature too, or name it with --bundle; if the signature lies "
                         "inside an archive, unpack that first",
                         "it must be signed by its publisher, but there is no signature beside it")
                   : PFMT_OK;
    const pfmt_status status =
        pfmt_error_about(error, verify(self, required, job, error), "the signature",
                         (const char *)pfmt_path_name(self->bundle).data);
    if (status == PFMT_ERR_ABSENT && !required && !self->publishers.options.bundle) {
        pfmt_job_notice(job, "no signer of the source is recorded: %s", error->message);
        return PFMT_OK;
    }
    PFMT_TRY(status);
    const pfmt_bundle_signer *signer = &self->found.signer;
    pfmt_model_info *model = &builder->manifest.model;
    const char *issuer = pfmt_arena_copy(&builder->arena, signer->names.issuer);
    model->source_method = signer->method;
    model->source_signer = pfmt_arena_copy(&builder->arena, signer->names.identity);
    model->source_issuer = *signer->names.issuer ? issuer : NULL;
    return model->source_signer && issuer ? PFMT_OK : pfmt_fail_memory(error);
}

pfmt_status pfmt_source_signer_record(pfmt_manifest_builder *builder, const char *source,
                                      const pfmt_tree *tree, pfmt_job *job, pfmt_error *error)
{
    source_check self = {tree, builder->options.origin};
    pfmt_error problem;
    pfmt_status status = pfmt_publishers_load(&self.publishers, builder->options.signature,
                                              builder->options.policy, &problem);
    if (status == PFMT_OK && self.origin)
        status = pfmt_publishers_add_alias(&self.publishers, self.origin,
                                           builder->options.origin_alias, &problem);
    if (status == PFMT_OK && (self.publishers.count > 0 || self.publishers.options.bundle)) {
        locate_source(&self, source);
        status = record(&self, builder, job, &problem);
    }
    pfmt_coverage_release(&self.found);
    pfmt_publishers_release(&self.publishers);
    return pfmt_error_pass_on(error, status, &problem);
}
