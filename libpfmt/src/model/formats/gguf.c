/* GGUF, the format of ggml and llama.cpp: settings, a list of tensors, and their aligned bytes. */
#include "core/base/cursor.h"
#include "model/formats/block_scales.h"
#include "model/formats/properties.h"
#include "model/formats/shard_name.h"
#include "model/formats/table.h"

#include <inttypes.h>
#include <stdio.h>

#define MAGIC "GGUF"
#define DEFAULT_ALIGNMENT 32
#define MAX_NAME_SIZE 1024
#define MAX_ARRAY_DEPTH 16
#define FIRST_PREFIX_SIZE PFMT_MIB
#define MAX_SPLITS UINT16_MAX /* GGUF counts splits in 16 bits */
#define MAX_HEADER_SIZE (256 * PFMT_MIB)

enum {
    SETTING_U32 = 4,
    SETTING_F32 = 6,
    SETTING_BOOL = 7,
    SETTING_STRING = 8,
    SETTING_ARRAY = 9,
    SETTING_F64 = 12,
};

/* The size of a setting's value, indexed by its type. Strings and arrays have 0. */
static const uint8_t setting_sizes[] = {1, 1, 2, 2, 4, 4, 4, 1, 0, 0, 8, 8, 8};

/* Indexed by GGUF's tensor type. A block holds `count` values in `size` elements of the dtype. */
static const struct {
    const char *encoding;
    uint16_t count;
    uint16_t size;
    pfmt_dtype dtype;
    pfmt_block_scales scales;
} types[] = {
#define PLAIN(dtype)      \
    {                     \
        NULL, 1, 1, dtype \
    }
#define BLOCKS(name, count, size, ...) \
    {                                  \
        name, count, size, PFMT_U8,    \
        {                              \
            size, __VA_ARGS__          \
        }                              \
    }
    [0] = PLAIN(PFMT_F32),
    [1] = PLAIN(PFMT_F16),
    [2] = BLOCKS("Q4_0", 32, 18, 0, 1, PFMT_F16),
    [3] = BLOCKS("Q4_1", 32, 20, 0, 2, PFMT_F16),
    [6] = BLOCKS("Q5_0", 32, 22, 0, 1, PFMT_F16),
    [7] = BLOCKS("Q5_1", 32, 24, 0, 2, PFMT_F16),
    [8] = BLOCKS("Q8_0", 32, 34, 0, 1, PFMT_F16),
    [10] = BLOCKS("Q2_K", 256, 84, 80, 2, PFMT_F16),
    [11] = BLOCKS("Q3_K", 256, 110, 108, 1, PFMT_F16),
    [12] = BLOCKS("Q4_K", 256, 144, 0, 2, PFMT_F16),
    [13] = BLOCKS("Q5_K", 256, 176, 0, 2, PFMT_F16),
    [14] = BLOCKS("Q6_K", 256, 210, 208, 1, PFMT_F16),
    [15] = BLOCKS("Q8_K", 256, 292, 0, 1, PFMT_F32),
    [16] = BLOCKS("IQ2_XXS", 256, 66, 0, 1, PFMT_F16),
    [17] = BLOCKS("IQ2_XS", 256, 74, 0, 1, PFMT_F16),
    [18] = BLOCKS("IQ3_XXS", 256, 98, 0, 1, PFMT_F16),
    [19] = BLOCKS("IQ1_S", 256, 50, 0, 1, PFMT_F16),
    [20] = BLOCKS("IQ4_NL", 32, 18, 0, 1, PFMT_F16),
    [21] = BLOCKS("IQ3_S", 256, 110, 0, 1, PFMT_F16),
    [22] = BLOCKS("IQ2_S", 256, 82, 0, 1, PFMT_F16),
    [23] = BLOCKS("IQ4_XS", 256, 136, 0, 1, PFMT_F16),
    [24] = PLAIN(PFMT_I8),
    [25] = PLAIN(PFMT_I16),
    [26] = PLAIN(PFMT_I32),
    [27] = PLAIN(PFMT_I64),
    [28] = PLAIN(PFMT_F64),
    [29] = BLOCKS("IQ1_M", 256, 56, 0, 0),
    [30] = PLAIN(PFMT_BF16),
    [34] = BLOCKS("TQ1_0", 256, 54, 52, 1, PFMT_F16),
    [35] = BLOCKS("TQ2_0", 256, 66, 64, 1, PFMT_F16),
    [39] = BLOCKS("MXFP4", 32, 17, 0, 1, PFMT_F8_E8M0),
    [40] = BLOCKS("NVFP4", 64, 36, 0, 0),
    [41] = BLOCKS("Q1_0", 128, 18, 0, 1, PFMT_F16),
    [42] = BLOCKS("Q2_0", 64, 18, 0, 1, PFMT_F16),
};

