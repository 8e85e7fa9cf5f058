/* One line too many gives every later class its neighbour's name, so each line must be explained.
 */
#include "model/infer/labels.h"

#include "core/base/text.h"
#include "model/formats/syntax/config.h"
#include "text/utf8.h"

#include <ctype.h>
#include <stdio.h>
#include <stdlib.h>
#include <strings.h>

#define MAX_SIZE (16 * PFMT_MIB)
#define DIGITS "0123456789"
#define LIST_HINT                                                                             \
    "give --labels one name on each line, in the order of the classes; a JSON list, such as " \
    "[\"cat\", \"dog\"], can hold any name"

static pfmt_status check_count(size_t count, size_t class_count, pfmt_error *error)
{
    if (count == 0)
        return pfmt_fail_hint(error, PFMT_ERR_MALFORMED, LIST_HINT, "it has no labels");
    if (class_count && count != class_count)
        return pfmt_fail_hint(error, PFMT_ERR_MALFORMED, LIST_HINT,
                              "it has %zu label%s, but the model has %zu classes", count,
                              pfmt_plural(count), class_count);
    return PFMT_OK;
}

static pfmt_status collect_from_json(json_t *labels, json_t *names, pfmt_error *error)
{
    for (size_t index = 0; index < json_array_size(names) + json_object_size(names); index++) {
        char number[24];
        snprintf(number, sizeof number, "%zu", index);
        json_t *name =
            json_is_array(names) ? json_array_get(names, index) : json_object_get(names, number);
        if (!json_is_string(name))
            return pfmt_fail_hint(error, PFMT_ERR_MALFORMED, LIST_HINT,
                                  "it has no name for the class %zu", index);
        PFMT_TRY(pfmt_json_append(labels, json_incref(name), error));
    }
    return PFMT_OK;
}

/* Also drops the no-break space, which comes with text that was copied from a web page. */
static pfmt_bytes trim(pfmt_bytes text)
{
    static const char *const spaces[] = {" ", "\t", "\r", "\n", "\xc2\xa0"};
    for (size_t before = SIZE_MAX; text.size < before;) {
        before = text.size;
        for (size_t index = 0; index < PFMT_COUNT_OF(spaces); index++) {
            const size_t size = strlen(spaces[index]);
            if (pfmt_bytes_start_with(text, spaces[index]))
                text = (pfmt_bytes){text.data + size, text.size - size};
            if (text.size >= size && !memcmp(text.data + text.size - size, spaces[index], size))
                text.size -= size;
        }
    }
    return text;
}

/* Without the space, "#" and "#1" are names. */
static bool is_blank_or_comment(pfmt_bytes line)
{
    return line.size == 0 || pfmt_bytes_start_with(line, "# ") ||
           pfmt_bytes_start_with(line, "// ");
}

static bool is_header(const char *name)
{
    static const char *const titles[] = {"label",      "labels",      "name",       "names",
                                         "class",      "classes",     "category",   "categories",
                                         "class_name", "class_names", "class name", "classname",
                                         "label_name", "label_names", "label name"};
    for (size_t index = 0; index < PFMT_COUNT_OF(titles); index++)
        if (strcasecmp(name, titles[index]) == 0)
            return true;
    return false;
}

/* A spreadsheet puts quotes around a name that has a comma. */
static pfmt_bytes unquote(pfmt_bytes line)
{
    const bool is_quoted = line.size > 2 && line.data[0] == '"' &&
                           memchr(line.data + 1, '"', line.size - 1) == line.data + line.size - 1;
    return is_quoted ? trim((pfmt_bytes){line.data + 1, line.size - 2}) : line;
}

/* A comma before a space is part of a name, as in ImageNet's "tench, Tinca tinca". */
static bool has_columns(const char *line)
{
    const size_t digits = strspn(line, DIGITS);
    if (strchr(line, '\t') || (digits && line[digits] && strchr(",;:", line[digits])))
        return true;
    for (const char *mark = line; (mark = strpbrk(mark, ",;")); mark++)
        if (mark[1] != ' ' || isdigit((unsigned char)mark[2]))
            return true;
    return false;
}

/* Whether the line starts as "7 cat" does, with the number of some class. */
static bool is_numbered(size_t *number, const char *line, size_t count)
{
    *number = strtoull(line, NULL, 10);
    return isdigit((unsigned char)*line) && line[strspn(line, DIGITS)] == ' ' && *number < count;
}

