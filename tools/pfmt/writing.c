#include "writing.h"

#include "describe.h"

pfmt_status writing_prepare(session *run, pfmt_write_options *options, const char **source)
{
    const pfmt_download_info *download;
    uint64_t block = 0;
    *options = (pfmt_write_options){sizeof *options, session_option(run, OPTION_NAME)};
    TRY(option_real(&options->code_rate, &run->line, OPTION_RATE, &run->error));
    TRY(option_integer(&block, &run->line, OPTION_BLOCK, 64, 256, &run->error));
    options->code_block = block;
    options->no_compress = session_option(run, OPTION_NO_COMPRESS) != NULL;
    options->allow = run->line.lists[OPTION_ALLOW].items;
    options->allow_count = run->line.lists[OPTION_ALLOW].count;
    options->exclude = run->line.lists[OPTION_EXCLUDE].items;
    options->exclude_count = run->line.lists[OPTION_EXCLUDE].count;
    options->force = session_option(run, OPTION_FORCE) != NULL;
    TRY(option_stamp(&run->stamp, &run->line, &run->error));
    options->stamp = &run->stamp;
    const pfmt_remote_options remote = session_remote_options(run);
    if (pfmt_is_remote(run->line.operands[0], &remote))
        TRY(pfmt_check_destination(session_option(run, OPTION_OUTPUT), options, &run->error));
    TRY(session_load_key(run, session_option(run, OPTION_KEY)));
    TRY(session_load_policy(run, session_option(run, OPTION_POLICY)));
    options->policy = run->policy;
    options->signature = session_bundle_options(run);
    TRY(session_download(run, 0, &download));
    *source = download->path;
    options->name = options->name ? options->name : download->name;
    options->origin = download->origin;
    options->origin_alias = download->origin_alias;
    options->origin_revision = download->revision;
    return PFMT_OK;
}

pfmt_status writing_report(session *run, const char *path)
{
    /* A file that was made from another .pdm was not probed again. */
    const bool is_from_source = !run->reader;
    pfmt_policy_free(run->policy);
    TRY(pfmt_policy_from_key(&run->policy, run->new_key ? run->new_key : run->key, &run->error));
    TRY(session_inspect(run, path, NULL));
    const pfmt_model_info *model = pfmt_reader_model(run->reader);
    const size_t count = model->hardened ? model->tensor_count : model->file_count;

    session_say(run, "%s %s: %zu %s%s %s %s, signed by \"%s\"", model->sealed ? "sealed" : "wrote",
                path, count, model->hardened ? "tensor" : "file", text_plural(count),
                model->sealed ? "with a seal of" : "in", pfmt_describe_size(model->size).text,
                pfmt_key_describe(run->new_key ? run->new_key : run->key)->name);
    if (model->release || model->expires)
        session_say(run, "it is %s", describe_release(model).text);
    if (model->origin && is_from_source)
        session_say(run, "it came from %s", describe_origin(model).text);
    if (model->source_signer && is_from_source)
        session_say(run, "its source was signed by %s", describe_source_signer(model).text);
    if (model->source_size)
        session_say(run, "its size is %.3f of the source's, parity included",
                    (double)model->size / (double)model->source_size);
    /* Below this size, the metadata outweighs whatever the options change. */
    if (!model->sealed && model->size > model->source_size && model->source_size >= 1 << 20)
        session_say(
            run, "that is larger than the source; %s",
            model->stored_size < model->source_size / 26 * 25
                ? "with --rate 0.97 it would be smaller, and `pfmt seal` adds under 4% to a "
                  "large model"
                : "`pfmt seal` leaves the files as they are, and adds under 4% to a large model");
    if (model->kcr)
        session_say(run, "KCR moved %s of the weights%s",
                    describe_moved_share(model->moved_count, model->weight_count).text,
                    model->probed && is_from_source ? ", and probe inputs give the same outputs"
                                                    : "");
    session_merge(run, run->result,
                  json_pack("{s:o, s:o, s:o}", "output", text_json(path), "model",
                            describe_model(run->reader), "parts", describe_parts(run)));
    return PFMT_OK;
}