typedef struct {
    pfmt_bytes name;
    uint64_t rank;
    pfmt_cursor lengths; /* innermost first */
    uint64_t type;
    uint64_t offset; /* from the start of the data */
} tensor_entry;

typedef struct {
    pfmt_cursor entries;
    uint64_t tensor_count;
    uint64_t alignment;
    pfmt_cursor settings;
    uint64_t setting_count;
} header;

static bool has_signature(pfmt_file_head head)
{
    /* Text can start with "GGUF" too, but has no zero byte where the version is. */
    return pfmt_bytes_start_with(head.bytes, MAGIC) && head.bytes.size > 5 &&
           head.bytes.data[5] == 0;
}

static pfmt_status skip_values(pfmt_cursor *cursor, uint64_t type, uint64_t count, int depth,
                               pfmt_error *error)
{
    if (type >= PFMT_COUNT_OF(setting_sizes) || depth > MAX_ARRAY_DEPTH)
        return pfmt_fail(error, PFMT_ERR_MALFORMED,
                         "a setting has no known type, or nests too deep");
    if (setting_sizes[type] > 0) {
        pfmt_cursor_take(cursor, pfmt_min(count, UINT32_MAX) * setting_sizes[type]);
        return PFMT_OK;
    }
    for (; count > 0 && !cursor->overrun; count--) {
        if (type == SETTING_STRING) {
            pfmt_cursor_counted(cursor, 8);
        } else {
            const uint64_t inner = pfmt_cursor_integer(cursor, 4);
            PFMT_TRY(skip_values(cursor, inner, pfmt_cursor_integer(cursor, 8), depth + 1, error));
        }
    }
    return PFMT_OK;
}

static tensor_entry read_entry(pfmt_cursor *cursor)
{
    tensor_entry entry = {pfmt_cursor_counted(cursor, 8)};
    entry.rank = pfmt_cursor_integer(cursor, 4);
    entry.lengths.rest = pfmt_cursor_take(cursor, 8 * entry.rank);
    entry.type = pfmt_cursor_integer(cursor, 4);
    entry.offset = pfmt_cursor_integer(cursor, 8);
    return entry;
}

/* Advances the cursor to the end of the header. Sets `overrun` if the bytes end first. */
static pfmt_status scan_header(header *self, pfmt_cursor *cursor, pfmt_error *error)
{
    pfmt_cursor_take(cursor, strlen(MAGIC));
    const uint64_t version = pfmt_cursor_integer(cursor, 4);
    if (version != 2 && version != 3)
        return pfmt_fail(error, PFMT_ERR_UNSUPPORTED,
                         "this GGUF is big-endian, or of a version other than 2 and 3");
    *self = (header){.tensor_count = pfmt_cursor_integer(cursor, 8), DEFAULT_ALIGNMENT};
    self->setting_count = pfmt_cursor_integer(cursor, 8);
    self->settings = *cursor;
    for (uint64_t left = self->setting_count; left > 0 && !cursor->overrun; left--) {
        const pfmt_bytes key = pfmt_cursor_counted(cursor, 8);
        const uint64_t type = pfmt_cursor_integer(cursor, 4);
        if (type == SETTING_U32 && pfmt_bytes_equal(key, "general.alignment"))
            self->alignment = pfmt_cursor_integer(cursor, 4);
        else
            PFMT_TRY(skip_values(cursor, type, 1, 0, error));
    }
    self->entries = *cursor;
    for (uint64_t left = self->tensor_count; left > 0 && !cursor->overrun; left--)
        read_entry(cursor);
    return PFMT_OK;
}

