/*
 * TensorFlow's checkpoints. NAME.index is a table in LevelDB's format, which says where each tensor
 * lies in the files NAME.data-00000-of-00001 and so on.
 */
#include "core/base/path.h"
#include "model/formats/table.h"
#include "model/formats/tensorflow.h"

#include <inttypes.h>
#include <stdio.h>

#define MAGIC 0xdb4775248b80fb57
#define FOOTER_SIZE 48
#define MAX_SIZE (256 * PFMT_MIB)
#define MAX_KEY_SIZE 4096
#define MAX_SHARDS 99999
#define ENDING ".index"

enum {
    HEADER_SHARDS = 1,
    ENTRY_SHARD = 3,
    ENTRY_OFFSET = 4,
    ENTRY_SIZE = 5,
    ENTRY_SLICES = 7
};

typedef struct table {
    const char *name;
    pfmt_bytes file;
    pfmt_wire wire;
    char key[MAX_KEY_SIZE + 1];
    uint64_t shard_count;
    uint64_t next_block; /* blocks may not overlap, or a small file could take hours */
    pfmt_status (*visit)(struct table *self, pfmt_extent value);

    const pfmt_auditor *auditor;
    pfmt_checkpoint *checkpoint;
    size_t unseen_count;
} table;

static pfmt_status fail_damaged(const table *self)
{
    return pfmt_fail(self->wire.error, PFMT_ERR_MALFORMED, "its table is damaged");
}

/* Takes a block's position off `handle`, and gives the block's entries. */
static pfmt_status open_block(pfmt_cursor *entries, const table *self, pfmt_cursor *handle)
{
    pfmt_cursor file = {self->file};
    pfmt_cursor_take(&file, pfmt_protobuf_varint(handle));
    const pfmt_bytes block = pfmt_cursor_take(&file, pfmt_protobuf_varint(handle));
    const uint64_t compression = pfmt_cursor_integer(&file, 1);
    if (handle->overrun || file.overrun || block.size < 4)
        return fail_damaged(self);
    if (compression != 0)
        return pfmt_fail(self->wire.error, PFMT_ERR_UNSUPPORTED, "its table is compressed");
    const uint64_t trailer = 4 * (1 + pfmt_load_le(block.data + block.size - 4, 4));
    *entries = (pfmt_cursor){{block.data, block.size - pfmt_min(trailer, block.size)}};
    return trailer <= block.size ? PFMT_OK : fail_damaged(self);
}

/* Each key repeats the start of the key before it. */
static pfmt_status take_entry(pfmt_bytes *value, table *self, pfmt_cursor *entries)
{
    const uint64_t shared = pfmt_protobuf_varint(entries), added = pfmt_protobuf_varint(entries);
    const uint64_t value_size = pfmt_protobuf_varint(entries);
    const pfmt_bytes rest = pfmt_cursor_take(entries, added);
    *value = pfmt_cursor_take(entries, value_size);
    if (entries->overrun || shared > MAX_KEY_SIZE || added > MAX_KEY_SIZE - shared)
        return fail_damaged(self);
    *(char *)mempcpy(self->key + shared, rest.data, rest.size) = '\0';
    return PFMT_OK;
}

static pfmt_status walk_block(table *self, pfmt_bytes handle)
{
    pfmt_cursor entries;
    PFMT_TRY(open_block(&entries, self, &(pfmt_cursor){handle}));
    const uint64_t start = (uint64_t)(entries.rest.data - self->file.data);
    if (start < self->next_block)
        return fail_damaged(self);
    self->next_block = start + entries.rest.size + 1;
    while (entries.rest.size > 0) {
        pfmt_bytes bytes;
        PFMT_TRY(take_entry(&bytes, self, &entries));
        const pfmt_extent value = {(uint64_t)(bytes.data - self->file.data), bytes.size};
        if (self->shard_count == 0)
            self->shard_count = pfmt_wire_integer(&self->wire, value, HEADER_SHARDS);
        else if (self->visit)
            PFMT_TRY(self->visit(self, value));
        PFMT_TRY(self->wire.status);
        if (self->shard_count == 0 || self->shard_count > MAX_SHARDS)
            return fail_damaged(self);
    }
    return PFMT_OK;
}

static pfmt_status walk_blocks(table *self)
{
    pfmt_cursor footer = {{self->file.data + self->file.size - FOOTER_SIZE, FOOTER_SIZE}}, blocks;
    pfmt_protobuf_varint(&footer); /* the position of a block that TensorFlow leaves empty */
    pfmt_protobuf_varint(&footer);
    PFMT_TRY(open_block(&blocks, self, &footer));
    while (blocks.rest.size > 0) {
        pfmt_bytes handle;
        PFMT_TRY(take_entry(&handle, self, &blocks));
        PFMT_TRY(walk_block(self, handle));
    }
    return PFMT_OK;
}

