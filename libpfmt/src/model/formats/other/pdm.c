/* Recognises pfmt's own format, .pdm. The reader is in core/container. */
#include "core/container/header.h"
#include "model/formats/table.h"

static bool has_signature(pfmt_file_head head)
{
    pfmt_header header;
    return pfmt_header_read(&header, head.bytes.data, NULL) != PFMT_ERR_UNKNOWN_FORMAT;
}

const pfmt_format pfmt_format_pdm = {
    .name = "pdm",
    .content = PFMT_HOLDS_FILES,
    .names = PFMT_NAMES({"*.pdm", PFMT_NAME_MODEL}),
    .has_signature = has_signature,
};
