#include "text/utf8.h"

#include "core/base/text.h"

#include <unistr.h>

bool pfmt_is_text(pfmt_bytes text)
{
    return text.data && !memchr(text.data, '\0', text.size) && !u8_check(text.data, text.size);
}

static pfmt_status add_line(json_t *lines, pfmt_bytes line, pfmt_error *error)
{
    if (json_array_size(lines) == PFMT_MAX_LINES)
        return pfmt_fail(error, PFMT_ERR_LIMIT, "it has more than %d lines", PFMT_MAX_LINES);
    if (!pfmt_is_text(line))
        return pfmt_fail_hint(error, PFMT_ERR_MALFORMED, "save the file as UTF-8",
                              "line %zu is not UTF-8", json_array_size(lines) + 1);
    return pfmt_json_append(lines, json_stringn((const char *)line.data, line.size), error);
}

pfmt_status pfmt_text_lines(json_t **out, pfmt_bytes text, pfmt_error *error)
{
    while (text.size > 0 && strchr("\r\n", text.data[text.size - 1]))
        text.size--;
    *out = json_array();
    pfmt_status status = *out ? PFMT_OK : pfmt_fail_memory(error);
    while (status == PFMT_OK && text.size > 0)
        status = add_line(*out, pfmt_text_take_line(&text), error);
    if (status != PFMT_OK) {
        json_decref(*out);
        *out = NULL;
    }
    return status;
}
