#include "model/formats/syntax/python_json.h"

#include <json-c/json.h>

#define MAX_DEPTH 2048
#define JSON_C_0_17 (17 << 8)

typedef struct {
    json_object *document;
    enum json_tokener_error problem;
    size_t end; /* how much of the text was read */
} parse_result;

static void feed(parse_result *result, json_tokener *tokener, const void *bytes, size_t size)
{
    if (result->problem != json_tokener_continue)
        return;
    result->document = json_tokener_parse_ex(tokener, bytes, (int)size);
    result->problem = json_tokener_get_error(tokener);
}

/* Returns the offset of the next \u0000, or the size of the text. */
static size_t find_escaped_nul(pfmt_bytes text, size_t from)
{
    for (const uint8_t *escape;
         from < text.size && (escape = memchr(text.data + from, '\\', text.size - from));) {
        const size_t at = (size_t)(escape - text.data);
        if (pfmt_bytes_start_with((pfmt_bytes){escape, text.size - at}, "\\u0000"))
            return at;
        from = at + 2;
    }
    return text.size;
}

/*
 * json-c ends a name at \u0000, so "auto_map\u0000" would replace "auto_map" and hide it from the
 * audit. The backslash of that escape is therefore fed twice, which keeps it spelled out.
 */
static bool parse(parse_result *result, pfmt_bytes text, int flags)
{
    json_tokener *tokener = json_tokener_new_ex(MAX_DEPTH);
    *result = (parse_result){NULL, json_tokener_continue};
    if (!tokener)
        return false;
    json_tokener_set_flags(tokener, flags);
    for (size_t start = 0, nul = find_escaped_nul(text, 0);
         start < text.size && result->problem == json_tokener_continue;
         start = nul, nul = find_escaped_nul(text, nul + 2)) {
        feed(result, tokener, text.data + start, nul - start + (nul < text.size));
        result->end = start + json_tokener_get_parse_end(tokener);
    }
    feed(result, tokener, " ", 2); /* the space ends a bare number, and the NUL the text */
    json_tokener_free(tokener);
    return true;
}

static pfmt_json_value describe(json_object *node)
{
    switch (json_object_get_type(node)) {
    case json_type_boolean:
        return (pfmt_json_value){PFMT_JSON_BOOLEAN, json_object_get_boolean(node)};
    case json_type_int: /* json-c clamps to these bounds */
        return json_object_get_uint64(node) > INT64_MAX || json_object_get_int64(node) == INT64_MIN
                   ? (pfmt_json_value){PFMT_JSON_HUGE_INTEGER}
                   : (pfmt_json_value){PFMT_JSON_INTEGER, json_object_get_int64(node)};
    case json_type_double:
        return (pfmt_json_value){PFMT_JSON_REAL, .real = json_object_get_double(node)};
    case json_type_string:
        return (pfmt_json_value){PFMT_JSON_STRING, .string = json_object_get_string(node)};
    case json_type_array:
        return (pfmt_json_value){PFMT_JSON_ARRAY};
    case json_type_object:
        return (pfmt_json_value){PFMT_JSON_OBJECT};
    default:
        return (pfmt_json_value){PFMT_JSON_NULL};
    }
}

/* Frees each item of an array once it is built, so that both trees are never whole at once. */
static bool build(void *parent, const char *name, json_object *node, pfmt_json_builder *add)
{
    const pfmt_json_value value = describe(node);
    void *built = add(parent, name, &value);
    if (built && value.type == PFMT_JSON_ARRAY)
        for (size_t index = 0; index < json_object_array_length(node); index++)
            if (!build(built, NULL, json_object_array_get_idx(node, index), add) ||
                json_object_array_put_idx(node, index, NULL) != 0)
                return false;
    if (built && value.type == PFMT_JSON_OBJECT)
        for (struct lh_entry *member = json_object_get_object(node)->head; member;
             member = member->next)
            if (!build(built, lh_entry_k(member), lh_entry_v(member), add))
                return false;
    return built != NULL;
}

static pfmt_status fail_syntax(pfmt_bytes text, const parse_result *result, pfmt_error *error)
{
    size_t line = 1, column = 1;
    if (result->problem == json_tokener_error_depth)
        return pfmt_fail(error, PFMT_ERR_LIMIT, "the JSON nests deeper than %d", MAX_DEPTH);
    for (size_t at = 0; at < result->end && at < text.size; at++) {
        line += text.data[at] == '\n';
        column = text.data[at] == '\n' ? 1 : column + ((text.data[at] & 0xc0) != 0x80);
    }
    return pfmt_fail(error, PFMT_ERR_MALFORMED, "invalid JSON at line %zu, column %zu: %s", line,
                     column, json_tokener_error_desc(result->problem));
}

/* The strict mode refuses huge integers from json-c 0.17 on, and in 0.18 all but ASCII too. */
static bool was_too_strict(enum json_tokener_error problem)
{
    return json_c_version_num() >= JSON_C_0_17 && (problem == json_tokener_error_parse_number ||
                                                   problem == json_tokener_error_parse_string);
}

pfmt_status pfmt_python_json_parse(void *array, pfmt_json_builder *add, pfmt_bytes text,
                                   pfmt_error *error)
{
    parse_result result;
    bool has_memory = parse(&result, text, JSON_TOKENER_STRICT);
    if (was_too_strict(result.problem))
        has_memory = parse(&result, text, 0);
    if (result.problem == json_tokener_success && result.end < text.size)
        result.problem = json_tokener_error_parse_unexpected;
    if (result.problem == json_tokener_success)
        has_memory = build(array, NULL, result.document, add);
    json_object_put(result.document);
    return !has_memory                              ? pfmt_fail_memory(error)
           : result.problem == json_tokener_success ? PFMT_OK
                                                    : fail_syntax(text, &result, error);
}
