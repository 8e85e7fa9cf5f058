#include "model/formats/base/py_tokens.h"

#include "model/formats/base/word_list.h"

#define MAX_WORD_SIZE 255

/* Python allows letters of any script in a name. */
static bool is_letter(uint8_t byte)
{
    return byte >= 0x80 || (byte && strchr(PFMT_IDENTIFIER_LETTERS, byte));
}

pfmt_py_token pfmt_py_token_take_unquoted(pfmt_cursor *code)
{
    size_t size = 0;
    while (code->rest.size > 0 && code->rest.data[0] <= ' ')
        pfmt_cursor_take(code, 1);
    while (size < code->rest.size && is_letter(code->rest.data[size]))
        size++;
    if (size > 0)
        return (pfmt_py_token){PFMT_TOKEN_WORD, pfmt_cursor_take(code, size)};
    return code->rest.size > 0 ? (pfmt_py_token){PFMT_TOKEN_SYMBOL, pfmt_cursor_take(code, 1)}
                               : (pfmt_py_token){PFMT_TOKEN_END, code->rest};
}

pfmt_py_token pfmt_py_token_take(pfmt_cursor *code)
{
    const pfmt_py_token first = pfmt_py_token_take_unquoted(code);
    size_t size = 0;
    if (first.kind != PFMT_TOKEN_SYMBOL || !strchr("'\"", first.text.data[0]))
        return first;
    while (size < code->rest.size && code->rest.data[size] != first.text.data[0])
        size += code->rest.data[size] == '\\' ? 2 : 1;
    const pfmt_bytes content = pfmt_cursor_take(code, pfmt_min(size, code->rest.size));
    pfmt_cursor_take(code, pfmt_min(1, code->rest.size));
    return (pfmt_py_token){PFMT_TOKEN_STRING, content};
}

bool pfmt_py_token_is(pfmt_py_token token, const char *list)
{
    char word[MAX_WORD_SIZE + 1];
    if (token.kind == PFMT_TOKEN_SYMBOL) {
        const char spaced[] = {' ', (char)token.text.data[0], ' ', '\0'};
        return strncmp(list, spaced + 1, 2) == 0 || strstr(list, spaced);
    }
    if (token.kind != PFMT_TOKEN_WORD)
        return false;
    *(char *)mempcpy(word, token.text.data, pfmt_min(token.text.size, MAX_WORD_SIZE)) = '\0';
    return pfmt_word_list_has(list, word);
}
