#include "core/base/text.h"

#include "core/base/cursor.h"
#include "core/base/input.h"

#include <iconv.h>
#include <stdlib.h>

/* iconv takes the byte order from the mark, and drops the mark. */
static pfmt_status convert_utf16(char **out, pfmt_bytes *text, pfmt_error *error)
{
    iconv_t converter = iconv_open("UTF-8", "UTF-16");
    if ((intptr_t)converter == -1)
        return pfmt_fail_hint(error, PFMT_ERR_UNSUPPORTED, "save the file as UTF-8",
                              "this system cannot read UTF-16");
    const size_t capacity = 2 * text->size;
    char *from = (char *)text->data; /* iconv does not write to its input */
    char *converted = malloc(capacity), *to = converted;
    size_t room = capacity;
    const bool is_valid =
        converted && iconv(converter, &from, &text->size, &to, &room) != (size_t)-1;
    iconv_close(converter);
    if (!converted)
        return pfmt_fail_memory(error);
    if (!is_valid) {
        free(converted);
        return pfmt_fail_hint(error, PFMT_ERR_MALFORMED, "save the file as UTF-8",
                              "the text is not valid UTF-16");
    }
    *out = converted;
    *text = (pfmt_bytes){(uint8_t *)converted, capacity - room};
    return PFMT_OK;
}

pfmt_status pfmt_text_as_utf8(char **out, pfmt_bytes *text, pfmt_error *error)
{
    static const char utf8_bom[] = "\xef\xbb\xbf";
    const uint8_t *start = text->data;
    *out = NULL;
    if (pfmt_bytes_start_with(*text, "\xff\xfe") || pfmt_bytes_start_with(*text, "\xfe\xff"))
        return convert_utf16(out, text, error);
    if (text->size >= 4 && (!start[0] && !start[2]) != (!start[1] && !start[3]))
        return pfmt_fail_hint(error, PFMT_ERR_MALFORMED, "save the file as UTF-8",
                              "the text looks like UTF-16 without a byte-order mark");
    if (pfmt_bytes_start_with(*text, utf8_bom))
        *text = (pfmt_bytes){text->data + strlen(utf8_bom), text->size - strlen(utf8_bom)};
    return PFMT_OK;
}

pfmt_status pfmt_text_read(void **out, pfmt_bytes *text, const char *path, size_t limit,
                           pfmt_error *error)
{
    uint8_t *bytes;
    char *converted;
    *out = NULL;
    PFMT_TRY(pfmt_read_small_file(&bytes, &text->size, path, limit, error));
    text->data = bytes;
    const pfmt_status status = pfmt_text_as_utf8(&converted, text, error);
    *out = converted ? (void *)converted : bytes;
    if (converted)
        free(bytes);
    return status;
}

pfmt_bytes pfmt_text_take_line(pfmt_bytes *text)
{
    pfmt_bytes line = {text->data, 0};
    while (line.size < text->size && line.data[line.size] != '\n' && line.data[line.size] != '\r')
        line.size++;
    pfmt_cursor cursor = {*text, false};
    pfmt_cursor_take(&cursor, line.size);
    pfmt_cursor_take(&cursor,
                     pfmt_bytes_start_with(cursor.rest, "\r\n") ? 2 : cursor.rest.size > 0);
    *text = cursor.rest;
    return line;
}
