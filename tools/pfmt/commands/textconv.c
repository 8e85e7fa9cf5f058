#include "command.h"
#include "describe.h"

#include <string.h>

#define DIGEST_SHOWN 8

static void show_tensor(session *run, size_t index)
{
    const pfmt_tensor_info *info = pfmt_reader_tensor(run->reader, index);
    uint8_t digest[32];
    const bool is_sealed = pfmt_reader_model(run->reader)->sealed;
    const bool is_read =
        !is_sealed && pfmt_reader_hash_tensor(digest, run->reader, index, &run->error) == PFMT_OK;
    const bool names_part = info->part && info->part != pfmt_reader_part(run->reader, 0);
    session_say(run, "tensor %s%s%s %s %s %s %s", names_part ? info->part->path : "",
                names_part ? ":" : "", info->tensor.name, pfmt_dtype_name(info->tensor.dtype),
                describe_shape(&info->tensor).text, describe_storage(info).text,
                is_read     ? describe_digest(digest, DIGEST_SHOWN).text
                : is_sealed ? info->file->path
                            : "lost");
}

static void show_files(session *run, const char *kind,
                       const pfmt_file_info *(*file_at)(const pfmt_reader *, size_t))
{
    const pfmt_file_info *file;
    for (size_t index = 0; (file = file_at(run->reader, index)); index++)
        if (pfmt_reader_model(run->reader)->sealed)
            session_say(run, "%s %s %ju", kind, file->path, (uintmax_t)file->size);
        else
            session_say(run, "%s %s %ju sha256:%s", kind, file->path, (uintmax_t)file->size,
                        describe_digest(file->sha256, sizeof file->sha256).text);
}

/* Git hands over a seal without its files, so they are never looked at. */
static pfmt_status open_file(session *run, const char *path)
{
    const char *ending = strrchr(path, '.');
    return ending && strcmp(ending, ".seal") == 0
               ? pfmt_git_open_seal(&run->reader, path, &run->runtime, &run->error)
               : session_inspect(run, path, NULL);
}

static pfmt_status textconv(session *run)
{
    /* A failure here would end all of `git log -p`. */
    if (open_file(run, run->line.operands[0]) != PFMT_OK) {
        session_say(run, "no readable .pdm: %s", run->error.message);
        return PFMT_OK;
    }
    const pfmt_model_info *model = pfmt_reader_model(run->reader);
    session_say(run, "name %s", model->name);
    session_say(run, "id %s", model->id);
    if (model->release)
        session_say(run, "release %ju", (uintmax_t)model->release);
    if (model->expires)
        session_say(run, "expires %s", pfmt_describe_moment(model->expires).text);
    for (size_t index = 0; index < model->label_count; index++)
        session_say(run, "label %s=%s", model->labels[index].key, model->labels[index].value);
    session_say(run, "key %s", model->key_id);
    session_say(run, "key version %u", model->key_version);
    session_say(run, "kind %s%s",
                model->sealed     ? "sealed"
                : model->hardened ? "hardened"
                                  : "packed",
                model->kcr ? ", with KCR" : "");
    session_say(run, "architecture %s", model->architecture ? model->architecture : "none");
    session_say(run, "deployment %s", model->deployment ? model->deployment : "none");
    session_say(run, "code %u of %u", model->code_data_count, model->code_length);
    if (model->calibration)
        describe_calibration(run, model->calibration);
    show_files(run, "source", pfmt_reader_source);
    show_files(run, "file", pfmt_reader_file);
    for (size_t index = 0; index < model->tensor_count && !progress_is_interrupted(); index++)
        show_tensor(run, index);
    if (!model->sealed && pfmt_reader_damage(run->reader).found)
        session_say(run, "damaged in %s",
                    pfmt_describe_damage(pfmt_reader_damage(run->reader)).text);
    return PFMT_OK;
}

const command textconv_command = {
    .name = "textconv",
    .synopsis = "FILE",
    .summary = "show a .pdm or a seal as lines, for `git diff`",
    .details =
        "Prints a line for each setting, file and tensor, with the start of the tensor's SHA-256.\n"
        "It does not judge the signer, and always succeeds. `pfmt hook install` sets it up.",
    .examples = "  git config diff.pdm.textconv 'pfmt textconv'\n"
                "  echo '*.pdm diff=pdm' >> .gitattributes",
    .least_operands = 1,
    .most_operands = 1,
    .run = textconv,
};
