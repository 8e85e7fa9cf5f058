/* Text formats. Text that starts with "{", such as a config or a shard index, counts as JSON. */
#include "model/formats/table.h"

static pfmt_status detect_json(bool *matches, const pfmt_candidate *file, pfmt_error *error)
{
    (void)error;
    *matches = file->text.is_text && file->text.first == '{';
    return PFMT_OK;
}

const pfmt_format pfmt_format_json = {
    .name = "text",
    .content = PFMT_HOLDS_TEXT,
    .detect = detect_json,
};

static pfmt_status detect_text(bool *matches, const pfmt_candidate *file, pfmt_error *error)
{
    (void)error;
    *matches = file->text.is_text;
    return PFMT_OK;
}

const pfmt_format pfmt_format_text = {
    .name = "text",
    .content = PFMT_HOLDS_TEXT,
    .detect = detect_text,
};
