/*
 * TensorFlow's graphs in the text format of protocol buffers. They can name all that a binary graph
 * can (see tensorflow_graph.c), and are not read. They are recognised, so that they do not pass for
 * plain text.
 */
#include "model/formats/base/word_list.h"
#include "model/formats/table.h"

/* A graph starts with one of its fields. Other programs' graphs have nodes too, but no "op". */
static pfmt_status detect(bool *matches, const pfmt_candidate *file, pfmt_error *error)
{
    char head[PFMT_HEAD_SIZE + 1] = "";
    *matches = false;
    if (!file->text.is_text)
        return PFMT_OK;
    PFMT_TRY(pfmt_input_read_padded(file->input, (pfmt_extent){0, PFMT_HEAD_SIZE}, head, error));
    const bool has_operator = strstr(head, " op: \"") || strstr(head, " op: '");
    char *field = head + strspn(head, " \t\r\n");
    char *end = field + strspn(field, PFMT_IDENTIFIER_LETTERS);
    const char next = end[strspn(end, " ")];
    *end = '\0';
    *matches = (next == '{' || next == ':') &&
               (pfmt_word_list_has("saved_model_schema_version meta_graphs ", field) ||
                (next == '{' && (pfmt_word_list_has("meta_info_def graph_def ", field) ||
                                 (has_operator && strcmp(field, "node") == 0))));
    return PFMT_OK;
}

static pfmt_status audit(const pfmt_auditor *auditor, pfmt_checkpoint *checkpoint)
{
    (void)checkpoint;
    return pfmt_fail_hint(auditor->error, PFMT_ERR_UNSUPPORTED,
                          "ask for the graph in binary form, which as_text=False writes",
                          "it is a graph in TensorFlow's text format, which pfmt does not read");
}

const pfmt_format pfmt_format_tensorflow_text = {
    .name = "tensorflow",
    .content = PFMT_HOLDS_TENSORS,
    .names = PFMT_NAMES({"saved_model.pbtxt", PFMT_NAME_MODEL}),
    .detect = detect,
    .audit = audit,
};