static pfmt_status describe_tensor(pfmt_tensor *tensor, tensor_entry *entry, pfmt_error *error)
{
    if (entry->type >= PFMT_COUNT_OF(types) || types[entry->type].count == 0)
        return pfmt_fail(error, PFMT_ERR_UNSUPPORTED, "its type, %" PRIu64 ", is not known",
                         entry->type);
    if (entry->rank > PFMT_MAX_RANK)
        return pfmt_fail(error, PFMT_ERR_LIMIT, "it has more than %d axes", PFMT_MAX_RANK);
    tensor->dtype = types[entry->type].dtype;
    tensor->rank = (unsigned)entry->rank;
    for (unsigned axis = tensor->rank; axis-- > 0;)
        tensor->shape[axis] = pfmt_cursor_integer(&entry->lengths, 8);
    uint64_t scalar = 1, *row = tensor->rank ? &tensor->shape[tensor->rank - 1] : &scalar;
    if (*row % types[entry->type].count != 0 ||
        !pfmt_multiply(row, *row / types[entry->type].count, types[entry->type].size) ||
        entry->offset > PFMT_MAX_PAYLOAD_SIZE)
        return pfmt_fail(error, PFMT_ERR_MALFORMED,
                         "its rows are not whole blocks within the file");
    return pfmt_tensor_measure(tensor, error);
}

static pfmt_status add_tensors(pfmt_checkpoint *checkpoint, header *self, uint64_t header_size,
                               pfmt_error *error)
{
    if (self->alignment == 0)
        return pfmt_fail(error, PFMT_ERR_MALFORMED, "its alignment is 0");
    uint64_t end = 0;
    checkpoint->start = header_size;
    checkpoint->alignment = self->alignment;
    for (uint64_t index = 0; index < self->tensor_count; index++) {
        tensor_entry entry = read_entry(&self->entries);
        char name[MAX_NAME_SIZE + 1];
        if (entry.name.size > MAX_NAME_SIZE || !pfmt_is_text(entry.name))
            return pfmt_fail(error, PFMT_ERR_MALFORMED,
                             "the name of a tensor is too long, or not UTF-8");
        snprintf(name, sizeof name, "%.*s", (int)entry.name.size, entry.name.data);
        pfmt_tensor tensor = {name};
        PFMT_TRY(pfmt_error_about(error, describe_tensor(&tensor, &entry, error), "tensor", name));
        const uint64_t offset = pfmt_round_up(header_size, self->alignment) + entry.offset;
        end = pfmt_max(end, offset + tensor.size);
        const pfmt_tensor_location location = {
            {checkpoint->input, offset}, checkpoint->count, types[entry.type].encoding};
        PFMT_TRY(pfmt_checkpoint_add(checkpoint, &tensor, location, error));
    }
    return pfmt_input_require_size(checkpoint->input, end, error);
}

static pfmt_status check_templates(const pfmt_auditor *auditor, header *self)
{
    for (uint64_t left = self->setting_count; left > 0; left--) {
        const pfmt_bytes key = pfmt_cursor_counted(&self->settings, 8);
        const uint64_t type = pfmt_cursor_integer(&self->settings, 4);
        PFMT_TRY(type == SETTING_STRING && pfmt_bytes_start_with(key, "tokenizer.chat_template")
                     ? pfmt_auditor_check_template(auditor, pfmt_cursor_counted(&self->settings, 8))
                     : skip_values(&self->settings, type, 1, 0, auditor->error));
    }
    return PFMT_OK;
}

