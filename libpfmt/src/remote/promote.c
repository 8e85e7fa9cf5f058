/*
 * Copying a model between any two places. That is a pull or a repair into a file, a push of a file,
 * or one after the other. Within one store, the push has the server make the copy instead.
 */
#include "core/container/disk_shelf.h"
#include "remote/download.h"
#include "remote/fetch.h"
#include "remote/input.h"
#include "remote/sealed.h"
#include "remote/shelf.h"
#include "unpack/sealed_source.h"

#include <pfmt/describe.h>
#include <pfmt/promote.h>

#include <unistd.h>

struct pfmt_promotion {
    pfmt_promotion_info info;
    pfmt_transfer from, to;       /* that of a path has no remote */
    const pfmt_remote_file *file; /* the source, if that is remote */
    const char *name;             /* for the copy, where the destination gives none */
    bool is_sealed;
    pfmt_remote_options options;
    pfmt_open_options opening;
    char *scratch; /* a private folder; or NULL */
    pfmt_arena arena;
};

/* A server chooses this name, so it must not make a hidden file, or one of another kind. */
static const char *name_copy(pfmt_arena *arena, const char *path)
{
    const char *name = (const char *)pfmt_path_name(path).data;
    name += strspn(name, ".");
    return pfmt_arena_format(arena, "%s%s", *name ? name : "model",
                             pfmt_ends_with(name, ".pdm") ? "" : ".pdm");
}

static pfmt_status open_source(pfmt_promotion *self, const char *source, pfmt_error *error)
{
    pfmt_transfer *from = &self->from;
    const pfmt_runtime *runtime = self->opening.runtime;
    if (pfmt_is_remote(source, NULL) || pfmt_names_repository(source)) {
        PFMT_TRY(pfmt_remote_open(&from->remote, source, &self->options, runtime, error));
        PFMT_TRY(pfmt_remote_pass_on(from->remote,
                                     pfmt_remote_choose_model(&self->file, from->remote), error));
    } else if (pfmt_is_folder(source) && !pfmt_path_is_sealed(source)) {
        return pfmt_fail_in(error, PFMT_ERR_USAGE, source,
                            "name one model; `pfmt ls` lists those in a folder or a layout",
                            "it is a folder");
    } else {
        PFMT_TRY(pfmt_reader_open(&from->reader, source, self->opening.policy, runtime, error));
    }
    self->info.source = from->remote ? from->remote->shown : pfmt_reader_path(from->reader);
    self->is_sealed = from->remote ? pfmt_remote_is_seal(from->remote, self->file)
                                   : pfmt_reader_model(from->reader)->sealed;
    self->name =
        self->is_sealed ? "" : name_copy(&self->arena, from->remote ? self->file->name : source);
    return self->name ? PFMT_OK : pfmt_fail_memory(error);
}

static pfmt_status fail_same(const char *place, pfmt_error *error)
{
    return pfmt_fail_in(error, PFMT_ERR_USAGE, place, "name another destination",
                        "it is both the source and the destination");
}

/* Writes the verified model and its attestations to `path`. */
static pfmt_status write_file(pfmt_promotion *self, const char *path, pfmt_error *error)
{
    pfmt_transfer *from = &self->from;
    from->needs_attestations = true;
    if (from->remote)
        return pfmt_remote_pass_on(from->remote,
                                   pfmt_transfer_pull(from, path, self->opening.policy), error);
    if (self->is_sealed && pfmt_is_sealed_source(from->reader, path))
        return fail_same(path, error);
    PFMT_TRY(pfmt_check_outside_seal(from->reader, path, error));
    if (self->is_sealed)
        return pfmt_sealed_deliver(from, NULL, path, &self->options, self->opening.policy, error);
    if (pfmt_is_same_file(path, &pfmt_reader_input(from->reader)->opened))
        return fail_same(path, error);
    const pfmt_repair_options options = {sizeof options, self->options.force};
    PFMT_TRY(pfmt_reader_repair(from->reader, path, &options, error));
    const pfmt_damage damage = pfmt_reader_damage(from->reader);
    if (damage.found)
        pfmt_job_notice(pfmt_reader_job(from->reader),
                        "%.500s is damaged (%s), and its copy is repaired; `pfmt repair` mends "
                        "the source too",
                        self->info.source, pfmt_describe_damage(damage).text);
    return PFMT_OK;
}