/* One such line can be a name. If all lines are so, the file is a table. */
static pfmt_status refuse_table(const json_t *labels, pfmt_error *error)
{
    const size_t count = json_array_size(labels);
    bool all_have_columns = true, all_are_numbered = true, is_in_order = true;
    for (size_t index = 0, number; index < count; index++) {
        const char *line = json_string_value(json_array_get(labels, index));
        all_have_columns &= has_columns(line);
        all_are_numbered &= is_numbered(&number, line, count);
        is_in_order &= number == index;
    }
    if (count > 0 && all_have_columns)
        return pfmt_fail_hint(error, PFMT_ERR_MALFORMED, LIST_HINT,
                              "its lines have several columns, as in \"%.100s\"",
                              json_string_value(json_array_get(labels, count - 1)));
    if (all_are_numbered && !is_in_order)
        return pfmt_fail_hint(error, PFMT_ERR_MALFORMED, LIST_HINT,
                              "its lines are numbered, but not in the order of the classes");
    return PFMT_OK;
}

static pfmt_status collect_from_lines(json_t *labels, const json_t *lines, pfmt_error *error)
{
    for (size_t index = 0; index < json_array_size(lines); index++) {
        const pfmt_bytes line =
            trim(pfmt_bytes_of(json_string_value(json_array_get(lines, index))));
        const pfmt_bytes name = unquote(line);
        if (!is_blank_or_comment(line))
            PFMT_TRY(
                pfmt_json_append(labels, json_stringn((const char *)name.data, name.size), error));
    }
    if (json_array_size(labels) && is_header(json_string_value(json_array_get(labels, 0))))
        json_array_remove(labels, 0);
    return refuse_table(labels, error);
}

static pfmt_bytes skip_comments(pfmt_bytes text)
{
    for (pfmt_bytes rest = text;
         rest.size && is_blank_or_comment(trim(pfmt_text_take_line(&rest)));)
        text = rest;
    return text;
}

/* JSON behind some other line, or Python's list, must fail as JSON, and not pass as names. */
static bool is_meant_as_json(pfmt_bytes text)
{
    static const char *const marks[] = {"[\"", "{\"", "['", "\",\n", "\",\r"};
    for (size_t index = 0; index < PFMT_COUNT_OF(marks); index++)
        if (memmem(text.data, text.size, marks[index], strlen(marks[index])))
            return true;
    return pfmt_bytes_start_with(trim(text), "[") || pfmt_bytes_start_with(trim(text), "{");
}

static pfmt_status parse_json(json_t **out, pfmt_bytes text, pfmt_error *error)
{
    const pfmt_status status = pfmt_config_parse_text(out, text, error);
    if (status == PFMT_ERR_MALFORMED && error)
        snprintf(error->hint, sizeof error->hint, "%s", LIST_HINT);
    return status;
}

static pfmt_status collect_from_text(json_t *labels, pfmt_bytes text, pfmt_error *error)
{
    json_t *parsed;
    const pfmt_bytes content = skip_comments(text);
    const bool is_json = is_meant_as_json(content);
    PFMT_TRY(is_json ? parse_json(&parsed, content, error) : pfmt_text_lines(&parsed, text, error));
    const pfmt_status status = is_json ? collect_from_json(labels, parsed, error)
                                       : collect_from_lines(labels, parsed, error);
    json_decref(parsed);
    return status;
}

static pfmt_status finish(json_t **labels, pfmt_status status, size_t class_count,
                          pfmt_error *error)
{
    if (status == PFMT_OK)
        status = check_count(json_array_size(*labels), class_count, error);
    if (status != PFMT_OK) {
        json_decref(*labels);
        *labels = NULL;
    }
    return status;
}

pfmt_status pfmt_labels_from_json(json_t **out, json_t *names, size_t class_count,
                                  pfmt_error *error)
{
    *out = json_array();
    return *out ? finish(out, collect_from_json(*out, names, error), class_count, error)
                : pfmt_fail_memory(error);
}

pfmt_status pfmt_labels_read(json_t **out, const char *path, size_t class_count, pfmt_error *error)
{
    void *bytes;
    pfmt_bytes text;
    *out = json_array();
    if (!*out)
        return pfmt_fail_memory(error);
    pfmt_status status = pfmt_text_read(&bytes, &text, path, MAX_SIZE, error);
    if (status == PFMT_OK)
        status = collect_from_text(*out, text, error);
    free(bytes);
    return pfmt_error_locate(error, finish(out, status, class_count, error), path);
}
