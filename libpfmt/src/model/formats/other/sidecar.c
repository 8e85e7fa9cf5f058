/* The files that macOS leaves in folders: AppleDouble files, named "._*", and .DS_Store. */
#include "model/formats/table.h"

static bool has_signature(pfmt_file_head head)
{
    return !memcmp(head.bytes.data, "\0\5\26\7", 4) || !memcmp(head.bytes.data, "\0\0\0\1Bud1", 8);
}

const pfmt_format pfmt_format_sidecar = {
    .name = "media",
    .content = PFMT_HOLDS_NO_WEIGHTS,
    .has_signature = has_signature,
};
