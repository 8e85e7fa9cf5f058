#include "command.h"
#include "describe.h"
#include "remote/http/download.h"
#include "remote/oci/image_layout.h"
#include "transfer.h"

#include <fcntl.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>
#include <xxhash.h>

/* The download, under a hidden name beside the output. */
typedef struct {
    char path[PATH_MAX + 64];
    int descriptor;
    blob_sink sink;
    bool is_whole;
    bool was_resumed;
} partial;

/* A blob's digest says that what an earlier run left is a part of it. Behind a URL, anything can
 * have changed. */
static pfmt_status open_partial(partial *file, session *run, const char *output)
{
    const char *slash = strrchr(output, '/'), *digest = run->artifact.layer.digest.text;
    struct stat state;
    if (stat(output, &state) == 0 && !S_ISREG(state.st_mode))
        return fail(&run->error, PFMT_ERR_USAGE, output, "name a file to write",
                    "the output exists and is not a regular file");
    snprintf(file->path, sizeof file->path, "%.*s.pfmt-%016jx.partial",
             slash ? (int)(slash + 1 - output) : 0, output,
             (uintmax_t)XXH3_64bits_withSeed(digest, strlen(digest),
                                             XXH3_64bits(output, strlen(output))));
    const int descriptor = open(file->path, O_RDWR | O_CREAT | O_CLOEXEC | O_NOFOLLOW, 0666);
    if (descriptor < 0)
        return fail_for_errno(&run->error, "create", output);
    if ((flock(descriptor, LOCK_EX | LOCK_NB) != 0 && errno == EWOULDBLOCK) ||
        fstat(descriptor, &state) != 0 || state.st_uid != geteuid() || state.st_nlink != 1) {
        close(descriptor);
        return fail(&run->error, PFMT_ERR_IO, file->path, "wait for it, or remove this file",
                    "another pull or another user has this download");
    }
    file->descriptor = descriptor;
    if (!*digest && ftruncate(descriptor, 0) != 0)
        return fail_for_errno(&run->error, "write", output);
    TRY(blob_sink_open(&file->sink, descriptor, &run->runtime, &run->error));
    file->was_resumed = file->sink.size > 0;
    return PFMT_OK;
}

static pfmt_status fetch(partial *file, session *run)
{
    const blob *layer = &run->artifact.layer;
    remote_url room;
    blob stored;
    if (run->server.place.kind != IN_LAYOUT)
        return download_rest(&file->sink, &run->server, transfer_url(&room, run), layer->size);
    TRY(layout_open(&stored, &run->server.place, &layer->digest, &run->error));
    stored.size = stored.size < layer->size ? stored.size : layer->size;
    const pfmt_status status = blob_sink_copy(&file->sink, &stored, &run->runtime, &run->error);
    close(stored.descriptor);
    return status;
}

/* Repairing puts another file under the name. */
static pfmt_status repair(oci_digest *digest, partial *file, session *run)
{
    blob repaired;
    TRY(pfmt_reader_repair(run->reader, NULL, &run->error));
    const int descriptor = open(file->path, O_RDONLY | O_CLOEXEC | O_NOFOLLOW);
    if (descriptor < 0)
        return fail_for_errno(&run->error, "open", file->path);
    const pfmt_status status = blob_of_file(&repaired, descriptor, &run->runtime, &run->error);
    *digest = repaired.digest;
    close(descriptor);
    return status;
}

static pfmt_status verify(partial *file, session *run)
{
    oci_digest *wanted = &run->artifact.layer.digest, arrived, final;
    TRY(blob_sink_finish(&file->sink, &arrived, &run->error));
    TRY(session_open_reader(run, file->path));
    TRY(pfmt_reader_verify(run->reader, &run->error));
    const pfmt_damage damage = *pfmt_reader_damage(run->reader);
    final = arrived;
    if (damage.found)
        TRY(repair(&final, file, run));
    if (*wanted->text && strcmp(wanted->text, arrived.text) != 0 &&
        strcmp(wanted->text, final.text) != 0)
        return fail(&run->error, PFMT_ERR_TAMPERED, "",
                    "tell whoever runs the registry, and have it pushed again",
                    "the blob is a signed model, but another one than the manifest names");
    if (damage.found)
        session_warn(run, "%s arrived damaged (%s), and was repaired to what was signed; %s",
                     run->server.place.shown, describe_damage_briefly(&damage).text,
                     file->was_resumed ? "an earlier try had left a part of it here"
                                       : "tell whoever stores it");
    *wanted = *wanted->text ? *wanted : final;
    return PFMT_OK;
}

static pfmt_status pull_into(partial *file, session *run, const char *output)
{
    TRY(transfer_find(run));
    TRY(open_partial(file, run, output));
    TRY(fetch(file, run));
    file->is_whole = true;
    TRY(verify(file, run));
    if (fsync(file->descriptor) != 0 || rename(file->path, output) != 0)
        return fail_for_errno(&run->error, "write", output);
    const pfmt_model_info *model = pfmt_reader_model(run->reader);
    session_say(run, "pulled %s (%s; \"%s\", signed by \"%s\", key %s version %u)", output,
                text_size(model->size).text, model->name, model->signer_name, model->key_id,
                model->key_version);
    transfer_report(run);
    session_merge(run, run->result,
                  json_pack("{s:o, s:o}", "output", text_json(output), "damage",
                            describe_damage(run, run->reader)));
    return PFMT_OK;
}

static pfmt_status pull(session *run)
{
    partial file = {.descriptor = -1};
    TRY(session_load_policy(run, session_option(run, OPTION_POLICY)));
    TRY(transfer_begin(run, run->line.operands[0]));
    const pfmt_status status = pull_into(&file, run, session_option(run, OPTION_OUTPUT));
    const bool can_resume = !file.is_whole && file.sink.size > 0 &&
                            run->server.place.kind == IN_REGISTRY &&
                            (status == PFMT_ERR_CANCELLED || run->server.response.was_cut ||
                             http_is_temporary(run->server.response.code));
    if (status != PFMT_OK && can_resume)
        session_warn(run, "%s are kept in %s, where the same command goes on",
                     text_size(file.sink.size).text, file.path);
    else if (status != PFMT_OK && file.descriptor >= 0)
        unlink(file.path);
    blob_sink_release(&file.sink);
    if (file.descriptor >= 0)
        close(file.descriptor);
    return transfer_blame(run, status, file.path);
}

const command pull_command = {
    .name = "pull",
    .synopsis = "REF -o FILE",
    .summary = "download a .pdm, and verify it",
    .details =
        "Downloads from HOST/NAME:TAG, HOST/NAME@DIGEST, oci:FOLDER:TAG or an https URL. The\n"
        "file gets its name only once it has been verified under your policy. Damage is\n"
        "repaired, with a warning. A download that is cut goes on where it stopped.",
    .examples =
        "  pfmt pull registry.example/team/detector:v3 -o model.pdm --expect-name detector\n"
        "  pfmt pull https://models.example/detector.pdm -o model.pdm --policy publisher.json",
    .options = OPTION(OUTPUT) | TRANSFER_OPTIONS | POLICY_OPTIONS,
    .needs_output = true,
    .least_operands = 1,
    .most_operands = 1,
    .run = pull,
};