static json_t *take_scalar(pfmt_cursor *cursor, uint64_t type)
{
    if (type == SETTING_STRING)
        return pfmt_property_of_bytes(pfmt_cursor_counted(cursor, 8));
    const uint64_t bits = pfmt_cursor_integer(cursor, setting_sizes[type]);
    const unsigned unused = 64 - 8U * setting_sizes[type];
    if (type == SETTING_F32 || type == SETTING_F64)
        return pfmt_property_of_real(
            pfmt_element_value(type == SETTING_F32 ? PFMT_F32 : PFMT_F64, bits));
    if (type == SETTING_BOOL)
        return json_boolean(bits);
    if (type % 2 == 1) /* the signed integers */
        return json_integer((int64_t)(bits << unused) >> unused);
    return bits > INT64_MAX ? json_sprintf("%" PRIu64, bits) : json_integer((json_int_t)bits);
}

/* scan_header has checked the types and the depth. Returns NULL if `budget` or memory runs out. */
static json_t *take_value(pfmt_cursor *cursor, uint64_t type, size_t *budget)
{
    if (*budget == 0)
        return NULL;
    --*budget;
    if (type != SETTING_ARRAY)
        return take_scalar(cursor, type);
    const uint64_t inner = pfmt_cursor_integer(cursor, 4);
    json_t *array = json_array();
    for (uint64_t left = pfmt_cursor_integer(cursor, 8); array && left > 0; left--)
        pfmt_json_push(&array, take_value(cursor, inner, budget));
    return array;
}

/* How the tensors are spread over files and aligned in them is no property of the model. */
static pfmt_status add_properties(json_t *properties, header self, pfmt_error *error)
{
    size_t budget = PFMT_MAX_PROPERTY_VALUES;
    for (uint64_t left = self.setting_count; left > 0; left--) {
        const pfmt_bytes key = pfmt_cursor_counted(&self.settings, 8);
        json_t *value = take_value(&self.settings, pfmt_cursor_integer(&self.settings, 4), &budget);
        if (!value && budget == 0)
            return pfmt_fail_hint(error, PFMT_ERR_LIMIT, "compare the tensors, with --weights-only",
                                  "its settings have more than %d values",
                                  PFMT_MAX_PROPERTY_VALUES);
        if (value &&
            (pfmt_bytes_start_with(key, "split.") || pfmt_bytes_equal(key, "general.alignment")))
            json_decref(value);
        else
            PFMT_TRY(pfmt_properties_add(properties, key, value, error));
    }
    return PFMT_OK;
}

/*
 * Shapes are listed outermost axis first. A block-quantized tensor is listed as the bytes of its
 * rows, with its type as the encoding. The file does not state its header's size, so this tries
 * longer and longer prefixes of the file. `auditor` may be NULL.
 */
static pfmt_status read_header(pfmt_checkpoint *checkpoint, const pfmt_auditor *auditor,
                               pfmt_error *error)
{
    for (uint64_t wanted = FIRST_PREFIX_SIZE; wanted <= MAX_HEADER_SIZE; wanted *= 4) {
        const size_t size = pfmt_min(wanted, checkpoint->input->size);
        uint8_t *prefix;
        PFMT_TRY(pfmt_input_load(&prefix, checkpoint->input, (pfmt_extent){0, size}, error));
        pfmt_cursor cursor = {{prefix, size}, false};
        header self;
        pfmt_status status = scan_header(&self, &cursor, error);
        if (status == PFMT_OK && !cursor.overrun && checkpoint->properties)
            status = add_properties(checkpoint->properties, self, error);
        if (status == PFMT_OK && !cursor.overrun && auditor)
            status = check_templates(auditor, &self);
        if (status == PFMT_OK && !cursor.overrun)
            status = add_tensors(checkpoint, &self, size - cursor.rest.size, error);
        free(prefix);
        if (status != PFMT_OK || !cursor.overrun)
            return status;
        PFMT_TRY(pfmt_input_require_size(checkpoint->input, size + 1, error));
    }
    return pfmt_fail(error, PFMT_ERR_LIMIT, "the GGUF header is larger than 256 MiB");
}