static pfmt_status copy_to_path(pfmt_promotion *self, const char *path, pfmt_error *error)
{
    if (pfmt_is_layout_folder(path))
        return pfmt_fail_in(error, PFMT_ERR_USAGE, path, "write it as oci:FOLDER:TAG",
                            "it is an OCI layout");
    const bool has_slash = pfmt_ends_with(path, "/"), is_new = has_slash && !pfmt_is_folder(path);
    self->info.destination =
        !self->is_sealed && (has_slash || pfmt_is_folder(path))
            ? pfmt_arena_format(&self->arena, "%s%s%s", path, has_slash ? "" : "/", self->name)
            : pfmt_arena_copy(&self->arena, path);
    if (!self->info.destination)
        return pfmt_fail_memory(error);
    if (is_new)
        PFMT_TRY(pfmt_path_make_folders(path, PFMT_MODE_EXECUTABLE, error));
    const pfmt_status status = write_file(self, self->info.destination, error);
    if (status != PFMT_OK && is_new)
        rmdir(path);
    return status;
}

static pfmt_status push_through_scratch(pfmt_promotion *self, pfmt_error *error)
{
    pfmt_transfer *to = &self->to;
    PFMT_TRY(pfmt_scratch_folder_make(&self->scratch, error));
    const char *path = pfmt_arena_format(&self->arena, "%s/%s", self->scratch, self->name);
    if (!path)
        return pfmt_fail_memory(error);
    self->from.is_transient = true;
    PFMT_TRY(write_file(self, path, error));
    /* Sealed files were written into the private folder itself, under their signed names. */
    if (self->is_sealed && !pfmt_reader_manifest(self->from.reader)->seal.is_folder &&
        !(path =
              pfmt_arena_format(&self->arena, "%s%s", path,
                                pfmt_path_name(pfmt_reader_file(self->from.reader, 0)->path).data)))
        return pfmt_fail_memory(error);
    PFMT_TRY(
        pfmt_reader_open(&to->reader, path, self->opening.policy, self->opening.runtime, error));
    return pfmt_remote_pass_on(to->remote, pfmt_transfer_push(to, to->reader), error);
}

static pfmt_status push_file(pfmt_promotion *self, pfmt_error *error)
{
    pfmt_reader *reader = self->from.reader;
    const pfmt_status status = pfmt_transfer_push(&self->to, reader);
    return status == PFMT_ERR_MALFORMED && pfmt_reader_damage(reader).found
               ? push_through_scratch(self, error)
               : pfmt_remote_pass_on(self->to.remote, status, error);
}

/* Opens the source from its two ends. Leaves no reader if those show that it needs more. */
static pfmt_status open_ends(pfmt_promotion *self, pfmt_error *error)
{
    pfmt_transfer *from = &self->from;
    pfmt_input input;
    const pfmt_remote_input_options ends = {PFMT_READ_ENDS, self->name};
    const pfmt_status status =
        pfmt_remote_input_open(&input, from->remote, self->file, ends, error);
    if (status != PFMT_OK)
        return pfmt_is_input_error(status) ? PFMT_OK : status;
    PFMT_TRY(pfmt_reader_take(&from->reader, &input, 1, &self->opening, error));
    if (pfmt_reader_damage(from->reader).found ||
        pfmt_remote_file_size(self->file) != pfmt_reader_model(from->reader)->size) {
        pfmt_reader_free(from->reader);
        from->reader = NULL;
        return PFMT_OK;
    }
    return pfmt_reader_attestation_set(&(pfmt_attestations *){NULL}, from->reader, error);
}

/* `is_done` stays false if the bytes must travel after all. */
static pfmt_status copy_on_server(bool *is_done, pfmt_promotion *self, pfmt_server_copy *copy,
                                  pfmt_error *error)
{
    pfmt_transfer *from = &self->from;
    pfmt_remote *remote = self->to.remote;
    pfmt_status status = open_ends(self, error);
    if (status != PFMT_OK && error)
        snprintf(error->file, sizeof error->file, "%.1000s", self->info.source);
    if (status != PFMT_OK || !from->reader)
        return status;

    remote->copy = copy;
    remote->whole = (pfmt_blob){.size = pfmt_remote_file_size(self->file)};
    status = pfmt_transfer_put(&self->to, from->reader);
    remote->copy = NULL;
    *is_done = status == PFMT_OK;
    if (status != PFMT_ERR_IO || !copy->is_refused)
        return pfmt_remote_pass_on(remote, status, error);
    pfmt_job_notice(remote->job, "the model is downloaded and uploaded again (%.800s)",
                    remote->error.message);
    pfmt_reader_free(from->reader);
    from->reader = NULL;
    return PFMT_OK;
}

