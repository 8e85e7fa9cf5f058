#include "publish/writer/nearby_seals.h"

#include "core/container/disk_shelf.h"
#include "core/container/payload.h"
#include "core/container/seals.h"
#include "core/container/strays.h"
#include "publish/writer/stamp.h"

#include <limits.h>
#include <stdio.h>

/* As for `pack`, a signer's own seal needs no approvals, and may be renewed. */
static pfmt_status open_source(pfmt_reader **out, const char *path,
                               const pfmt_write_options *options, const pfmt_key *key,
                               pfmt_job *job, pfmt_error *error)
{
    pfmt_policy lenient;
    pfmt_open_options opening = {sizeof opening, path, .policy = options->policy, &job->runtime,
                                 .inspect = true};
    PFMT_TRY(pfmt_reader_open_with(out, &opening, error));
    if (!options->policy || !pfmt_reader_model(*out)->refusal ||
        !pfmt_identity_equal(&key->identity, &pfmt_reader_envelope(*out)->signer))
        return PFMT_OK;
    pfmt_reader_free(*out);
    opening.policy =
        pfmt_policy_waive(&lenient, options->policy, pfmt_stamp_waiver(options->stamp));
    return pfmt_reader_open_with(out, &opening, error);
}

static void name_fault(void *list, const char *path, const char *fault)
{
    char text[PFMT_MAX_SHOWN_SIZE];
    snprintf(text, sizeof text, "%.48s (%.7s)", path, fault);
    pfmt_name_list_add(list, pfmt_bytes_of(text));
}

/* A stranger's seal proves no less than none, and still shows damage. */
static pfmt_status check_files(pfmt_reader *reader, const pfmt_key *key, pfmt_job *job,
                               pfmt_error *error)
{
    const pfmt_error *refusal = pfmt_reader_model(reader)->refusal;
    pfmt_name_list faults = {0};
    if (refusal && refusal->status != PFMT_ERR_UNTRUSTED)
        return pfmt_error_pass_on(error, refusal->status, refusal);
    if (refusal && !pfmt_identity_equal(&key->identity, &pfmt_reader_envelope(reader)->signer))
        pfmt_job_notice(job, "%s: its seal is by the key %s, which you do not trust",
                        pfmt_reader_path(reader), pfmt_reader_model(reader)->key_id);
    const pfmt_status status = pfmt_payload_verify(pfmt_untrusted(reader), error);
    if (status != PFMT_OK && pfmt_reader_damage(reader).file_count == 0)
        return status;
    PFMT_TRY(pfmt_seal_visit_faults(reader, name_fault, &faults, error));
    if (faults.count == 0)
        return PFMT_OK;
    return pfmt_fail_hint(error, PFMT_ERR_UNFIT,
                          status == PFMT_OK
                              ? "restore them with `pfmt repair`; if the change is meant, run "
                                "`pfmt seal` again"
                              : "get them again; if the change is meant, run `pfmt seal` again",
                          "its files differ from their seal: %s; nothing was signed", faults.text);
}

static pfmt_status check_seal(const char *path, const pfmt_write_options *options,
                              const pfmt_key *key, pfmt_job *job, pfmt_error *error)
{
    pfmt_reader *reader;
    pfmt_status status = open_source(&reader, path, options, key, job, error);
    if (status == PFMT_OK)
        status = check_files(reader, key, job, error);
    pfmt_reader_free(reader);
    return pfmt_error_locate(error, status, path);
}

pfmt_status pfmt_check_source_seals(const pfmt_model *model, const pfmt_write_options *options,
                                    const pfmt_key *key, pfmt_job *job, pfmt_error *error)
{
    const char *file = model->archive.path              ? model->archive.path
                       : model->tree.single_file_folder ? model->tree.root
                                                        : NULL;
    if (model->archive.path && model->seals.count > 0)
        return pfmt_fail_in(error, PFMT_ERR_USAGE, file, "extract it, and harden the folder",
                            "it holds a seal, which is checked only on a disk");
    if (file && pfmt_path_is_sealed(file))
        return check_seal(file, options, key, job, error);
    for (size_t index = 0; index < model->seals.count; index++)
        PFMT_TRY(check_seal(model->seals.names[index], options, key, job, error));
    return PFMT_OK;
}

static bool ignores(const pfmt_reader *seal, const char *name)
{
    const json_t *ignored = pfmt_reader_manifest(seal)->seal.ignored;
    for (size_t index = 0; index < json_array_size(ignored); index++) {
        const char *path = json_string_value(json_array_get(ignored, index));
        if (pfmt_ends_with(path, "/") ? pfmt_starts_with(name, path) : strcmp(name, path) == 0)
            return true;
    }
    return false;
}

/* `path` is absolute, and `name` is the end of it that lies in the folder. */
static pfmt_status check_folder(const char *path, const char *name, const char *destination,
                                pfmt_error *error)
{
    char seal[2 * PATH_MAX];
    pfmt_reader *reader;
    snprintf(seal, sizeof seal, "%.*s" PFMT_FOLDER_SEAL, (int)(name - path), path);
    if (pfmt_seal_overlooks(name))
        return PFMT_OK;
    if (pfmt_seal_read_alone(&reader, seal, NULL, NULL, NULL) == PFMT_ERR_MEMORY)
        return pfmt_fail_memory(error);
    const bool breaks = reader && !ignores(reader, name);
    pfmt_reader_free(reader);
    if (!breaks)
        return PFMT_OK;
    return pfmt_fail_in(error, PFMT_ERR_USAGE, destination,
                        "write it outside that folder; or pass --force, and seal the folder again",
                        "it would break the seal of the folder %.*s", (int)(name - path), path);
}

pfmt_status pfmt_check_breaks_no_seal(const char *destination, pfmt_error *error)
{
    char real[PATH_MAX], path[2 * PATH_MAX];
    char *parent = pfmt_path_parent(destination);
    if (!parent)
        return pfmt_fail_memory(error);
    const bool exists = realpath(parent, real) != NULL;
    free(parent);
    if (!exists)
        return PFMT_OK;
    snprintf(path, sizeof path, "%s/%.*s", real, NAME_MAX,
             (const char *)pfmt_path_name(destination).data);
    for (const char *slash = path; slash; slash = strchr(slash + 1, '/'))
        PFMT_TRY(check_folder(path, slash + 1, destination, error));
    return PFMT_OK;
}
