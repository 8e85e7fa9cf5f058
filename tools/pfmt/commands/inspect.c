#include "command.h"
#include "describe.h"

#include <inttypes.h>
#include <stdlib.h>

static void show_size(session *run, const pfmt_model_info *model)
{
    if (model->sealed) {
        session_say(run, "size          a seal of %s, for %s of files",
                    pfmt_describe_size(model->size).text,
                    pfmt_describe_size(model->source_size).text);
        return;
    }
    session_say(run, "size          %s, of which %s is payload",
                pfmt_describe_size(model->size).text, pfmt_describe_size(model->stored_size).text);
    if (model->compressed)
        session_say(run, "compression   the payload expands to %s",
                    pfmt_describe_size(model->payload_size).text);
    else
        session_say(run, "compression   none");
    if (model->source_size)
        session_say(run, "source        %s; this file is %.3f of that, parity included",
                    pfmt_describe_size(model->source_size).text,
                    (double)model->size / (double)model->source_size);
}

static void show_model(session *run, const pfmt_model_info *model)
{
    session_say(run, "name          %s", model->name);
    session_say(run, "id            %s", model->id);
    if (model->release)
        session_say(run, "release       %" PRIu64, model->release);
    if (model->expires)
        session_say(run, "expires       %s", pfmt_describe_moment(model->expires).text);
    for (size_t index = 0; index < model->label_count; index++)
        session_say(run, "label         %s=%s", model->labels[index].key,
                    model->labels[index].value);
    session_say(run, "kind          %s, format %u",
                model->sealed     ? "sealed"
                : model->hardened ? "hardened"
                                  : "packed",
                model->format_version);
    session_say(run, "key           %s, version %u", model->key_id, model->key_version);
    if (model->signer_name)
        session_say(run, "signer        \"%s\", trusted", model->signer_name);
    else if (model->refusal->status == PFMT_ERR_UNTRUSTED)
        session_say(run, "signer        NOT TRUSTED: anyone could have written what follows");
    else
        session_say(run, "signer        REFUSED: %s", model->refusal->message);
    if (model->signer_name && model->refusal)
        session_say(run, "verdict       REFUSED as %s: %s",
                    pfmt_status_name(model->refusal->status), model->refusal->message);
    if (model->origin)
        session_say(run, "origin        %s", describe_origin(model).text);
    if (model->source_signer)
        session_say(run, "source signer %s", describe_source_signer(model).text);
    for (const char *const *rule = model->allowed; *rule; rule++)
        session_say(run, "allowed       %s (signed with --allow)", *rule);
    if (model->architecture)
        session_say(run, "architecture  %s", model->architecture);
    if (model->deployment)
        session_say(run, "deployment    %s", model->deployment);
    if (model->kcr)
        session_say(run, "KCR           moved%s %s of the weights",
                    model->scaled ? " and scaled" : "",
                    describe_moved_share(model->moved_count, model->weight_count).text);
    else
        session_say(run, "KCR           not applied");
    if (model->calibration)
        describe_calibration(run, model->calibration);
    if (model->code_length == model->code_data_count)
        session_say(run, "code          none, so damage is found but not repaired");
    else
        session_say(run, "code          QC-LDPC, %u of %u bits are data (rate %.3f)",
                    model->code_data_count, model->code_length,
                    (double)model->code_data_count / model->code_length);
    show_size(run, model);
    session_say(run, "payload       not checked; `pfmt verify` does that");
}

static json_t *attestation_json(const pfmt_attestation *item)
{
    return json_pack("{s:s, s:s?, s:s?, s:s?, s:b, s:o}", "type", item->type, "key_id",
                     item->key_id, "public_key", item->public_key, "expires",
                     item->expires ? pfmt_describe_moment(item->expires).text : NULL, "counts",
                     item->counts, "predicate", json_loads(item->predicate, JSON_DECODE_ANY, NULL));
}

/* Gives null if they cannot be had, since the rest of the description is still of use. */
static json_t *show_attestations(session *run)
{
    const pfmt_attestation *items;
    size_t count;
    pfmt_error error;
    if (pfmt_reader_attestations(&items, &count, run->reader, &error) != PFMT_OK) {
        session_warn(run, "its attestations were not read: %s", error.message);
        return json_null();
    }
    json_t *list = json_array();
    for (size_t index = 0; index < count; index++) {
        const pfmt_attestation *item = &items[index];
        session_say(run, "attestation   %s, by %s%s%s%s%s", item->type,
                    item->key_id ? "the key " : "an unknown key", item->key_id ? item->key_id : "",
                    item->expires ? ", until " : "",
                    item->expires ? pfmt_describe_moment(item->expires).text : "",
                    item->counts ? "; your policy counts it" : "");
        session_append(run, list, attestation_json(item));
    }
    return list;
}

