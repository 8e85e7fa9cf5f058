#include "review/audit/text.h"

#include "model/formats/base/py_tokens.h"

#include <ctype.h>

#define MAX_SIZE (4 * PFMT_MIB)

/* The attributes by which code climbs from a value to its class, its module or its frame. */
static const char *const internals[] = {
    "__base",      "__builtins__", "__call__", "__class__",      "__closure__",
    "__code__",    "__dict__",     "__func__", "__getattr",      "__getitem__",
    "__globals__", "__import__",   "__init__", "__loader__",     "__mro__",
    "__reduce",    "__self__",     "__spec__", "__subclasses__", "gi_frame",
    "cr_frame",    "ag_frame",     "tb_frame", "f_globals",      "f_builtins",
};

typedef struct {
    const pfmt_subject *subject;
    pfmt_cursor text;
    char *strings; /* all string literals, unescaped and joined, which undoes "__cl" ~ "ass__" */
    size_t strings_size;
    bool has_finding;
} template_scan;

/* One finding says enough about a template. */
static void report(template_scan *self, const char *what, pfmt_py_token token)
{
    if (!self->has_finding)
        pfmt_subject_add_finding(self->subject, PFMT_RULE_UNSAFE_TEMPLATE, PFMT_ANYWHERE,
                                 "its chat template %s: %.*s", what, PFMT_TOKEN_TEXT(token));
    self->has_finding = true;
}

static char take_digits(pfmt_cursor *text, unsigned base, int count)
{
    uint32_t value = 0;
    for (; count > 0 && text->rest.size > 0 && isxdigit(text->rest.data[0]); count--) {
        const int letter = tolower(text->rest.data[0]);
        const unsigned digit = (unsigned)(isdigit(letter) ? letter - '0' : letter - 'a' + 10);
        if (digit >= base)
            break;
        value = value * base + digit;
        pfmt_cursor_take(text, 1);
    }
    return (char)(value < 0x80 ? value : '?');
}

/* The cursor is past the backslash. A character that is given by name counts as an underscore. */
static char take_escape(pfmt_cursor *text)
{
    if (text->rest.size > 0 && isdigit(text->rest.data[0]))
        return take_digits(text, 8, 3);
    const uint64_t letter = pfmt_cursor_integer(text, 1);
    if (letter == 'N')
        pfmt_cursor_until(text, '}');
    if (letter == 'x' || letter == 'u' || letter == 'U')
        return take_digits(text, 16, letter == 'x' ? 2 : letter == 'u' ? 4 : 8);
    return letter == 'N' ? '_' : ' ';
}

static void add_string(template_scan *self, pfmt_bytes literal)
{
    for (pfmt_cursor text = {literal}; text.rest.size > 0 && !text.overrun;) {
        const char letter = (char)pfmt_cursor_integer(&text, 1);
        self->strings[self->strings_size++] =
            (char)tolower((uint8_t)(letter == '\\' ? take_escape(&text) : letter));
    }
}

static void check_strings(template_scan *self)
{
    for (size_t index = 0; index < PFMT_COUNT_OF(internals); index++)
        if (memmem(self->strings, self->strings_size, internals[index], strlen(internals[index])))
            report(self, "spells one of Python's internal names",
                   (pfmt_py_token){.text = pfmt_bytes_of(internals[index])});
}

static void check_token(template_scan *self, pfmt_py_token before, pfmt_py_token token)
{
    pfmt_cursor ahead = self->text;
    const bool is_member = pfmt_py_token_is(before, ". ");
    if (token.kind == PFMT_TOKEN_STRING)
        add_string(self, token.text);
    else if (is_member &&
             pfmt_py_token_is(token, "__*__ mro *_frame f_globals f_builtins f_back _Template* "))
        report(self, "reaches for Python's internals", token);
    else if (pfmt_py_token_is(before, "| filter ") && pfmt_py_token_is(token, "attr "))
        report(self, "uses a filter that reaches any attribute", token);
    else if (!is_member && pfmt_py_token_is(token, "lipsum cycler joiner self ") &&
             pfmt_py_token_is(pfmt_py_token_take(&ahead), ". [ | "))
        report(self, "looks into one of Jinja's own objects", token);
}

