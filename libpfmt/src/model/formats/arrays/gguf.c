/*
 * GGUF, the format of ggml and llama.cpp: settings, a list of tensors, and their aligned bytes.
 *
 * Where a file can name code, another file or a pickle, in llama.cpp and in transformers 5.27:
 * - the settings "tokenizer.chat_template" and "tokenizer.chat_template.NAME", which Jinja renders:
 *   judged as templates, in arrays too, since transformers unwraps an array of one string;
 * - further splits, which are found by the file's own name and never by a path in it: required.
 * The architecture and the tokenizer's kind only select among the loader's own classes.
 */
#include "model/formats/arrays/gguf_settings.h"
#include "model/formats/base/block_scales.h"
#include "model/formats/base/shard_name.h"
#include "model/formats/base/swapped_view.h"
#include "model/formats/table.h"
#include "text/utf8.h"

#include <inttypes.h>
#include <stdio.h>

#define MAX_NAME_SIZE 1024
#define FIRST_PREFIX_SIZE PFMT_MIB
#define MAX_SPLITS UINT16_MAX /* GGUF counts splits in 16 bits */
#define MAX_HEADER_SIZE (256 * PFMT_MIB)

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
    [31] = BLOCKS("Q4_0_4_4", 32, 18, 0, 0),
    [32] = BLOCKS("Q4_0_4_8", 32, 18, 0, 0),
    [33] = BLOCKS("Q4_0_8_8", 32, 18, 0, 0),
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
    pfmt_gguf_cursor lengths; /* innermost first */
    uint64_t type;
    uint64_t offset; /* from the start of the data */
} tensor_entry;

typedef struct {
    pfmt_gguf_settings settings;
    pfmt_gguf_cursor entries;
    uint64_t data_start;
    uint64_t data_size;
} header;

static bool has_signature(pfmt_file_head head)
{
    /* Text can start with "GGUF" too, but has no zero byte where the version is. */
    return pfmt_bytes_start_with(head.bytes, PFMT_GGUF_MAGIC) && head.bytes.size > 5 &&
           head.bytes.data[5] == 0;
}

static tensor_entry read_entry(pfmt_gguf_cursor *cursor)
{
    tensor_entry entry = {pfmt_gguf_string(cursor)};
    entry.rank = pfmt_gguf_integer(cursor, 4);
    entry.lengths = *cursor;
    entry.lengths.bytes.rest = pfmt_cursor_take(&cursor->bytes, cursor->count_width * entry.rank);
    entry.type = pfmt_gguf_integer(cursor, 4);
    entry.offset = pfmt_gguf_integer(cursor, 8);
    return entry;
}

/* Advances the cursor to the end of the header. Sets `overrun` if the bytes end first. */
static pfmt_status scan_header(header *self, pfmt_gguf_cursor *cursor, pfmt_error *error)
{
    PFMT_TRY(pfmt_gguf_scan_settings(&self->settings, cursor, error));
    self->entries = *cursor;
    for (uint64_t left = self->settings.tensor_count; left > 0 && !cursor->bytes.overrun; left--)
        read_entry(cursor);
    return PFMT_OK;
}

static bool is_known(uint64_t type)
{
    return type < PFMT_COUNT_OF(types) && types[type].count > 0;
}

static pfmt_status describe_known(pfmt_tensor *tensor, tensor_entry entry, pfmt_error *error)
{
    if (entry.rank > PFMT_MAX_RANK)
        return pfmt_fail(error, PFMT_ERR_LIMIT, "it has more than %d axes", PFMT_MAX_RANK);
    tensor->dtype = types[entry.type].dtype;
    tensor->rank = (unsigned)entry.rank;
    for (unsigned axis = tensor->rank; axis-- > 0;)
        tensor->shape[axis] = pfmt_gguf_count(&entry.lengths);
    uint64_t scalar = 1, *row = tensor->rank ? &tensor->shape[tensor->rank - 1] : &scalar;
    if (*row % types[entry.type].count != 0 ||
        !pfmt_multiply(row, *row / types[entry.type].count, types[entry.type].size) ||
        entry.offset > PFMT_MAX_PAYLOAD_SIZE)
        return pfmt_fail(error, PFMT_ERR_MALFORMED,
                         "its rows are not whole blocks within the file");
    return pfmt_tensor_measure(tensor, error);
}

/* The bytes from a tensor to the next one, or 0 if they are out of order. */
static uint64_t room_before(tensor_entry entry, pfmt_gguf_cursor next)
{
    const uint64_t end = read_entry(&next).offset;
    return end > entry.offset && end <= PFMT_MAX_PAYLOAD_SIZE ? end - entry.offset : 0;
}

/*
 * The last tensor needs as much room as an earlier one of its type and shape, though it may lack
 * its padding. Returns 0 if there is none, because a cut file could then not be told.
 */
static uint64_t room_of_last(const header *self, tensor_entry last)
{
    const pfmt_bytes shape = last.lengths.bytes.rest;
    const uint64_t rest = self->data_size - pfmt_min(self->data_size, last.offset);
    pfmt_gguf_cursor cursor = self->entries;
    for (uint64_t left = self->settings.tensor_count; left > 1; left--) {
        const tensor_entry entry = read_entry(&cursor);
        if (entry.type != last.type || entry.rank != last.rank ||
            memcmp(entry.lengths.bytes.rest.data, shape.data, shape.size) != 0)
            continue;
        const uint64_t room = room_before(entry, cursor);
        return rest < room && room - rest < self->settings.alignment ? rest : room;
    }
    return 0;
}

