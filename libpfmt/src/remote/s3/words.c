#include "remote/s3/words.h"

#include "core/base/bytes.h"

#define BLANKS " \t\r\n"

bool pfmt_words_split(pfmt_words *words, const char *line)
{
    char *end = words->text;
    words->count = 0;
    if (strlen(line) >= sizeof words->text)
        return false;
    for (const char *at = line; *(at += strspn(at, BLANKS));) {
        char quote = '\0';
        words->list[words->count++] = end;
        for (; *at && (quote || !strchr(BLANKS, *at)); at++) {
            if (quote ? *at == quote : *at == '"' || *at == '\'')
                quote = (char)(quote ? '\0' : *at);
            else if (*at != '\\' || quote == '\'' || (quote && !strchr("\"\\", at[1])))
                *end++ = *at;
            else if ((*end++ = *++at) == '\0')
                return false;
        }
        *end++ = '\0';
        if (quote || words->count == PFMT_COUNT_OF(words->list))
            return false;
    }
    words->list[words->count] = NULL;
    return true;
}
