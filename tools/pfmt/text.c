#include "text.h"

#include <stdlib.h>
#include <string.h>
#include <unistd.h>

void text_line_from(FILE *stream, const char *format, va_list arguments)
{
    char *line;
    if (vasprintf(&line, format, arguments) < 0)
        line = NULL;
    pfmt_text_write(stream, line ? line : "(out of memory)");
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

bool text_has_colour(FILE *stream)
{
    const char *declined = getenv("NO_COLOR");
    return text_is_terminal(stream) && !(declined && *declined);
}

void text_write_coloured(FILE *stream, colour ink, const char *word)
{
    if (text_has_colour(stream))
        fprintf(stream, "\033[1;%dm%s\033[0m", (int)ink, word);
    else
        fputs(word, stream);
}

json_t *text_json(const char *text)
{
    char *valid;
    if (!text)
        return json_null();
    json_t *value = pfmt_text_make_valid(&valid, text, NULL) == PFMT_OK ? json_string(valid) : NULL;
    free(valid);
    return value;
}
