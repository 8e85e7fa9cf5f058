#include "model/formats/pickle/pickle_literal.h"

#include <ctype.h>

typedef enum {
    NOT_LITERAL,
    CONSTANT,        /* no argument; an integer has the value `width` */
    UNSIGNED,        /* `width` bytes */
    SIGNED,          /* `width` bytes */
    BIG_ENDIAN_BITS, /* 8 bytes */
    COUNTED_SIGNED,  /* a length of `width` bytes, then that many bytes */
    COUNTED,
    DECIMAL_LINE,
    RAW_LINE,
    QUOTED_LINE,  /* the repr of a Python 2 string */
    UNICODE_LINE, /* Latin-1, with \u and \U escapes */
} encoding;

static const struct {
    encoding encoding;
    pfmt_py_kind kind;
    uint8_t width;
} literals[256] = {
    ['N'] = {CONSTANT, PFMT_PY_NONE},              /* NONE */
    [0x88] = {CONSTANT, PFMT_PY_INTEGER, 1},       /* NEWTRUE */
    [0x89] = {CONSTANT, PFMT_PY_INTEGER, 0},       /* NEWFALSE */
    [')'] = {CONSTANT, PFMT_PY_SEQUENCE},          /* EMPTY_TUPLE */
    [']'] = {CONSTANT, PFMT_PY_SEQUENCE},          /* EMPTY_LIST */
    [0x8f] = {CONSTANT, PFMT_PY_SEQUENCE},         /* EMPTY_SET */
    ['}'] = {CONSTANT, PFMT_PY_DICT},              /* EMPTY_DICT */
    [0x97] = {CONSTANT, PFMT_PY_OPAQUE},           /* NEXT_BUFFER */
    ['K'] = {UNSIGNED, PFMT_PY_INTEGER, 1},        /* BININT1 */
    ['M'] = {UNSIGNED, PFMT_PY_INTEGER, 2},        /* BININT2 */
    ['G'] = {BIG_ENDIAN_BITS, PFMT_PY_FLOAT, 8},   /* BINFLOAT */
    ['J'] = {SIGNED, PFMT_PY_INTEGER, 4},          /* BININT */
    [0x8a] = {COUNTED_SIGNED, PFMT_PY_INTEGER, 1}, /* LONG1 */
    [0x8b] = {COUNTED_SIGNED, PFMT_PY_INTEGER, 4}, /* LONG4 */
    ['U'] = {COUNTED, PFMT_PY_STRING, 1},          /* SHORT_BINSTRING */
    ['T'] = {COUNTED, PFMT_PY_STRING, 4},          /* BINSTRING */
    [0x8c] = {COUNTED, PFMT_PY_STRING, 1},         /* SHORT_BINUNICODE */
    ['X'] = {COUNTED, PFMT_PY_STRING, 4},          /* BINUNICODE */
    [0x8d] = {COUNTED, PFMT_PY_STRING, 8},         /* BINUNICODE8 */
    ['C'] = {COUNTED, PFMT_PY_STRING, 1},          /* SHORT_BINBYTES */
    ['B'] = {COUNTED, PFMT_PY_STRING, 4},          /* BINBYTES */
    [0x8e] = {COUNTED, PFMT_PY_STRING, 8},         /* BINBYTES8 */
    [0x96] = {COUNTED, PFMT_PY_STRING, 8},         /* BYTEARRAY8 */
    ['I'] = {DECIMAL_LINE, PFMT_PY_INTEGER},       /* INT */
    ['L'] = {DECIMAL_LINE, PFMT_PY_INTEGER},       /* LONG */
    ['F'] = {RAW_LINE, PFMT_PY_OPAQUE},            /* FLOAT */
    ['S'] = {QUOTED_LINE, PFMT_PY_STRING},         /* STRING */
    ['V'] = {UNICODE_LINE, PFMT_PY_STRING},        /* UNICODE */
};

bool pfmt_pickle_is_literal(uint8_t opcode)
{
    return literals[opcode].encoding != NOT_LITERAL;
}

bool pfmt_pickle_is_string(uint8_t opcode)
{
    return literals[opcode].kind == PFMT_PY_STRING;
}

pfmt_pickle_argument pfmt_pickle_literal_argument(uint8_t opcode)
{
    switch (literals[opcode].encoding) {
    case CONSTANT:
        return (pfmt_pickle_argument){PFMT_ARGUMENT_FIXED, 0};
    case UNSIGNED:
    case SIGNED:
    case BIG_ENDIAN_BITS:
        return (pfmt_pickle_argument){PFMT_ARGUMENT_FIXED, literals[opcode].width};
    case COUNTED_SIGNED:
    case COUNTED:
        return (pfmt_pickle_argument){PFMT_ARGUMENT_COUNTED, literals[opcode].width};
    default:
        return (pfmt_pickle_argument){PFMT_ARGUMENT_LINES, 1};
    }
}

bool pfmt_pickle_decimal(int64_t *number, pfmt_bytes line)
{
    const bool negative = pfmt_bytes_start_with(line, "-");
    const size_t end = line.size - (line.size > 0 && line.data[line.size - 1] == 'L');
    *number = 0;
    for (size_t at = negative; at < end; at++) {
        const int digit = line.data[at] - '0';
        if (!isdigit(line.data[at]) || __builtin_mul_overflow(*number, 10, number) ||
            __builtin_add_overflow(*number, negative ? -digit : digit, number))
            return false;
    }
    return end > negative;
}

