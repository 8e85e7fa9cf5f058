#include "trace/deployments.h"

#include "core/base/text.h"
#include "text/utf8.h"

#include <csv.h>
#include <stdio.h>
#include <strings.h>
#include <unictype.h>
#include <uninorm.h>
#include <unistr.h>

#define MAX_LIST_SIZE (32 * PFMT_MIB)

/* No id is this long in any spelling. */
#define MAX_TEXT_SIZE 1024

#define NO_BREAK_SPACE 0xA0

/* The characters of an id. Normalizing makes at most four of one. */
typedef struct {
    uint32_t items[4 * MAX_TEXT_SIZE];
    size_t count;
} characters;

static bool is_quote(uint32_t character)
{
    return character == '`' || uc_is_property_quotation_mark(character);
}

/* Drops invisible characters, makes all spaces plain, and trims spaces and pairs of quotes. */
static void clean(characters *id)
{
    size_t start = 0, end = 0;
    for (size_t index = 0; index < id->count; index++)
        if (!uc_is_general_category(id->items[index], UC_FORMAT))
            id->items[end++] =
                uc_is_property_white_space(id->items[index]) ? ' ' : id->items[index];
    while (start < end) {
        if (id->items[start] == ' ')
            start++;
        else if (id->items[end - 1] == ' ')
            end--;
        else if (end - start >= 2 && is_quote(id->items[start]) && is_quote(id->items[end - 1]))
            start++, end--;
        else
            break;
    }
    id->count = end - start;
    memmove(id->items, id->items + start, id->count * sizeof *id->items);
}

/* Adds a spelling of the deployment `*number`, or finds or adds the deployment if that is
 * PFMT_NONE. */
static pfmt_status add_spelling(pfmt_deployments *self, size_t *number, const char *text,
                                pfmt_error *error)
{
    const size_t known = pfmt_name_map_get(&self->numbers, text);
    if (*number == PFMT_NONE)
        *number = known != PFMT_NONE ? known : self->count++;
    if (known != PFMT_NONE)
        return PFMT_OK;
    if (self->spelling_count == PFMT_MAX_LAYOUTS)
        return pfmt_fail_hint(error, PFMT_ERR_USAGE,
                              "split the list, or keep only its column of ids",
                              "it has more than %d ids to try", PFMT_MAX_LAYOUTS);
    const char *copy = pfmt_arena_format(&self->arena, "%s", text);
    if (!copy || !PFMT_APPEND(self->spellings, self->spelling_count))
        return pfmt_fail_memory(error);
    self->spellings[self->spelling_count - 1] = (pfmt_spelling){copy, *number};
    return pfmt_name_map_set(&self->numbers, text, *number, error);
}

static pfmt_status add_normalized(pfmt_deployments *self, size_t *number, const characters *id,
                                  uninorm_t form, pfmt_error *error)
{
    characters normal;
    uint8_t text[sizeof normal.items + 1];
    size_t size = sizeof text - 1;
    normal.count = PFMT_COUNT_OF(normal.items);
    /* Both results always fit, so neither is allocated. */
    if (!u32_normalize(form, id->items, id->count, normal.items, &normal.count) ||
        !u32_to_u8(normal.items, normal.count, text, &size))
        return pfmt_fail_memory(error);
    text[size] = '\0';
    return add_spelling(self, number, (const char *)text, error);
}

static bool is_heading(const char *text)
{
    static const char *const words[] = {
        "id",          "ids",           "name",          "deployment",
        "deployments", "deployment id", "deployment_id", "customer",
        "customers"};
    for (size_t index = 0; index < PFMT_COUNT_OF(words); index++)
        if (strcasecmp(text, words[index]) == 0)
            return true;
    return false;
}

pfmt_status pfmt_deployments_add(pfmt_deployments *deployments, const char *id, pfmt_error *error)
{
    characters plain;
    size_t number = PFMT_NONE;
    plain.count = PFMT_COUNT_OF(plain.items);
    if (strlen(id) > MAX_TEXT_SIZE ||
        !u8_to_u32((const uint8_t *)id, strlen(id), plain.items, &plain.count))
        return PFMT_OK;
    clean(&plain);
    for (size_t index = 0; index < plain.count; index++)
        deployments->has_id |= uc_is_alnum(plain.items[index]);
    PFMT_TRY(add_normalized(deployments, &number, &plain, UNINORM_NFC, error));
    PFMT_TRY(add_normalized(deployments, &number, &plain, UNINORM_NFD, error));
    PFMT_TRY(add_spelling(deployments, &number, id, error));
    /* The id that was given to `harden` may be the one that was pasted from a document. */
    for (size_t index = 0; index < plain.count; index++)
        plain.items[index] = plain.items[index] == ' ' ? NO_BREAK_SPACE : plain.items[index];
    return add_normalized(deployments, &number, &plain, UNINORM_NFC, error);
}

