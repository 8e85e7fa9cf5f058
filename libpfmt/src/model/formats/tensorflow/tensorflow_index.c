/*
 * TensorFlow's checkpoints. NAME.index is a table that says where each tensor lies in the files
 * NAME.data-00000-of-00001 and so on. Before TensorFlow 0.12, the table held the tensors itself.
 *
 * Where a file can name code, another file or a pickle, in tf.train.load_checkpoint and
 * Checkpoint.restore (TensorFlow 2.22):
 * - the number of data files, whose names follow from the index's own: they must be there;
 * - the object graph: not read, because it names only attributes and savers that the program has;
 * - the state of a dataset's iterator: not read, and counted in a note, like any string or object.
 */
#include "core/base/path.h"
#include "model/formats/syntax/sorted_table.h"
#include "model/formats/table.h"
#include "model/formats/tensorflow/tensorflow_nodes.h"

#include <inttypes.h>
#include <stdio.h>

#define MAX_SIZE (256 * PFMT_MIB)
#define MAX_SHARDS 99999
#define ENDING ".index"

enum {
    HEADER_SHARDS = 1,
    HEADER_IS_BIG_ENDIAN = 2,
    ENTRY_SHARD = 3,
    ENTRY_OFFSET = 4,
    ENTRY_SIZE = 5,
    ENTRY_SLICES = 7,
    OLD_HEADER = 1,
    OLD_SLICE = 2,
    SLICE_NAME = 1,
    SLICE_TENSOR = 3,
    TENSOR_FLOATS = 5,
    TENSOR_DOUBLES = 6,
    TENSOR_INTEGERS = 7,
    TENSOR_LONG_INTEGERS = 10,
};

typedef struct {
    const char *name;
    const pfmt_auditor *auditor; /* NULL if only the header is wanted */
    pfmt_checkpoint *checkpoint;
    bool has_header, is_old, is_big_endian;
    uint64_t shard_count;
    size_t unseen_count;
} reader;

typedef struct {
    char text[PFMT_MAX_PATH_SIZE];
} shard_name;

static shard_name name_of_shard(const reader *self, uint64_t number)
{
    const pfmt_bytes own = pfmt_path_name(self->name);
    const size_t length = own.size - (pfmt_ends_with(self->name, ENDING) ? strlen(ENDING) : 0);
    shard_name name;
    snprintf(name.text, sizeof name.text, "%.*s.data-%05" PRIu64 "-of-%05" PRIu64, (int)length,
             own.data, number, self->shard_count);
    return name;
}

static pfmt_status take_header(reader *self, pfmt_wire *wire, pfmt_extent header)
{
    self->has_header = true;
    self->is_old = pfmt_wire_child(wire, header, OLD_HEADER).size > 0;
    self->shard_count = pfmt_wire_integer(wire, header, HEADER_SHARDS);
    self->is_big_endian = pfmt_wire_integer(wire, header, HEADER_IS_BIG_ENDIAN) != 0;
    PFMT_TRY(wire->status);
    return self->is_old == (self->shard_count == 0) && self->shard_count <= MAX_SHARDS
               ? PFMT_OK
               : pfmt_fail(wire->error, PFMT_ERR_MALFORMED, "the header of its table is damaged");
}

static pfmt_status take_tensor(reader *self, pfmt_table_entry entry)
{
    pfmt_wire *wire = entry.wire;
    /* The key of a slice is a NUL, the tensor's name, another NUL and the slice's bounds. */
    pfmt_tensor tensor = {entry.key + (entry.key_size > 0 && !*entry.key)};
    const bool is_plain = pfmt_tensorflow_describe(&tensor, wire, entry.value);
    const uint64_t offset = pfmt_wire_integer(wire, entry.value, ENTRY_OFFSET),
                   size = pfmt_wire_integer(wire, entry.value, ENTRY_SIZE);
    const shard_name shard = name_of_shard(self, pfmt_wire_integer(wire, entry.value, ENTRY_SHARD));
    /* A tensor in slices has no bytes of its own. */
    if (pfmt_wire_child(wire, entry.value, ENTRY_SLICES).size > 0 || wire->status != PFMT_OK)
        return wire->status;
    const pfmt_input *data;
    PFMT_TRY(pfmt_auditor_hold_companion(&data, self->auditor, self->checkpoint, shard.text));
    if (!is_plain || self->is_big_endian) {
        tensor = (pfmt_tensor){tensor.name, PFMT_U8, 1, {size}};
        self->unseen_count += strcmp(tensor.name, "_CHECKPOINTABLE_OBJECT_GRAPH") != 0;
    }
    return pfmt_auditor_add_tensor(self->auditor, self->checkpoint, tensor,
                                   (pfmt_place){data, offset}, size);
}

