/* Splits code in a syntax like Python's into tokens: TorchScript, Jinja's expressions and guards.
 */
#ifndef PFMT_MODEL_FORMATS_BASE_PY_TOKENS_H
#define PFMT_MODEL_FORMATS_BASE_PY_TOKENS_H

#include "core/base/cursor.h"

typedef struct {
    enum {
        PFMT_TOKEN_END,
        PFMT_TOKEN_WORD,   /* a name, a keyword or digits */
        PFMT_TOKEN_STRING, /* `text` is what lies between the quotes, with its escapes */
        PFMT_TOKEN_SYMBOL, /* one character */
    } kind;
    pfmt_bytes text;
} pfmt_py_token;

/* Skips white space, and takes one token. A string that is not closed reaches to the end. */
pfmt_py_token pfmt_py_token_take(pfmt_cursor *code);

/* The same, but a quote is a symbol like any other. */
pfmt_py_token pfmt_py_token_take_unquoted(pfmt_cursor *code);

/* Whether the token is a word or a symbol in the list. See word_list.h. */
bool pfmt_py_token_is(pfmt_py_token token, const char *list);

/* For "%.*s". */
#define PFMT_TOKEN_TEXT(token) (int)pfmt_min((token).text.size, 200), (token).text.data

#endif