static void read_signed(pfmt_py *value, pfmt_bytes bytes)
{
    uint8_t extended[sizeof value->integer];
    if (bytes.size > sizeof extended) {
        value->kind = PFMT_PY_OPAQUE;
        value->text = bytes;
    } else if (bytes.size > 0) {
        memset(extended, bytes.data[bytes.size - 1] & 0x80 ? 0xff : 0, sizeof extended);
        memcpy(extended, bytes.data, bytes.size);
        memcpy(&value->integer, extended, sizeof extended);
    }
}

static void read_decimal(pfmt_py *value, pfmt_bytes line)
{
    if (!pfmt_pickle_decimal(&value->integer, line)) {
        value->kind = PFMT_PY_OPAQUE;
        value->text = line;
    }
}

/* Reads `digits` hexadecimal digits. Sets `overrun` if there are fewer. */
static uint32_t read_hex(pfmt_cursor *cursor, int digits)
{
    uint32_t number = 0;
    while (digits-- > 0) {
        const int digit = tolower((int)pfmt_cursor_integer(cursor, 1));
        cursor->overrun |= !isxdigit(digit);
        number = number << 4 | (uint32_t)(isdigit(digit) ? digit - '0' : digit - 'a' + 10);
    }
    return number;
}

static uint8_t *put_utf8(uint8_t *to, uint32_t point)
{
    const int continuation_count = (point >= 0x80) + (point >= 0x800) + (point >= 0x10000);
    *to++ = (uint8_t)(continuation_count
                          ? 0xffU << (7 - continuation_count) | point >> 6 * continuation_count
                          : point);
    for (int index = continuation_count - 1; index >= 0; index--)
        *to++ = (uint8_t)(0x80 | (point >> 6 * index & 0x3f));
    return to;
}

static uint8_t *unescape_unicode(uint8_t *to, pfmt_cursor *line)
{
    while (line->rest.size > 0 && !line->overrun) {
        const bool is_short = pfmt_bytes_start_with(line->rest, "\\u");
        if (is_short || pfmt_bytes_start_with(line->rest, "\\U")) {
            pfmt_cursor_take(line, 2);
            to = put_utf8(to, read_hex(line, is_short ? 4 : 8));
        } else {
            to = put_utf8(to, (uint32_t)pfmt_cursor_integer(line, 1));
        }
    }
    return to;
}

/*
 * Accepts only the escapes that repr writes. Python reads other escapes too, so they are refused
 * rather than misread.
 */
static uint8_t *unescape_quoted(uint8_t *to, pfmt_cursor *line)
{
    static const char letters[] = "nrt\\'\"", meanings[] = "\n\r\t\\'\"";
    const uint64_t quote = pfmt_cursor_integer(line, 1);
    while (line->rest.size > 1 && !line->overrun) {
        *to = (uint8_t)pfmt_cursor_integer(line, 1);
        if (*to == '\\') {
            const int letter = (int)pfmt_cursor_integer(line, 1);
            const char *known = memchr(letters, letter, strlen(letters));
            line->overrun |= !known && letter != 'x';
            *to = known ? (uint8_t)meanings[known - letters] : (uint8_t)read_hex(line, 2);
        }
        to++;
    }
    if (pfmt_cursor_integer(line, 1) != quote || (quote != '\'' && quote != '"'))
        line->overrun = true;
    return to;
}

static pfmt_status read_escaped(pfmt_py *value, encoding how, pfmt_cursor *cursor,
                                pfmt_arena *arena, pfmt_error *error)
{
    pfmt_cursor line = {pfmt_cursor_line(cursor), false};
    uint8_t *text = pfmt_arena_allocate(arena, line.rest.size + 2, 2);
    if (!text)
        return pfmt_fail_memory(error);
    const uint8_t *end =
        how == QUOTED_LINE ? unescape_quoted(text, &line) : unescape_unicode(text, &line);
    value->text = (pfmt_bytes){text, (size_t)(end - text)};
    return line.overrun ? pfmt_fail(error, PFMT_ERR_MALFORMED, "a string is badly escaped")
                        : PFMT_OK;
}

pfmt_status pfmt_pickle_literal(pfmt_py *value, uint8_t opcode, pfmt_cursor *cursor,
                                pfmt_arena *arena, pfmt_error *error)
{
    const uint8_t width = literals[opcode].width;
    value->kind = literals[opcode].kind;
    switch (literals[opcode].encoding) {
    case UNSIGNED:
        value->integer = (int64_t)pfmt_cursor_integer(cursor, width);
        break;
    case SIGNED:
        read_signed(value, pfmt_cursor_take(cursor, width));
        break;
    case COUNTED_SIGNED:
        read_signed(value, pfmt_cursor_counted(cursor, width));
        break;
    case COUNTED:
        value->text = pfmt_cursor_counted(cursor, width);
        break;
    case BIG_ENDIAN_BITS:
        value->integer = (int64_t)__builtin_bswap64(pfmt_cursor_integer(cursor, width));
        break;
    case DECIMAL_LINE:
        read_decimal(value, pfmt_cursor_line(cursor));
        break;
    case RAW_LINE:
        value->text = pfmt_cursor_line(cursor);
        break;
    case QUOTED_LINE:
    case UNICODE_LINE:
        return read_escaped(value, literals[opcode].encoding, cursor, arena, error);
    default:
        value->integer = width;
    }
    return PFMT_OK;
}
