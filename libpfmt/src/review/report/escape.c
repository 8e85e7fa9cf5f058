#include "review/report/escape.h"

#include <inttypes.h>
#include <stdlib.h>
#include <unistr.h>

#define REPLACEMENT "\xef\xbf\xbd"

/* Returns the length of the character at `text`, or 0 if that is not valid UTF-8. */
static size_t decode(const char *text, uint32_t *character)
{
    const int length = u8_strmbtouc(character, (const uint8_t *)text);
    return length > 0 ? (size_t)length : 0;
}

/* Whether a character can move the cursor, break the line, reorder text, or stay invisible. */
static bool is_unsafe(uint32_t character)
{
    static const uint32_t ranges[][2] = {{0x00, 0x1f},     {0x7f, 0x9f},     {0x61c, 0x61c},
                                         {0x200b, 0x200b}, {0x200e, 0x200f}, {0x2028, 0x202e},
                                         {0x2060, 0x2069}, {0xfeff, 0xfeff}, {0xfffe, 0xffff}};
    for (size_t index = 0; index < PFMT_COUNT_OF(ranges); index++)
        if (character >= ranges[index][0] && character <= ranges[index][1])
            return true;
    return false;
}

void pfmt_text_write_escaped(FILE *stream, const char *text, const char *const escapes[128])
{
    for (size_t length; *text; text += length ? length : 1) {
        uint32_t character;
        length = decode(text, &character);
        if (length == 1 && escapes && escapes[character])
            fputs(escapes[character], stream);
        else if (length > 0 && !is_unsafe(character))
            fwrite(text, 1, length, stream);
        else if (length > 1)
            fprintf(stream, "\\u%04" PRIx32, character);
        else
            fprintf(stream, "\\x%02x", (uint8_t)*text);
    }
}

void pfmt_text_write(FILE *stream, const char *text)
{
    pfmt_text_write_escaped(stream, text, NULL);
}

void pfmt_text_write_markup(FILE *stream, const char *markup, ...)
{
    static const char *const escapes[128] = {
        ['&'] = "&amp;", ['<'] = "&lt;", ['>'] = "&gt;", ['"'] = "&quot;", ['\''] = "&#39;"};
    va_list arguments;
    va_start(arguments, markup);
    for (; *markup; markup++) {
        if (*markup == '%')
            pfmt_text_write_escaped(stream, va_arg(arguments, const char *), escapes);
        else
            fputc(*markup, stream);
    }
    va_end(arguments);
}

pfmt_status pfmt_text_make_valid(char **out, const char *text, pfmt_error *error)
{
    char *end = *out = malloc(strlen(text) * strlen(REPLACEMENT) + 1);
    if (!end)
        return pfmt_fail_memory(error);
    for (size_t length; *text; text += length ? length : 1) {
        uint32_t character;
        length = decode(text, &character);
        end = length ? mempcpy(end, text, length) : stpcpy(end, REPLACEMENT);
    }
    *end = '\0';
    return PFMT_OK;
}

json_t *pfmt_json_lossy_string(const char *text)
{
    char *valid;
    if (!text)
        return json_null();
    json_t *value = pfmt_text_make_valid(&valid, text, NULL) == PFMT_OK ? json_string(valid) : NULL;
    free(valid);
    return value;
}

void pfmt_line_add(pfmt_line *line, const char *format, ...)
{
    const size_t used = strlen(line->text);
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(line->text + used, sizeof line->text - used, format, arguments);
    va_end(arguments);
}
