#include "model/formats/syntax/flatbuffer.h"

#include "model/formats/base/word_list.h"

#include <string.h>

#define OFFSET_SIZE 4
#define IDENTIFIER_SIZE 4
#define STEPS_PER_BYTE 16
#define MAX_STEPS 200000000

/* What these take, in steps. A string is usually looked up in a list of names. */
#define PAGE_COST 64
#define STRING_COST 64

bool pfmt_flat_has_identifier(const uint8_t *start, uint64_t file_size, const char *identifiers)
{
    char identifier[IDENTIFIER_SIZE + 1] = "";
    memcpy(identifier, start + OFFSET_SIZE, IDENTIFIER_SIZE);
    /* The root's offset tells a FlatBuffer from text. It is small, so a cut file counts too. */
    return pfmt_load_le(start, OFFSET_SIZE) < pfmt_max(file_size, 64 * PFMT_KIB) &&
           pfmt_word_list_has(identifiers, identifier);
}

pfmt_status pfmt_flat_find(pfmt_extent *found, const pfmt_input *input, const char *identifiers,
                           pfmt_error *error)
{
    uint8_t start[OFFSET_SIZE + IDENTIFIER_SIZE];
    PFMT_TRY(pfmt_input_read_padded(input, (pfmt_extent){0, sizeof start}, start, error));
    const bool matches = pfmt_flat_has_identifier(start, input->size, identifiers);
    *found = (pfmt_extent){0, matches ? input->size : 0};
    return PFMT_OK;
}

bool pfmt_flat_require(pfmt_flat *flat, bool is_true, const char *message)
{
    if (!is_true)
        PFMT_FLAT_TRY(flat, pfmt_fail(flat->error, PFMT_ERR_MALFORMED, "%s", message));
    return flat->status == PFMT_OK;
}

bool pfmt_flat_require_extent(pfmt_flat *flat, pfmt_extent extent)
{
    const uint64_t size = flat->input->size;
    if ((extent.offset > size || extent.size > size - extent.offset) &&
        pfmt_flat_require(flat, extent.offset <= INT64_MAX && extent.size <= INT64_MAX,
                          "it points outside itself"))
        flat->status = pfmt_input_require_size(flat->input, pfmt_extent_end(extent), flat->error);
    return flat->status == PFMT_OK;
}

bool pfmt_flat_spend(pfmt_flat *flat, uint64_t steps)
{
    const uint64_t size = pfmt_min(flat->input->size, MAX_STEPS) + PFMT_KIB;
    flat->steps += pfmt_min(steps, MAX_STEPS);
    if (flat->steps > pfmt_min(MAX_STEPS, STEPS_PER_BYTE * size))
        PFMT_FLAT_TRY(flat, pfmt_fail(flat->error, PFMT_ERR_LIMIT,
                                      "it describes too many tensors and operators for its size"));
    return flat->status == PFMT_OK;
}

/* Returns the page with this number, which replaces the one that has been unused longest. */
static const uint8_t *page_at(pfmt_flat *flat, uint64_t number)
{
    pfmt_flat_page *oldest = flat->pages;
    for (pfmt_flat_page *page = flat->pages; page < flat->pages + PFMT_FLAT_PAGE_COUNT; page++) {
        if (page->last_use > 0 && page->number == number) {
            page->last_use = flat->steps;
            return page->bytes;
        }
        oldest = page->last_use < oldest->last_use ? page : oldest;
    }
    const pfmt_extent extent = {number * PFMT_FLAT_PAGE_SIZE, PFMT_FLAT_PAGE_SIZE};
    if (pfmt_flat_spend(flat, PAGE_COST))
        flat->status = pfmt_input_read_padded(flat->input, extent, oldest->bytes, flat->error);
    oldest->number = number;
    oldest->last_use = flat->steps;
    return oldest->bytes;
}

static bool copy_out(uint8_t *bytes, pfmt_flat *flat, pfmt_extent extent)
{
    if (!pfmt_flat_spend(flat, 1) || !pfmt_flat_require_extent(flat, extent))
        return false;
    for (uint64_t done = 0, size; done < extent.size; done += size) {
        const uint64_t offset = extent.offset + done, within = offset % PFMT_FLAT_PAGE_SIZE;
        size = pfmt_min(extent.size - done, PFMT_FLAT_PAGE_SIZE - within);
        memcpy(bytes + done, page_at(flat, offset / PFMT_FLAT_PAGE_SIZE) + within, size);
    }
    return flat->status == PFMT_OK;
}

uint64_t pfmt_flat_read(pfmt_flat *flat, uint64_t offset, size_t width)
{
    uint8_t bytes[sizeof(uint64_t)] = {0};
    return copy_out(bytes, flat, (pfmt_extent){offset, width}) ? pfmt_load_le(bytes, sizeof bytes)
                                                               : 0;
}

bool pfmt_flat_has_mark(pfmt_flat *flat, uint64_t offset, const char *mark)
{
    while (*mark && pfmt_flat_read(flat, offset++, 1) == (uint8_t)*mark)
        mark++;
    return !*mark;
}

