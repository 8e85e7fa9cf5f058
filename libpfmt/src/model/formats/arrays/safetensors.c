/*
 * Where a file can name code, another file or a pickle, in safetensors.torch.load_file (0.8):
 * - nowhere, for that loader itself;
 * - a tensor named "_extra_state", which TransformerEngine (2.21) and Megatron (0.16) then
 * unpickle: judged as a further pickle, in every format, by review/audit/inner_pickles.c;
 * - the types in torchao's metadata (0.18): not read, because torchao has a fixed table of them.
 */
#include "model/formats/arrays/safetensors.h"

#include "core/base/cursor.h"
#include "model/formats/base/properties.h"
#include "model/formats/table.h"

#include <inttypes.h>

#define LENGTH_SIZE 8
#define MAX_HEADER_SIZE 100000000
#define METADATA "__metadata__"

typedef struct {
    pfmt_tensor tensor;
    uint64_t begin;
    size_t order; /* the tensor's position in the header */
} listed_tensor;

static bool has_signature(pfmt_file_head head)
{
    /* In a zip or a pickle, the upper four bytes of the length field are not all zero. */
    pfmt_cursor cursor = {head.bytes, false};
    const uint64_t length = pfmt_cursor_integer(&cursor, LENGTH_SIZE);
    uint64_t first;
    do
        first = pfmt_cursor_integer(&cursor, 1);
    while (first == ' ' || first == '\t' || first == '\r' || first == '\n');
    return length >= 2 && length <= UINT32_MAX && first == '{';
}

static pfmt_status parse_entry(listed_tensor *listed, const json_t *entry, pfmt_error *error)
{
    json_int_t begin, end;
    PFMT_TRY(pfmt_tensor_parse(&listed->tensor, entry, error));
    PFMT_TRY(pfmt_json_unpack(entry, error, "{s:[II!]}", "data_offsets", &begin, &end));
    if (begin < 0 || end < begin || (uint64_t)(end - begin) != listed->tensor.size)
        return pfmt_fail(error, PFMT_ERR_MALFORMED, "its offsets do not fit its shape");
    listed->begin = (uint64_t)begin;
    return PFMT_OK;
}

static int compare_offsets(const void *left_pointer, const void *right_pointer)
{
    const listed_tensor *left = left_pointer, *right = right_pointer;
    if (left->begin != right->begin)
        return left->begin < right->begin ? -1 : 1;
    if (left->tensor.size != right->tensor.size)
        return left->tensor.size < right->tensor.size ? -1 : 1;
    return left->order < right->order ? -1 : 1;
}

static pfmt_status add_tensors(pfmt_checkpoint *checkpoint, json_t *header, listed_tensor *listed,
                               uint64_t data_offset, pfmt_error *error)
{
    size_t count = 0;
    for (void *member = json_object_iter(header); member;
         member = json_object_iter_next(header, member), count++) {
        listed[count] =
            (listed_tensor){.tensor.name = json_object_iter_key(member), .order = count};
        PFMT_TRY(pfmt_error_about(
            error, parse_entry(&listed[count], json_object_iter_value(member), error), "tensor",
            listed[count].tensor.name));
    }
    qsort(listed, count, sizeof *listed, compare_offsets);

    uint64_t end = 0;
    for (size_t index = 0; index < count; end += listed[index++].tensor.size) {
        if (listed[index].begin < end)
            return pfmt_fail_flaw(error, PFMT_FLAW_OVERLAP, "",
                                  "the tensor \"%.200s\" starts before the one before it ends",
                                  listed[index].tensor.name);
        if (listed[index].begin > end)
            return pfmt_fail_flaw(error, PFMT_FLAW_STRAY_BYTES, "",
                                  "the %" PRIu64
                                  " bytes before the tensor \"%.200s\" belong to no tensor",
                                  listed[index].begin - end, listed[index].tensor.name);
        const pfmt_tensor_location location = {{checkpoint->input, data_offset + end},
                                               checkpoint->count};
        PFMT_TRY(pfmt_checkpoint_add(checkpoint, &listed[index].tensor, location, error));
    }
    PFMT_TRY(pfmt_input_require_size(checkpoint->input, data_offset + end, error));
    if (data_offset + end < checkpoint->input->size)
        return pfmt_fail_flaw(error, PFMT_FLAW_STRAY_BYTES, "",
                              "the last %" PRIu64 " bytes belong to no tensor",
                              checkpoint->input->size - data_offset - end);
    return PFMT_OK;
}

static pfmt_status check_count(size_t count, pfmt_error *error)
{
    return count <= PFMT_MAX_TENSORS
               ? PFMT_OK
               : pfmt_fail(error, PFMT_ERR_LIMIT, "there are more than %d tensors",
                           PFMT_MAX_TENSORS);
}

/*
 * Estimates the number of tensors by counting "data_offsets" keys in the form that writers emit.
 * This rejects a header with too many tensors before parsing it, which would take seconds.
 */
static size_t count_entries(pfmt_bytes text)
{
    static const char marker[] = "\"data_offsets\":[";
    const uint8_t *at = text.data, *end = text.data + text.size;
    size_t count = 0;
    for (; (at = memmem(at, (size_t)(end - at), marker, sizeof marker - 1)); at++)
        count++;
    return count;
}

