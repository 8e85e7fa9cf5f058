/* Audits a .pdm or a seal: checks its signer, then its integrity, and then a .pdm's contents. */
#include "review/audit/examine.h"

#include "review/audit/inner_pickles.h"
#include "review/audit/seals.h"
#include "review/audit/weights.h"
#include "review/common/payload_view.h"

#include <pfmt/describe.h>

#include <inttypes.h>
#include <stdio.h>

/*
 * The name of a file in an archive or in git is no path on the disk, so only the attestations
 * beside it there may count. If those cannot be read, `unread` says why.
 */
static pfmt_status open_reader(pfmt_reader **out, pfmt_error *unread, const pfmt_subject *subject,
                               bool is_seal)
{
    const pfmt_audit *audit = subject->audit;
    const pfmt_policy *policy = audit->options.policy;
    const pfmt_input *file = subject->input;
    pfmt_open_options options = {.policy = policy, &audit->job.runtime, .inspect = true};
    uint8_t *lines = NULL;
    if ((subject->depth > 0 || audit->opener) && policy && policy->approval_count > 0 &&
        !(policy->waived & PFMT_WAIVE_APPROVALS)) {
        const pfmt_status loaded =
            pfmt_subject_load_sidecar(&lines, &options.attestations_size, subject);
        if (pfmt_is_fatal(loaded))
            return loaded;
        if (loaded != PFMT_OK) {
            *unread = *subject->error;
            pfmt_error_add_context(unread, "the file of its attestations");
        }
        options.attestations = lines ? (const void *)lines : "";
    }
    pfmt_input input = pfmt_input_window(file, (pfmt_extent){0, file->size}, file->path);
    pfmt_status status = is_seal ? pfmt_subject_open_seal(&input, subject) : PFMT_OK;
    if (status == PFMT_OK)
        status = pfmt_reader_take(out, &input, 1, &options, subject->error);
    free(lines);
    return status;
}

static pfmt_status check_signer(const pfmt_subject *subject, const pfmt_reader *reader,
                                const pfmt_error *unread)
{
    const pfmt_model_info *model = pfmt_reader_model(reader);
    if (model->refusal && model->refusal->status == PFMT_ERR_UNAPPROVED &&
        unread->status != PFMT_OK) {
        *subject->error = *unread;
        return pfmt_subject_report_failure(subject, unread->status);
    }
    if (model->refusal && !pfmt_seal_is_refused_for_strays(reader)) {
        *subject->error = *model->refusal;
        if (model->refusal->status == PFMT_ERR_UNTRUSTED)
            pfmt_error_add_context(subject->error, "\"%.200s\", key version %u", model->name,
                                   model->key_version);
        return pfmt_subject_report_failure(subject, model->refusal->status);
    }
    pfmt_subject_add_finding(subject, PFMT_RULE_SIGNER, PFMT_ANYWHERE,
                             "\"%s\" is signed by \"%.200s\", key %s version %u%s", model->name,
                             model->signer_name, model->key_id, model->key_version,
                             pfmt_describe_stamp(model).text);
    return PFMT_OK;
}

static void show_allowed_rules(const pfmt_subject *subject, const pfmt_model_info *model)
{
    for (const char *const *rule = model->allowed; *rule; rule++)
        pfmt_subject_add_finding(subject, PFMT_RULE_ALLOWED, PFMT_ANYWHERE,
                                 "it was signed with --allow %.100s", *rule);
}

static void check_damage(const pfmt_subject *subject, const pfmt_reader *reader)
{
    const pfmt_damage damage = pfmt_reader_damage(reader);
    pfmt_chunk chunk = {PFMT_NOWHERE};
    size_t index = 0;
    while (pfmt_reader_chunk(&chunk, reader, index) && chunk.state == PFMT_CHUNK_FINE)
        index++;
    if (damage.found)
        pfmt_subject_add_finding(
            subject, PFMT_RULE_DAMAGED,
            PFMT_AT_BYTE(chunk.state == PFMT_CHUNK_FINE ? PFMT_NOWHERE : chunk.offset),
            "it is damaged in %" PRIu64 " of %" PRIu64 " chunks%s%s%s",
            damage.repaired_chunks + damage.redundancy_chunks,
            pfmt_reader_layout(reader)->chunk_count, damage.metadata ? ", and in its metadata" : "",
            damage.missing_bytes ? ", and is cut short" : "",
            damage.extra_bytes ? ", and has bytes added" : "");
}

static pfmt_status check_content(const pfmt_subject *subject, pfmt_reader *reader,
                                 pfmt_payload_view *view, pfmt_scope *scope)
{
    show_allowed_rules(subject, pfmt_reader_model(reader));
    if (pfmt_reader_model(reader)->sealed)
        return pfmt_examine_sealed_files(subject, reader);
    PFMT_TRY(pfmt_payload_view_open(view, reader, subject->error));
    PFMT_TRY(pfmt_payload_view_add_graphs(view, reader, subject->error));
    PFMT_TRY(pfmt_payload_list_parts(&scope->unlisted, reader, subject->error));
    check_damage(subject, reader);
    for (size_t index = 0; index < view->tree.file_count; index++)
        PFMT_TRY(pfmt_subject_check_member(subject, scope, &view->tree.files[index],
                                           subject->audit->check_file));
    PFMT_TRY(pfmt_payload_view_add_tensors(view, reader, subject->error));
    PFMT_TRY(pfmt_examine_tensor_pickles(subject, &view->list));
    pfmt_payload_view_drop_scales(view);
    return pfmt_examine_weights(subject, &view->list);
}

pfmt_status pfmt_examine_container(const pfmt_subject *subject, bool is_seal)
{
    pfmt_audit *audit = subject->audit;
    pfmt_reader *reader = NULL;
    pfmt_error unread = {PFMT_OK};
    pfmt_status status = open_reader(&reader, &unread, subject, is_seal);
    if (!is_seal && (status == PFMT_ERR_UNKNOWN_FORMAT || status == PFMT_ERR_ABSENT))
        return PFMT_ERR_UNKNOWN_FORMAT;
    pfmt_subject_identify(subject, is_seal ? "seal" : "pdm",
                          is_seal ? PFMT_IS_CONFIG : PFMT_IS_MODEL);
    PFMT_TRY(status);

    pfmt_payload_view view = {0};
    pfmt_scope scope = {&view.tree};
    status = check_signer(subject, reader, &unread);
    if (status == PFMT_OK)
        status = check_content(subject, reader, &view, &scope);
    pfmt_scope_release(&scope);
    pfmt_payload_view_release(&view);
    if (subject->depth == 0)
        audit->report.file.reader = audit->report.reader = reader;
    else
        pfmt_reader_free(reader);
    return status;
}