/* Offsets lead only forwards, so that no table can hold itself. */
static uint64_t follow(pfmt_flat *flat, uint64_t offset)
{
    const uint64_t distance = pfmt_flat_read(flat, offset, OFFSET_SIZE);
    return pfmt_flat_require(flat, distance > 0 && distance <= INT32_MAX,
                             "an offset in it is damaged")
               ? offset + distance
               : 0;
}

uint64_t pfmt_flat_root(pfmt_flat *flat, uint64_t start)
{
    return follow(flat, start);
}

/* Returns where a table keeps a field, or 0. A layout has its size, the table's, and the places. */
static uint64_t find_field(pfmt_flat *flat, uint64_t table, unsigned field)
{
    if (table == 0)
        return 0;
    const uint64_t layout = table - (uint64_t)(int64_t)(int32_t)pfmt_flat_read(flat, table, 4);
    const uint64_t sizes = pfmt_flat_read(flat, layout, 4), size = sizes & UINT16_MAX;
    const uint64_t slot = 4 + 2 * (uint64_t)field;
    pfmt_flat_require(flat, size >= 4, "a table in it is damaged");
    pfmt_flat_require_extent(flat, (pfmt_extent){table, sizes >> 16});
    const uint64_t place = slot < size ? pfmt_flat_read(flat, layout + slot, 2) : 0;
    return place ? table + place : 0;
}

bool pfmt_flat_has(pfmt_flat *flat, uint64_t table, unsigned field)
{
    return find_field(flat, table, field) != 0;
}

uint64_t pfmt_flat_integer(pfmt_flat *flat, uint64_t table, unsigned field, size_t width)
{
    const uint64_t place = find_field(flat, table, field);
    return place ? pfmt_flat_read(flat, place, width) : 0;
}

uint64_t pfmt_flat_child(pfmt_flat *flat, uint64_t table, unsigned field)
{
    const uint64_t place = find_field(flat, table, field);
    return place ? follow(flat, place) : 0;
}

static pfmt_flat_vector vector_at(pfmt_flat *flat, uint64_t start, size_t width)
{
    const pfmt_flat_vector found = {start + 4, start ? pfmt_flat_read(flat, start, 4) : 0, width};
    return start && pfmt_flat_require_extent(flat, (pfmt_extent){found.start, found.count * width})
               ? found
               : (pfmt_flat_vector){0};
}

pfmt_flat_vector pfmt_flat_numbers(pfmt_flat *flat, uint64_t table, unsigned field, size_t width)
{
    return vector_at(flat, pfmt_flat_child(flat, table, field), width);
}

pfmt_flat_vector pfmt_flat_list(pfmt_flat *flat, uint64_t table, unsigned field)
{
    return pfmt_flat_numbers(flat, table, field, OFFSET_SIZE);
}

pfmt_extent pfmt_flat_bytes(pfmt_flat *flat, uint64_t table, unsigned field)
{
    const pfmt_flat_vector bytes = pfmt_flat_numbers(flat, table, field, 1);
    return (pfmt_extent){bytes.start, bytes.count};
}

/* A zero must follow the string, since loaders that ignore its length would read on. */
static pfmt_flat_name string_at(pfmt_flat *flat, uint64_t start)
{
    const pfmt_flat_vector letters = vector_at(flat, start, 1);
    pfmt_flat_name name = {""};
    const pfmt_extent kept = {letters.start, pfmt_min(letters.count, sizeof name.text - 1)};
    if (start && pfmt_flat_spend(flat, STRING_COST) &&
        pfmt_flat_require(flat, pfmt_flat_read(flat, letters.start + letters.count, 1) == 0,
                          "a string in it is damaged") &&
        copy_out((uint8_t *)name.text, flat, kept))
        return name;
    return (pfmt_flat_name){""};
}

pfmt_flat_name pfmt_flat_string(pfmt_flat *flat, uint64_t table, unsigned field)
{
    return string_at(flat, pfmt_flat_child(flat, table, field));
}

static bool has_item(pfmt_flat *flat, pfmt_flat_vector vector, uint64_t index)
{
    return pfmt_flat_require(flat, index < vector.count, "it refers to a part that it lacks");
}

uint64_t pfmt_flat_number_at(pfmt_flat *flat, pfmt_flat_vector numbers, uint64_t index)
{
    return has_item(flat, numbers, index)
               ? pfmt_flat_read(flat, numbers.start + numbers.width * index, numbers.width)
               : 0;
}

uint64_t pfmt_flat_table_at(pfmt_flat *flat, pfmt_flat_vector list, uint64_t index)
{
    return has_item(flat, list, index) ? follow(flat, list.start + OFFSET_SIZE * index) : 0;
}

pfmt_flat_name pfmt_flat_string_at(pfmt_flat *flat, pfmt_flat_vector list, uint64_t index)
{
    return string_at(flat, pfmt_flat_table_at(flat, list, index));
}

uint64_t pfmt_flat_next(pfmt_flat *flat, pfmt_flat_vector *list)
{
    const uint64_t table = list->count > 0 ? follow(flat, list->start) : 0;
    list->start += OFFSET_SIZE;
    list->count = table ? list->count - 1 : 0;
    return table;
}