static pfmt_status list_tensors(pfmt_checkpoint *checkpoint, pfmt_job *job, pfmt_error *error)
{
    (void)job;
    return read_header(checkpoint, NULL, error);
}

/* Finds the splits by their names, as llama.cpp does. */
static pfmt_status list_splits(pfmt_companion_list *list, const pfmt_input *input,
                               pfmt_error *error)
{
    (void)input;
    const pfmt_shard_name split = pfmt_shard_name_parse(list->name);
    pfmt_status status = PFMT_OK;
    if (split.number != 1 || split.count > MAX_SPLITS)
        return PFMT_OK;
    for (unsigned long number = 2; status == PFMT_OK && number <= split.count; number++) {
        char *sibling = pfmt_shard_name_sibling(list->name, number);
        status = sibling ? pfmt_name_set_add(list->names, sibling, error) : pfmt_fail_memory(error);
        free(sibling);
    }
    return status;
}

/* Any bits are valid within a block, so only its scales can show damage. */
static pfmt_status select_scales(const pfmt_auditor *auditor, pfmt_checkpoint *checkpoint)
{
    size_t scaled_count = 0, unseen_count = 0;
    for (size_t index = 0; index < checkpoint->count; index++) {
        size_t type = 0;
        while (types[type].encoding != checkpoint->locations[index].encoding)
            type++;
        unseen_count += types[type].encoding && types[type].scales.count == 0;
        scaled_count += types[type].scales.count > 0;
        if (types[type].scales.count > 0)
            PFMT_TRY(
                pfmt_block_scales_select(checkpoint, index, types[type].scales, auditor->error));
    }
    pfmt_auditor_note_unseen(auditor, scaled_count,
                             "they are quantized in blocks, of which only the scales were read");
    pfmt_auditor_note_unseen(auditor, unseen_count,
                             "they are quantized in blocks whose scales are no plain floats");
    return PFMT_OK;
}

static pfmt_status audit(const pfmt_auditor *auditor, pfmt_checkpoint *checkpoint)
{
    PFMT_TRY(read_header(checkpoint, auditor, auditor->error));
    pfmt_tensor_range *ranges = pfmt_allocate(checkpoint->count, sizeof *ranges);
    pfmt_name_map names = {0};
    pfmt_status status = ranges ? PFMT_OK : pfmt_fail_memory(auditor->error);
    for (size_t index = 0; status == PFMT_OK && index < checkpoint->count; index++) {
        const pfmt_tensor *tensor = &checkpoint->tensors[index];
        ranges[index] = (pfmt_tensor_range){
            tensor->name, {checkpoint->locations[index].place.offset, tensor->size}};
        status = pfmt_auditor_check_name(auditor, &names, tensor->name);
    }
    const pfmt_extent data = {checkpoint->start, auditor->input->size - checkpoint->start};
    const uint64_t stray = status ? 0
                                  : pfmt_auditor_check_ranges(auditor, ranges, checkpoint->count,
                                                              data, checkpoint->alignment - 1);
    if (stray > 0)
        pfmt_auditor_add_finding(auditor, PFMT_RULE_STRAY_BYTES, PFMT_ANYWHERE,
                                 "%" PRIu64 " bytes belong to no tensor", stray);
    pfmt_name_map_release(&names);
    free(ranges);
    return status == PFMT_OK ? select_scales(auditor, checkpoint) : status;
}

static const pfmt_name_pattern gguf_names[] = {
    {"*.gguf", PFMT_NAME_MODEL, 5},
    {"*-of-*.gguf", PFMT_NAME_SPLIT},
    {0},
};

const pfmt_format pfmt_format_gguf = {
    .name = "gguf",
    .content = PFMT_HOLDS_TENSORS,
    .names = gguf_names,
    .has_signature = has_signature,
    .list_tensors = list_tensors,
    .list_companions = list_splits,
    .audit = audit,
    .has_raw_tensors = true,
    .has_splits = true,
};