static pfmt_status copy_between_remotes(pfmt_promotion *self, pfmt_error *error)
{
    pfmt_remote *from = self->from.remote, *to = self->to.remote;
    pfmt_server_copy copy = {from, self->file};
    const bool shares_store = !self->is_sealed && from->transport == to->transport &&
                              to->transport->can_copy && to->transport->can_copy(to, &copy);
    bool is_done = false;
    if (strcmp(from->shown, to->shown) == 0)
        return fail_same(to->shown, error);
    if (shares_store)
        PFMT_TRY(copy_on_server(&is_done, self, &copy, error));
    self->info.verified = !is_done;
    if (is_done)
        return PFMT_OK;
    PFMT_TRY(push_through_scratch(self, error));
    if (shares_store && *to->manifest_digest.text && pfmt_reader_damage(self->from.reader).found)
        pfmt_job_notice(to->job,
                        "a registry stores a blob once, so the copy may share the damaged one; "
                        "`pfmt verify %.800s` tells",
                        to->shown);
    return PFMT_OK;
}

static pfmt_status promote(pfmt_promotion *self, const char *source, const char *destination,
                           pfmt_error *error)
{
    pfmt_promotion_info *info = &self->info;
    pfmt_transfer *from = &self->from, *to = &self->to;
    if (pfmt_is_remote(destination, NULL) || pfmt_names_repository(destination)) {
        PFMT_TRY(pfmt_remote_new(&to->remote, destination, &self->options, self->opening.runtime,
                                 error));
        PFMT_TRY(pfmt_remote_pass_on(to->remote, pfmt_transfer_check_writable(to), error));
    }
    PFMT_TRY(open_source(self, source, error));
    info->verified = true;
    PFMT_TRY(!to->remote    ? copy_to_path(self, destination, error)
             : from->remote ? copy_between_remotes(self, error)
                            : push_file(self, error));
    info->reader = from->reader;
    info->moved_size = from->info.moved_size;
    if (to->remote) {
        info->destination = to->remote->shown;
        info->digest = *to->remote->manifest_digest.text ? to->remote->manifest_digest.text : NULL;
        info->moved_size += to->remote->sent_size;
    }
    return pfmt_reader_attestations(&(const pfmt_attestation *){NULL}, &info->attestation_count,
                                    to->reader ? to->reader : from->reader, error);
}

pfmt_status pfmt_promote(pfmt_promotion **out, const char *source, const char *destination,
                         const pfmt_policy *policy, const pfmt_remote_options *options,
                         const pfmt_runtime *runtime, pfmt_error *error)
{
    pfmt_promotion *self = calloc(1, sizeof *self);
    *out = NULL;
    if (!self)
        return pfmt_fail_memory(error);
    self->opening = (pfmt_open_options){.policy = policy, runtime};
    pfmt_status status = pfmt_options_copy(&self->options, sizeof self->options, options, error);
    self->options.struct_size = sizeof self->options;
    if (status == PFMT_OK)
        status = promote(self, source, destination, error);
    if (self->scratch)
        pfmt_path_remove_tree(self->scratch);
    if (status == PFMT_OK)
        *out = self;
    else
        pfmt_promotion_free(self);
    return status;
}

const pfmt_promotion_info *pfmt_promotion_describe(const pfmt_promotion *promotion)
{
    return &promotion->info;
}

void pfmt_promotion_free(pfmt_promotion *promotion)
{
    if (!promotion)
        return;
    pfmt_reader_free(promotion->to.reader);
    pfmt_remote_free(promotion->to.remote);
    pfmt_reader_free(promotion->from.reader);
    pfmt_remote_free(promotion->from.remote);
    free(promotion->scratch);
    pfmt_arena_release(&promotion->arena);
    free(promotion);
}
