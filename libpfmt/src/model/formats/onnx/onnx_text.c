/*
 * ONNX models as text: JSON, protobuf's text format and ONNX's own syntax. onnx.load takes each
 * under its endings, so they are named as not checked, and never skipped as plain text.
 *
 * Where a file can name code, another file or a pickle: as in onnx_format.c. None of it is read.
 */
#include "core/base/placeholder.h"
#include "core/base/stream.h"
#include "model/formats/base/name_pattern.h"
#include "model/formats/base/py_tokens.h"
#include "model/formats/base/word_list.h"
#include "model/formats/syntax/config.h"
#include "model/formats/table.h"

/* A larger text that starts as a model does is taken for one. */
#define MAX_SEARCHED_SIZE (64 * PFMT_MIB)

/* The parsers refuse any other field, so a model starts with one of these, in either spelling. */
#define MODEL_FIELDS                                                                             \
    "ir_version irVersion opset_import opsetImport producer_name producerName producer_version " \
    "producerVersion domain model_version modelVersion doc_string docString graph "              \
    "metadata_props metadataProps training_info trainingInfo functions configuration "

/* Skips white space and comments, however long. Leaves `start` at what follows them. */
static pfmt_status skip_blanks(pfmt_cursor *start, pfmt_stream *stream, uint64_t offset,
                               pfmt_error *error)
{
    for (bool is_comment = false;;) {
        PFMT_TRY(pfmt_stream_view(start, stream, offset, error));
        size_t size = 0;
        for (; size < start->rest.size; size++) {
            const uint8_t byte = start->rest.data[size];
            is_comment = byte == '#' || (is_comment && byte != '\n');
            if (!is_comment && (byte > ' ' || byte < '\t'))
                break;
        }
        if (size == 0)
            return PFMT_OK;
        offset += size;
    }
}

static pfmt_status detect_json(bool *matches, const pfmt_input *input, pfmt_error *error)
{
    json_t *model, *member;
    const char *key;
    const pfmt_status status = pfmt_config_parse(&model, input, error);
    const json_t *graph = json_object_get(model, "graph");
    *matches = json_object_get(graph, "node") || json_object_get(graph, "initializer");
    json_object_foreach (model, key, member)
        *matches &= pfmt_word_list_has(MODEL_FIELDS, key);
    json_decref(model);
    return pfmt_is_input_error(status) ? PFMT_OK : status;
}

static pfmt_py_token take_token(pfmt_cursor *text)
{
    pfmt_py_token token = pfmt_py_token_take(text);
    for (; pfmt_py_token_is(token, "# "); token = pfmt_py_token_take(text))
        pfmt_cursor_line(text);
    return token;
}

/* YAML and Graphviz can start with "graph" too, but have no such field within braces. */
static pfmt_status detect_text_format(bool *matches, const pfmt_input *input, pfmt_error *error)
{
    uint8_t *bytes;
    PFMT_TRY(pfmt_input_load(&bytes, input, (pfmt_extent){0, input->size}, error));
    pfmt_cursor text = {{bytes, input->size}};
    bool is_in_graph = false;
    for (pfmt_py_token before = {0}, token;
         !*matches && (token = take_token(&text)).kind != PFMT_TOKEN_END;) {
        is_in_graph |= pfmt_py_token_is(token, "{ < ") && pfmt_py_token_is(before, "graph ");
        *matches = is_in_graph && pfmt_py_token_is(token, "op_type data_type data_location ");
        before = pfmt_py_token_is(token, ": ") ? before : token;
    }
    free(bytes);
    return PFMT_OK;
}

static pfmt_status detect(bool *matches, const pfmt_input *input, pfmt_error *error)
{
    pfmt_stream stream = {input};
    pfmt_cursor start;
    /* ONNX's own syntax needs no header, so only its endings are certain to show it. */
    *matches = PFMT_NAME_IS(input->path, "*.onnxtxt", "*.onnxtext");
    if (*matches)
        return PFMT_OK;
    PFMT_TRY(skip_blanks(&start, &stream, 0, error));
    const bool is_json = pfmt_bytes_start_with(start.rest, "{");
    const bool has_header = pfmt_bytes_start_with(start.rest, "<"); /* of ONNX's own syntax */
    if (is_json || has_header)
        PFMT_TRY(skip_blanks(&start, &stream, pfmt_stream_offset(&stream, &start) + 1, error));
    pfmt_py_token first = pfmt_py_token_take(&start);
    if (first.kind != (is_json ? PFMT_TOKEN_STRING : PFMT_TOKEN_WORD))
        return PFMT_OK;
    first.kind = PFMT_TOKEN_WORD;
    if (!pfmt_py_token_is(first, MODEL_FIELDS) &&
        !memmem(first.text.data, first.text.size, "\\u", 2))
        return PFMT_OK;
    if (has_header || input->size > MAX_SEARCHED_SIZE) {
        *matches = pfmt_py_token_is(pfmt_py_token_take(&start), has_header ? ": " : ": { < # ");
        return PFMT_OK;
    }
    return is_json ? detect_json(matches, input, error) : detect_text_format(matches, input, error);
}

static pfmt_status find(pfmt_extent *found, const pfmt_input *input, pfmt_error *error)
{
    bool matches;
    PFMT_TRY(detect(&matches, input, error));
    *found = (pfmt_extent){0, matches ? input->size : 0};
    return PFMT_OK;
}

static pfmt_status audit(const pfmt_auditor *auditor, pfmt_checkpoint *checkpoint)
{
    (void)checkpoint;
    PFMT_TRY(pfmt_refuse_placeholder(auditor->input, auditor->error));
    return pfmt_fail_hint(auditor->error, PFMT_ERR_UNSUPPORTED,
                          "convert it with onnx.save(onnx.load(FILE, load_external_data=False), "
                          "\"model.onnx\"), and audit that",
                          "it is an ONNX model as text or JSON, and pfmt reads only binary ONNX");
}

/* To every command but the audit, it is plain text. */
const pfmt_format pfmt_format_onnx_text = {
    .name = "onnx",
    .content = PFMT_HOLDS_TENSORS,
    .find = find,
    .audit = audit,
};