/* The old format keeps a slice's numbers as a flat list. */
static pfmt_status take_old_slice(reader *self, pfmt_wire *wire, pfmt_extent value)
{
    const pfmt_input *input = self->auditor->input;
    const pfmt_extent slice = pfmt_wire_child(wire, value, OLD_SLICE);
    const pfmt_wire_name name = pfmt_wire_string(wire, slice, SLICE_NAME);
    pfmt_extent rest = pfmt_wire_child(wire, slice, SLICE_TENSOR);
    bool is_unseen = false;
    for (pfmt_field field; pfmt_wire_next(&field, wire, &rest);) {
        const bool is_double = field.number == TENSOR_DOUBLES;
        const pfmt_tensor tensor = {name.text,
                                    is_double ? PFMT_F64 : PFMT_F32,
                                    1,
                                    {field.content.size / (is_double ? 8 : 4)}};
        if ((is_double || field.number == TENSOR_FLOATS) && field.has_length &&
            wire->stream.input == input)
            PFMT_TRY(pfmt_auditor_add_tensor(self->auditor, self->checkpoint, tensor,
                                             (pfmt_place){input, field.content.offset},
                                             field.content.size));
        else
            is_unseen |= field.number >= TENSOR_FLOATS && field.number != TENSOR_INTEGERS &&
                         field.number != TENSOR_LONG_INTEGERS;
    }
    self->unseen_count += is_unseen;
    return wire->status;
}

static pfmt_status take_entry(void *context, pfmt_table_entry entry)
{
    reader *self = context;
    if (!self->has_header)
        return take_header(self, entry.wire, entry.value);
    if (!self->auditor)
        return PFMT_OK;
    PFMT_TRY(pfmt_job_advance(self->auditor->job, 0, self->auditor->error));
    return self->is_old ? take_old_slice(self, entry.wire, entry.value) : take_tensor(self, entry);
}

static pfmt_status walk(reader *self, const pfmt_input *input, pfmt_error *error)
{
    uint8_t start[4];
    PFMT_TRY(pfmt_input_read_padded(input, (pfmt_extent){0, sizeof start}, start, error));
    /* Only the old format, whose header is no number, is as large as its tensors. */
    if (input->size > MAX_SIZE && start[2] < 0x80 && start[3] == HEADER_SHARDS << 3)
        return pfmt_fail(error, PFMT_ERR_LIMIT, "the index is larger than 256 MiB");
    return pfmt_sorted_table_walk(input, take_entry, self, error);
}

static pfmt_status audit(const pfmt_auditor *auditor, pfmt_checkpoint *checkpoint)
{
    reader self = {auditor->name, auditor, checkpoint};
    const pfmt_status status = walk(&self, auditor->input, auditor->error);
    pfmt_auditor_note_unseen(auditor, self.unseen_count,
                             "they hold strings or other objects, or are no plain numbers");
    return status;
}

static pfmt_status list_data_files(pfmt_companion_list *list, const pfmt_input *input,
                                   pfmt_error *error)
{
    reader self = {list->name};
    PFMT_TRY(walk(&self, input, error));
    for (uint64_t number = 0; number < self.shard_count; number++)
        PFMT_TRY(pfmt_companion_list_add(list, name_of_shard(&self, number).text, error));
    return PFMT_OK;
}

/* Snappy starts with a length, and with a tag after which the first bytes stand as they are. */
static void skip_snappy_start(pfmt_cursor *start)
{
    pfmt_protobuf_varint(start);
    const uint64_t length = pfmt_cursor_integer(start, 1) >> 2;
    pfmt_cursor_take(start, length >= 60 ? length - 59 : 0);
}

/* The first key is empty. A table that is cut short is known by the header that writers give it. */
static pfmt_status detect(bool *matches, const pfmt_candidate *file, pfmt_error *error)
{
    uint8_t bytes[32];
    pfmt_cursor start = {{bytes, sizeof bytes}};
    *matches = false;
    PFMT_TRY(pfmt_input_read_padded(file->input, (pfmt_extent){0, sizeof bytes}, bytes, error));
    if (bytes[0] != 0)
        skip_snappy_start(&start);
    if (pfmt_cursor_integer(&start, 2) != 0)
        return PFMT_OK;
    const pfmt_bytes header = pfmt_cursor_counted(&start, 1);
    *matches = header.size >= 6 && header.data[0] == HEADER_SHARDS << 3 &&
               memcmp(header.data + header.size - 4, "\x1a\x02\x08\x01", 4) == 0;
    return *matches ? PFMT_OK : pfmt_sorted_table_has_end(matches, file->input, error);
}

const pfmt_format pfmt_format_tensorflow_index = {
    .name = "tensorflow",
    .content = PFMT_HOLDS_TENSORS,
    .names = PFMT_NAMES({"*.index", PFMT_NAME_DATA_FILES}),
    .detect = detect,
    .list_companions = list_data_files,
    .audit = audit,
};