static pfmt_status walk(table *self)
{
    const pfmt_input *input = self->wire.stream.input;
    uint8_t *bytes;
    if (input->size > MAX_SIZE)
        return pfmt_fail(self->wire.error, PFMT_ERR_LIMIT, "the index is larger than 256 MiB");
    PFMT_TRY(pfmt_input_load(&bytes, input, (pfmt_extent){0, input->size}, self->wire.error));
    self->file = (pfmt_bytes){bytes, input->size};
    const pfmt_status status =
        input->size >= FOOTER_SIZE && pfmt_load_le(bytes + input->size - 8, 8) == MAGIC
            ? walk_blocks(self)
            : pfmt_fail_flaw(self->wire.error, PFMT_FLAW_TRUNCATED, "",
                             "the end of its table is missing");
    free(bytes);
    return status;
}

typedef struct {
    char text[PFMT_MAX_PATH_SIZE];
} shard_name;

static shard_name name_of_shard(const table *self, uint64_t number)
{
    const pfmt_bytes own = pfmt_path_name(self->name);
    const size_t length = own.size - (pfmt_ends_with(self->name, ENDING) ? strlen(ENDING) : 0);
    shard_name name;
    snprintf(name.text, sizeof name.text, "%.*s.data-%05" PRIu64 "-of-%05" PRIu64, (int)length,
             own.data, number, self->shard_count);
    return name;
}

static pfmt_status check_entry(table *self, pfmt_extent entry)
{
    pfmt_wire *wire = &self->wire;
    pfmt_tensor tensor = {self->key};
    const bool is_plain = pfmt_tensorflow_describe(&tensor, wire, entry);
    const uint64_t offset = pfmt_wire_integer(wire, entry, ENTRY_OFFSET),
                   size = pfmt_wire_integer(wire, entry, ENTRY_SIZE);
    const shard_name shard = name_of_shard(self, pfmt_wire_integer(wire, entry, ENTRY_SHARD));
    /* A tensor in slices has no bytes of its own, and each slice has an entry. */
    if (pfmt_wire_child(wire, entry, ENTRY_SLICES).size > 0 || wire->status != PFMT_OK)
        return wire->status;
    const pfmt_input *data;
    PFMT_TRY(pfmt_auditor_hold_companion(&data, self->auditor, self->checkpoint, shard.text));
    if (!is_plain) {
        tensor = (pfmt_tensor){self->key, PFMT_U8, 1, {size}};
        self->unseen_count += strcmp(self->key, "_CHECKPOINTABLE_OBJECT_GRAPH") != 0;
    }
    return pfmt_auditor_add_tensor(self->auditor, self->checkpoint, tensor,
                                   (pfmt_place){data, offset}, size);
}

static pfmt_status audit(const pfmt_auditor *auditor, pfmt_checkpoint *checkpoint)
{
    table self = {auditor->name, .wire = {{auditor->input}, auditor->error}, .visit = check_entry,
                  auditor, checkpoint};
    const pfmt_status status = walk(&self);
    pfmt_auditor_note_unseen(auditor, self.unseen_count, "they hold strings or other objects");
    return status;
}

static pfmt_status list_data_files(pfmt_companion_list *list, const pfmt_input *input,
                                   pfmt_error *error)
{
    table self = {list->name, .wire = {{input}, error}};
    PFMT_TRY(walk(&self));
    for (uint64_t number = 0; number < self.shard_count; number++)
        PFMT_TRY(pfmt_companion_list_add(list, name_of_shard(&self, number).text, error));
    return PFMT_OK;
}

/* The first entry has an empty key, and a header that starts with the number of shards. */
static pfmt_status detect(bool *matches, const pfmt_input *input, const pfmt_text_summary *text,
                          pfmt_error *error)
{
    (void)text;
    uint8_t start[16];
    PFMT_TRY(pfmt_input_read_padded(input, (pfmt_extent){0, sizeof start}, start, error));
    const size_t size = start[2];
    *matches = start[0] == 0 && start[1] == 0 && size >= 6 && size <= 10 && start[3] == 0x08 &&
               memcmp(start + size - 1, "\x1a\x02\x08\x01", 4) == 0;
    return PFMT_OK;
}

static const pfmt_name_pattern names[] = {{"*.index", PFMT_NAME_DATA_FILES}, {0}};

const pfmt_format pfmt_format_tensorflow_index = {
    .name = "tensorflow",
    .content = PFMT_HOLDS_TENSORS,
    .names = names,
    .detect = detect,
    .list_companions = list_data_files,
    .audit = audit,
};
