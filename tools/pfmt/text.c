#include "text.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define REPLACEMENT "\xef\xbf\xbd"

/* Returns the length of the character at `text`, or 0 if that is not valid UTF-8. */
static size_t decode(const char *text, uint32_t *character)
{
    static const uint32_t smallest[] = {0, 0, 0x80, 0x800, 0x10000};
    const uint8_t lead = (uint8_t)*text;
    *character = lead;
    if (lead < 0x80)
        return 1;
    if (lead < 0xc0 || lead >= 0xf8)
        return 0;
    const size_t length = lead >= 0xf0 ? 4 : lead >= 0xe0 ? 3 : 2;
    *character &= 0x7fU >> length;
    for (size_t index = 1; index < length; index++) {
        if ((text[index] & 0xc0) != 0x80)
            return 0;
        *character = *character << 6 | (text[index] & 0x3f);
    }
    const bool is_surrogate = *character >= 0xd800 && *character <= 0xdfff;
    return *character < smallest[length] || *character > 0x10ffff || is_surrogate ? 0 : length;
}

/* What can move the cursor, break the line, reorder its neighbours, or hide between them. */
static bool is_unsafe(uint32_t character)
{
    static const uint32_t ranges[][2] = {{0x00, 0x1f},     {0x7f, 0x9f},     {0x61c, 0x61c},
                                         {0x200b, 0x200b}, {0x200e, 0x200f}, {0x2028, 0x202e},
                                         {0x2060, 0x2069}, {0xfeff, 0xfeff}, {0xfffe, 0xffff}};
    for (size_t index = 0; index < sizeof ranges / sizeof *ranges; index++)
        if (character >= ranges[index][0] && character <= ranges[index][1])
            return true;
    return false;
}

void text_write_escaped(FILE *stream, const char *text, const char *const escapes[128])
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

void text_write(FILE *stream, const char *text)
{
    text_write_escaped(stream, text, NULL);
}

void text_markup(FILE *stream, const char *markup, ...)
{
    static const char *const escapes[128] = {
        ['&'] = "&amp;", ['<'] = "&lt;", ['>'] = "&gt;", ['"'] = "&quot;", ['\''] = "&#39;"};
    va_list arguments;
    va_start(arguments, markup);
    for (; *markup; markup++) {
        if (*markup == '%')
            text_write_escaped(stream, va_arg(arguments, const char *), escapes);
        else
            fputc(*markup, stream);
    }
    va_end(arguments);
}

void text_line_from(FILE *stream, const char *format, va_list arguments)
{
    char *line;
    if (vasprintf(&line, format, arguments) < 0)
        line = NULL;
    text_write(stream, line ? line : "(out of memory)");
    fputc('\n', stream);
    free(line);
}

void text_line(FILE *stream, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    text_line_from(stream, format, arguments);
    va_end(arguments);
}

bool text_is_terminal(FILE *stream)
{
    const char *kind = getenv("TERM");
    return isatty(fileno(stream)) && !(kind && strcmp(kind, "dumb") == 0);
}

void text_write_coloured(FILE *stream, colour ink, const char *word)
{
    const char *declined = getenv("NO_COLOR");
    if (text_is_terminal(stream) && !(declined && *declined))
        fprintf(stream, "\033[1;%dm%s\033[0m", (int)ink, word);
    else
        fputs(word, stream);
}

json_t *text_json(const char *text)
{
    if (!text)
        return json_null();
    char *valid = malloc(strlen(text) * strlen(REPLACEMENT) + 1), *end = valid;
    for (size_t length; valid && *text; text += length ? length : 1) {
        uint32_t character;
        length = decode(text, &character);
        end = length ? mempcpy(end, text, length) : stpcpy(end, REPLACEMENT);
    }
    json_t *value = valid ? json_stringn(valid, (size_t)(end - valid)) : NULL;
    free(valid);
    return value;
}

short_text text_size(uint64_t size)
{
    static const char *const units[] = {"KiB", "MiB", "GiB", "TiB"};
    short_text result;
    double amount = (double)size / 1024;
    size_t unit = 0;
    for (; amount >= 1023.95 && unit + 1 < sizeof units / sizeof *units; unit++)
        amount /= 1024;
    if (size < 1024)
        snprintf(result.text, sizeof result.text, "%" PRIu64 " byte%s", size, text_plural(size));
    else
        snprintf(result.text, sizeof result.text, "%.1f %s", amount, units[unit]);
    return result;
}
