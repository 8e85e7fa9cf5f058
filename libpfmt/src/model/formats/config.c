#include "model/formats/config.h"

#include "core/base/text.h"

#include <stdlib.h>

#define MAX_SIZE (64 * PFMT_MIB)

/* Replaces NaN and Infinity outside strings with 0. Python reads and writes them as numbers. */
static void zero_non_finite_numbers(uint8_t *text, size_t size)
{
    bool is_quoted = false;
    for (size_t at = 0; at < size; at++) {
        const pfmt_bytes rest = {text + at, size - at};
        if (is_quoted || text[at] == '"') {
            is_quoted ^= text[at] == '"';
            at += text[at] == '\\';
        } else if (pfmt_bytes_start_with(rest, "Infinity")) {
            memcpy(text + at, "0       ", strlen("Infinity"));
        } else if (pfmt_bytes_start_with(rest, "NaN")) {
            memcpy(text + at, "0  ", strlen("NaN"));
        }
    }
}

pfmt_status pfmt_config_parse(json_t **out, const pfmt_input *input, pfmt_error *error)
{
    uint8_t *bytes;
    char *converted = NULL;
    *out = NULL;
    if (input->size > MAX_SIZE)
        return pfmt_fail(error, PFMT_ERR_LIMIT, "the file is larger than 64 MiB");
    PFMT_TRY(pfmt_input_load(&bytes, input, (pfmt_extent){0, input->size}, error));
    pfmt_bytes text = {bytes, input->size};
    pfmt_status status = pfmt_text_as_utf8(&converted, &text, error);
    if (status == PFMT_OK) {
        zero_non_finite_numbers((uint8_t *)text.data, text.size);
        status = pfmt_json_parse(out, text, error);
    }
    free(converted);
    free(bytes);
    return status;
}