typedef struct {
    pfmt_deployments *deployments;
    bool has_heading;
    pfmt_status status;
    pfmt_error *error;
} row_reader;

static void add_cell(void *text, size_t size, void *context)
{
    (void)size;
    row_reader *row = context;
    if (text && row->status == PFMT_OK) {
        row->has_heading |= is_heading(text);
        row->status = pfmt_deployments_add(row->deployments, text, row->error);
    }
}

static void add_cells(row_reader *row, pfmt_bytes line, char separator)
{
    struct csv_parser parser;
    csv_init(&parser, CSV_APPEND_NULL | CSV_EMPTY_IS_NULL);
    csv_set_delim(&parser, (unsigned char)separator);
    /* Unless it is strict, the parser fails only for want of memory. */
    if (csv_parse(&parser, line.data, line.size, add_cell, NULL, row) == line.size)
        csv_fini(&parser, add_cell, NULL, row);
    else if (row->status == PFMT_OK)
        row->status = pfmt_fail_memory(row->error);
    csv_free(&parser);
}

/* A line may be a whole id, a row of a table, an item after a bullet, or an id before a comment. */
static pfmt_status add_line(pfmt_deployments *self, const char *line, bool is_first,
                            pfmt_error *error)
{
    const bool had_id = self->has_id;
    const char *start = line + strspn(line, " \t");
    row_reader row = {self, .error = error};
    PFMT_TRY(pfmt_deployments_add(self, line, error));
    const char *item = *start && strchr("-*", *start) && start[1] == ' ' ? start + 2 : start;
    const pfmt_bytes bytes = pfmt_bytes_of(item);
    if (*start != '#')
        for (const char *separator = ",;\t|#"; *separator; separator++)
            if (*separator == ',' || strchr(item, *separator))
                add_cells(&row, bytes, *separator);
    if (*start == '#' || (is_first && row.has_heading))
        self->has_id = had_id;
    return row.status;
}

static pfmt_status add_lines(pfmt_deployments *self, pfmt_bytes text, pfmt_error *error)
{
    json_t *lines;
    pfmt_status status = pfmt_text_lines(&lines, text, error);
    for (size_t index = 0; status == PFMT_OK && index < json_array_size(lines); index++)
        status = add_line(self, json_string_value(json_array_get(lines, index)), index == 0, error);
    json_decref(lines);
    return status;
}

static pfmt_status add_json(pfmt_deployments *self, json_t *json, pfmt_error *error)
{
    char number[24];
    const char *name;
    json_t *member;
    json_object_foreach (json, name, member) {
        if (!is_heading(name))
            PFMT_TRY(pfmt_deployments_add(self, name, error));
        PFMT_TRY(add_json(self, member, error));
    }
    for (size_t index = 0; index < json_array_size(json); index++)
        PFMT_TRY(add_json(self, json_array_get(json, index), error));
    if (json_is_string(json))
        return pfmt_deployments_add(self, json_string_value(json), error);
    if (!json_is_integer(json))
        return PFMT_OK;
    snprintf(number, sizeof number, "%lld", json_integer_value(json));
    return pfmt_deployments_add(self, number, error);
}

static pfmt_status add_text(pfmt_deployments *self, pfmt_bytes text, pfmt_error *error)
{
    json_t *json = NULL;
    pfmt_status status = pfmt_json_parse(&json, text, NULL);
    if (status == PFMT_ERR_MEMORY)
        return pfmt_fail_memory(error);
    status = json_is_array(json) || json_is_object(json) ? add_json(self, json, error)
                                                         : add_lines(self, text, error);
    json_decref(json);
    return status;
}

pfmt_status pfmt_deployments_read(pfmt_deployments *deployments, const char *path,
                                  pfmt_error *error)
{
    void *bytes;
    pfmt_bytes text;
    pfmt_status status = pfmt_text_read(&bytes, &text, path, MAX_LIST_SIZE, error);
    if (status == PFMT_OK)
        status = add_text(deployments, text, error);
    free(bytes);
    return pfmt_error_locate(error, status, path);
}

void pfmt_deployments_release(pfmt_deployments *deployments)
{
    free(deployments->spellings);
    pfmt_name_map_release(&deployments->numbers);
    pfmt_arena_release(&deployments->arena);
    *deployments = (pfmt_deployments){0};
}