/* Reads to the end of a statement or an expression. As in Jinja, an open bracket defers that end.
 */
static void scan_tag(template_scan *self, const char *ending)
{
    pfmt_py_token before = {0};
    for (size_t depth = 0;;) {
        const pfmt_py_token token = pfmt_py_token_take(&self->text);
        if (token.kind == PFMT_TOKEN_END)
            return;
        if (depth == 0 && token.kind == PFMT_TOKEN_SYMBOL &&
            token.text.data[0] == (uint8_t)ending[0] && pfmt_bytes_start_with(self->text.rest, "}"))
            return;
        depth += pfmt_py_token_is(token, "( [ { ");
        depth -= depth > 0 && pfmt_py_token_is(token, ") ] } ");
        check_token(self, before, token);
        before = token;
    }
}

static bool skip_past(pfmt_cursor *text, const char *mark)
{
    const uint8_t *found = memmem(text->rest.data, text->rest.size, mark, strlen(mark));
    pfmt_cursor_take(text,
                     found ? (size_t)(found - text->rest.data) + strlen(mark) : text->rest.size);
    return found != NULL;
}

/* Returns the word that starts a statement, and leaves the cursor past it. */
static pfmt_py_token take_keyword(pfmt_cursor *text)
{
    const pfmt_py_token first = pfmt_py_token_take_unquoted(text);
    return pfmt_py_token_is(first, "- + ") ? pfmt_py_token_take_unquoted(text) : first;
}

static bool takes_bare_statement(pfmt_cursor *text, const char *keyword)
{
    pfmt_cursor ahead = *text;
    if (!pfmt_py_token_is(take_keyword(&ahead), keyword) ||
        !pfmt_py_token_is(take_keyword(&ahead), "% ") || !pfmt_bytes_start_with(ahead.rest, "}"))
        return false;
    *text = ahead;
    return true;
}

static void scan_statement(template_scan *self)
{
    const pfmt_py_token keyword = take_keyword(&(pfmt_cursor){self->text.rest});
    if (pfmt_py_token_is(keyword, "include import from extends "))
        report(self, "loads another file", keyword);
    if (!takes_bare_statement(&self->text, "raw "))
        scan_tag(self, "%}");
    else
        while (skip_past(&self->text, "{%") && !takes_bare_statement(&self->text, "endraw "))
            continue;
}

pfmt_status pfmt_examine_template(const pfmt_subject *subject, pfmt_bytes text)
{
    if (text.size > MAX_SIZE)
        return pfmt_fail(subject->error, PFMT_ERR_LIMIT, "its chat template is larger than 4 MiB");
    template_scan self = {subject, {text}, pfmt_allocate(text.size, 1)};
    if (!self.strings)
        return pfmt_fail_memory(subject->error);
    while (skip_past(&self.text, "{") && self.text.rest.size > 0) {
        const uint8_t kind = self.text.rest.data[0];
        pfmt_cursor_take(&self.text, kind == '{' || kind == '%' || kind == '#');
        if (kind == '{')
            scan_tag(&self, "}}");
        else if (kind == '%')
            scan_statement(&self);
        else if (kind == '#')
            skip_past(&self.text, "#}");
    }
    check_strings(&self);
    free(self.strings);
    return PFMT_OK;
}

pfmt_status pfmt_examine_template_file(const pfmt_subject *subject)
{
    uint8_t *text;
    const size_t size = pfmt_min(subject->input->size, MAX_SIZE + 1);
    pfmt_subject_identify(subject, "config", PFMT_IS_CONFIG);
    PFMT_TRY(pfmt_input_load(&text, subject->input, (pfmt_extent){0, size}, subject->error));
    const pfmt_status status = pfmt_examine_template(subject, (pfmt_bytes){text, size});
    free(text);
    return status;
}