static pfmt_status read_header(pfmt_checkpoint *checkpoint, json_t *header, uint64_t data_offset,
                               pfmt_error *error)
{
    json_t *metadata = json_object_get(header, METADATA);
    if (metadata && !json_is_null(metadata)) {
        if (!pfmt_json_is_string_map(metadata))
            return pfmt_fail(error, PFMT_ERR_MALFORMED, METADATA " is not an object of strings");
        if (!checkpoint->metadata)
            checkpoint->metadata = json_incref(metadata);
        if (checkpoint->properties)
            PFMT_TRY(pfmt_properties_add_metadata(checkpoint->properties, metadata, error));
    }
    json_object_del(header, METADATA);
    PFMT_TRY(check_count(json_object_size(header), error));

    listed_tensor *listed = pfmt_allocate(json_object_size(header), sizeof *listed);
    const pfmt_status status = listed ? add_tensors(checkpoint, header, listed, data_offset, error)
                                      : pfmt_fail_memory(error);
    free(listed);
    return status;
}

static pfmt_status list_tensors(pfmt_checkpoint *checkpoint, pfmt_job *job, pfmt_error *error)
{
    (void)job;
    uint8_t length[LENGTH_SIZE];
    PFMT_TRY(pfmt_input_read(checkpoint->input, (pfmt_extent){0, sizeof length}, length, error));
    const pfmt_extent place = {sizeof length, pfmt_load_le(length, sizeof length)};
    if (place.size > MAX_HEADER_SIZE)
        return pfmt_fail(error, PFMT_ERR_LIMIT, "the safetensors header is larger than 100 MB");
    PFMT_TRY(pfmt_input_require_size(checkpoint->input, pfmt_extent_end(place), error));

    json_t *header = NULL;
    uint8_t *text;
    PFMT_TRY(pfmt_input_load(&text, checkpoint->input, place, error));
    pfmt_status status = check_count(count_entries((pfmt_bytes){text, place.size}), error);
    if (status == PFMT_OK)
        status =
            pfmt_json_parse_with(&header, (pfmt_bytes){text, place.size}, JSON_ALLOW_NUL, error);
    free(text);
    if (status == PFMT_OK)
        status = read_header(checkpoint, header, pfmt_extent_end(place), error);
    json_decref(header);
    return status;
}

/* The widest types come first, so that every tensor is aligned although there are no gaps. */
static pfmt_status describe_all(json_t *header, const pfmt_tensor *tensors, size_t count,
                                uint64_t *offsets, pfmt_error *error)
{
    uint64_t end = 0;
    for (unsigned bits = 64; bits >= 8; bits /= 2) {
        for (size_t index = 0; index < count; index++) {
            if (pfmt_max(8, pfmt_dtype_bits(tensors[index].dtype)) != bits)
                continue;
            offsets[index] = end;
            end += tensors[index].size;
            json_t *entry = json_object();
            PFMT_TRY(pfmt_json_set(header, tensors[index].name, entry, error));
            PFMT_TRY(pfmt_tensor_describe(entry, &tensors[index], error));
            PFMT_TRY(pfmt_json_set(entry, "data_offsets",
                                   json_pack("[II]", (json_int_t)offsets[index], (json_int_t)end),
                                   error));
        }
    }
    return PFMT_OK;
}

static pfmt_status encode_header(pfmt_bytes *encoded, const json_t *header, pfmt_arena *arena,
                                 pfmt_error *error)
{
    const size_t text_size = json_dumpb(header, NULL, 0, JSON_COMPACT);
    const size_t padded_size = pfmt_round_up(text_size, LENGTH_SIZE);
    char *bytes = pfmt_arena_allocate(arena, LENGTH_SIZE + padded_size, 1);
    if (!bytes || !text_size)
        return pfmt_fail_memory(error);
    pfmt_store_le(bytes, LENGTH_SIZE, padded_size);
    memset(bytes + LENGTH_SIZE, ' ', padded_size);
    *encoded = (pfmt_bytes){(const uint8_t *)bytes, LENGTH_SIZE + padded_size};
    return json_dumpb(header, bytes + LENGTH_SIZE, text_size, JSON_COMPACT) == text_size
               ? PFMT_OK
               : pfmt_fail_memory(error);
}

pfmt_status pfmt_safetensors_plan(pfmt_bytes *encoded, uint64_t *offsets,
                                  const pfmt_tensor *tensors, size_t count, json_t *metadata,
                                  pfmt_arena *arena, pfmt_error *error)
{
    *encoded = (pfmt_bytes){0};
    json_t *header = json_pack("{s:O*}", METADATA, metadata);
    pfmt_status status =
        header ? describe_all(header, tensors, count, offsets, error) : pfmt_fail_memory(error);
    if (status == PFMT_OK)
        status = encode_header(encoded, header, arena, error);
    for (size_t index = 0; index < count; index++)
        offsets[index] += encoded->size;
    json_decref(header);
    return status;
}

const pfmt_format pfmt_format_safetensors = {
    .name = "safetensors",
    .content = PFMT_HOLDS_TENSORS,
    .names = PFMT_NAMES({"*.safetensors", PFMT_NAME_MODEL, 1}),
    .has_signature = has_signature,
    .list_tensors = list_tensors,
    .has_raw_tensors = true,
};