static json_t *show_files(session *run, const char *heading,
                          const pfmt_file_info *(*file_at)(const pfmt_reader *, size_t))
{
    json_t *list = json_array();
    const pfmt_file_info *file;
    const bool has_digests = !pfmt_reader_model(run->reader)->sealed;
    for (size_t index = 0; (file = file_at(run->reader, index)); index++) {
        const pfmt_phrase digest = describe_digest(file->sha256, sizeof file->sha256);
        if (index == 0)
            session_say(run, "%s", heading);
        if (has_digests)
            session_say(run, "  sha256:%s %10s  %s", digest.text,
                        pfmt_describe_size(file->size).text, file->path);
        else
            session_say(run, "  %10s  %s", pfmt_describe_size(file->size).text, file->path);
        session_append(run, list,
                       json_pack("{s:s, s:I, s:s?, s:b}", "path", file->path, "size",
                                 (json_int_t)file->size, "sha256", has_digests ? digest.text : NULL,
                                 "executable", file->executable));
    }
    return list;
}

static void show_tensor(session *run, const pfmt_tensor_info *info, json_t *list)
{
    const pfmt_tensor *tensor = &info->tensor;
    json_t *lengths = json_array();
    for (unsigned axis = 0; axis < tensor->rank; axis++)
        session_append(run, lengths, json_integer((json_int_t)tensor->shape[axis]));
    session_say(run, "  %-7s %-6s %-20s %s", pfmt_dtype_name(tensor->dtype),
                describe_storage(info).text, describe_shape(tensor).text, tensor->name);
    session_append(run, list,
                   json_pack("{s:s, s:s?, s:s, s:o, s:o, s:s?, s:s?}", "name", tensor->name, "part",
                             info->part ? info->part->path : NULL, "dtype",
                             pfmt_dtype_name(tensor->dtype), "shape", lengths, "bits",
                             info->bits ? json_integer(info->bits) : json_null(), "file",
                             info->file ? info->file->path : NULL, "encoding", info->encoding));
}

static pfmt_status print_bill(session *run)
{
    char *text;
    if (pfmt_reader_model(run->reader)->refusal)
        session_warn(run,
                     "your policy refuses this file, so its card and its config were not read");
    TRY(pfmt_describe_cyclonedx(&text, run->reader, &run->error));
    puts(text);
    free(text);
    return PFMT_OK;
}

static pfmt_status inspect(session *run)
{
    const char *path = run->line.operands[0];
    if (session_option(run, OPTION_CYCLONEDX) && session_option(run, OPTION_JSON))
        return usage_error(&run->error, "--cyclonedx prints JSON of its own, so leave out --json");
    TRY(session_load_policy(run, session_option(run, OPTION_POLICY)));
    const pfmt_remote_options options = session_remote_options(run);
    TRY(session_inspect(run, path, &options));
    path = pfmt_reader_path(run->reader);
    const pfmt_model_info *model = pfmt_reader_model(run->reader);
    if (pfmt_reader_damage(run->reader).found)
        session_warn(run, "%s is damaged (%s); `pfmt verify` tells whether it can be repaired",
                     path, pfmt_describe_damage(pfmt_reader_damage(run->reader)).text);

    if (session_option(run, OPTION_CYCLONEDX))
        return print_bill(run);
    show_model(run, model);
    json_t *attestations = show_attestations(run);
    json_t *parts = describe_parts(run);
    json_t *sources = show_files(run, "sources", pfmt_reader_source);
    json_t *files = show_files(run, "files", pfmt_reader_file);
    json_t *tensors = json_array();
    if (model->tensor_count)
        session_say(run, "tensors");
    for (size_t index = 0; index < model->tensor_count; index++) {
        const pfmt_tensor_info *info = pfmt_reader_tensor(run->reader, index);
        if (model->part_count > 1 && info->part &&
            (index == 0 || info->part != pfmt_reader_tensor(run->reader, index - 1)->part))
            session_say(run, " of %s", info->part->path);
        show_tensor(run, info, tensors);
    }
    session_merge(run, run->result,
                  json_pack("{s:o, s:o, s:o, s:o, s:o, s:o, s:o}", "file", text_json(path), "model",
                            describe_model(run->reader), "attestations", attestations, "parts",
                            parts, "sources", sources, "files", files, "tensors", tensors));
    return PFMT_OK;
}

const command inspect_command = {
    .name = "inspect",
    .synopsis = "FILE | REF",
    .summary = "show what a file says about itself",
    .details =
        "Shows the signed manifest: the signer, the files, the tensors and the strength of\n"
        "the parity. It also shows a file that your policy refuses, and does not check the\n"
        "contents, so only `pfmt verify` tells whether a file is good. From a reference, as\n"
        "`pull` takes it, only the two ends of the file are fetched.",
    .examples = "  pfmt inspect model.pdm\n"
                "  pfmt inspect registry.example/team/detector:v3 --json\n"
                "  pfmt inspect model.pdm --cyclonedx > model.cdx.json",
    .options = OPTION(CYCLONEDX) | TRANSFER_OPTIONS | POLICY_OPTIONS,
    .least_operands = 1,
    .most_operands = 1,
    .run = inspect,
};