/* Forks and newer releases of ggml add types. Such a tensor is the bytes that it has room for. */
static pfmt_status describe_unknown(pfmt_tensor *tensor, tensor_entry entry, uint64_t room,
                                    pfmt_error *error)
{
    if (room == 0 || entry.offset > PFMT_MAX_PAYLOAD_SIZE)
        return pfmt_fail(error, PFMT_ERR_UNSUPPORTED,
                         "its type, %" PRIu64 ", is not known, and nothing shows its size",
                         entry.type);
    *tensor = (pfmt_tensor){tensor->name, PFMT_U8, 1, {room}};
    return pfmt_tensor_measure(tensor, error);
}

/*
 * Plain numbers are shown in little-endian order. Blocks are left as they are, under an encoding of
 * their own, because some writers swap their scales and others do not.
 */
static pfmt_status locate(pfmt_tensor_location *location, pfmt_checkpoint *checkpoint,
                          const header *self, tensor_entry entry, pfmt_error *error)
{
    const char *order = self->entries.is_big_endian ? ", big-endian" : "";
    *location = (pfmt_tensor_location){{checkpoint->input, self->data_start + entry.offset},
                                       checkpoint->count};
    if (!is_known(entry.type)) {
        location->encoding =
            pfmt_arena_format(&checkpoint->names, "type %" PRIu64 "%s", entry.type, order);
    } else if (types[entry.type].encoding) {
        location->encoding =
            pfmt_arena_format(&checkpoint->names, "%s%s", types[entry.type].encoding, order);
    } else {
        const size_t width = pfmt_dtype_bits(types[entry.type].dtype) / 8;
        return *order ? pfmt_swapped_view(&location->place, width, &checkpoint->names, error)
                      : PFMT_OK;
    }
    return location->encoding ? PFMT_OK : pfmt_fail_memory(error);
}

static pfmt_status add_tensors(pfmt_checkpoint *checkpoint, header *self, uint64_t header_size,
                               pfmt_error *error)
{
    const uint64_t file_size = checkpoint->input->size;
    if (self->settings.alignment == 0)
        return pfmt_fail(error, PFMT_ERR_MALFORMED, "its alignment is 0");
    uint64_t end = 0;
    pfmt_gguf_cursor cursor = self->entries;
    checkpoint->start = header_size;
    checkpoint->alignment = self->settings.alignment;
    self->data_start = pfmt_round_up(header_size, checkpoint->alignment);
    self->data_size = file_size - pfmt_min(file_size, self->data_start);
    for (uint64_t left = self->settings.tensor_count; left > 0; left--) {
        const tensor_entry entry = read_entry(&cursor);
        char name[MAX_NAME_SIZE + 1];
        if (entry.name.size > MAX_NAME_SIZE || !pfmt_is_text(entry.name))
            return pfmt_fail(error, PFMT_ERR_MALFORMED,
                             "the name of a tensor is too long, or not UTF-8");
        snprintf(name, sizeof name, "%.*s", (int)entry.name.size, entry.name.data);
        pfmt_tensor tensor = {name};
        pfmt_tensor_location location;
        const pfmt_status status = is_known(entry.type)
                                       ? describe_known(&tensor, entry, error)
                                       : describe_unknown(&tensor, entry,
                                                          left > 1 ? room_before(entry, cursor)
                                                                   : room_of_last(self, entry),
                                                          error);
        PFMT_TRY(pfmt_error_about(error, status, "tensor", name));
        PFMT_TRY(locate(&location, checkpoint, self, entry, error));
        end = pfmt_max(end, location.place.offset + tensor.size);
        PFMT_TRY(pfmt_checkpoint_add(checkpoint, &tensor, location, error));
    }
    return pfmt_input_require_size(checkpoint->input, end, error);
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
        pfmt_gguf_cursor cursor = {{{prefix, size}}};
        header self;
        pfmt_status status = scan_header(&self, &cursor, error);
        const bool is_whole = !cursor.bytes.overrun;
        if (status == PFMT_OK && is_whole && checkpoint->properties)
            status = pfmt_gguf_add_properties(checkpoint->properties, self.settings, error);
        if (status == PFMT_OK && is_whole && auditor)
            status = pfmt_gguf_check_templates(auditor, self.settings);
        if (status == PFMT_OK && is_whole)
            status = add_tensors(checkpoint, &self, size - cursor.bytes.rest.size, error);
        free(prefix);
        if (status != PFMT_OK || is_whole)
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

static pfmt_block_scales scales_of(const char *encoding)
{
    for (size_t type = 0; encoding && type < PFMT_COUNT_OF(types); type++)
        if (types[type].encoding && strcmp(types[type].encoding, encoding) == 0)
            return types[type].scales;
    return (pfmt_block_scales){0};
}

/*
 * Any bits are valid within a block, so only its scales can show damage. The audit itself notes the
 * tensors that keep an encoding.
 */
static pfmt_status select_scales(const pfmt_auditor *auditor, pfmt_checkpoint *checkpoint)
{
    size_t scaled_count = 0;
    for (size_t index = 0; index < checkpoint->count; index++) {
        const pfmt_block_scales scales = scales_of(checkpoint->locations[index].encoding);
        scaled_count += scales.count > 0;
        if (scales.count > 0)
            PFMT_TRY(pfmt_block_scales_select(checkpoint, index, scales, auditor->error));
    }
    pfmt_auditor_note_unseen(auditor, scaled_count,
                             "they are quantized in blocks, of which only the scales were read");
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

const pfmt_format pfmt_format_gguf = {
    .name = "gguf",
    .content = PFMT_HOLDS_TENSORS,
    .names = PFMT_NAMES({"*.gguf", PFMT_NAME_MODEL, 5}, {"*-of-*.gguf", PFMT_NAME_SPLIT}),
    .has_signature = has_signature,
    .list_tensors = list_tensors,
    .list_companions = list_splits,
    .audit = audit,
    .has_raw_tensors = true,
    .has_splits = true,
};
