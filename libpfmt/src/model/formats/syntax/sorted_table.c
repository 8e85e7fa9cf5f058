#include "model/formats/syntax/sorted_table.h"

#include "core/base/memory.h"

#include <snappy-c.h>

#define MAGIC 0xdb4775248b80fb57
#define FOOTER_SIZE 48
#define MAX_KEY_SIZE 4096
#define MAX_EXPANDED_SIZE (256 * PFMT_MIB)

enum {
    STORED,
    SNAPPY
};

typedef struct {
    const pfmt_input *input;
    pfmt_table_visitor *visit;
    void *context;
    pfmt_error *error;
    uint64_t next_block; /* blocks may not overlap, or a small file could take hours */
    uint64_t expanded_size;
} table;

static pfmt_status visit_block(table *self, pfmt_table_entry entry);

static pfmt_status fail_damaged(const table *self)
{
    return pfmt_fail(self->error, PFMT_ERR_MALFORMED, "its table is damaged");
}

/* Each key repeats the start of the key before it. A list of offsets ends the block. */
static pfmt_status walk_entries(table *self, const pfmt_input *input, pfmt_extent block,
                                bool lists_blocks)
{
    pfmt_wire wire = {{input}, self->error};
    char key[MAX_KEY_SIZE + 1];
    uint8_t count[4];
    if (block.size < sizeof count)
        return fail_damaged(self);
    PFMT_TRY(
        pfmt_input_read(input, (pfmt_extent){pfmt_extent_end(block) - 4, 4}, count, self->error));
    const uint64_t trailer = 4 * (1 + pfmt_load_le(count, 4));
    if (trailer > block.size)
        return fail_damaged(self);
    const uint64_t end = pfmt_extent_end(block) - trailer;
    for (uint64_t offset = block.offset, key_size = 0; offset < end;) {
        pfmt_cursor cursor = pfmt_wire_view(&wire, (pfmt_extent){offset, end - offset});
        PFMT_TRY(wire.status);
        const uint64_t shared = pfmt_protobuf_varint(&cursor);
        const uint64_t added = pfmt_protobuf_varint(&cursor);
        const uint64_t value_size = pfmt_protobuf_varint(&cursor);
        const pfmt_bytes rest = pfmt_cursor_take(&cursor, added);
        const pfmt_extent value = {pfmt_stream_offset(&wire.stream, &cursor), value_size};
        if (cursor.overrun || shared > key_size || added > MAX_KEY_SIZE - shared ||
            value.size > end - value.offset)
            return fail_damaged(self);
        *(char *)mempcpy(key + shared, rest.data, rest.size) = '\0';
        key_size = shared + added;
        const pfmt_table_entry entry = {key, key_size, &wire, value};
        PFMT_TRY(lists_blocks ? visit_block(self, entry) : self->visit(self->context, entry));
        PFMT_TRY(wire.status);
        offset = pfmt_extent_end(value);
    }
    return PFMT_OK;
}

static pfmt_status charge(table *self, uint64_t size)
{
    self->expanded_size += size;
    return self->expanded_size <= MAX_EXPANDED_SIZE
               ? PFMT_OK
               : pfmt_fail(self->error, PFMT_ERR_LIMIT,
                           "its compressed blocks are larger than 256 MiB");
}

static pfmt_status walk_expanded(table *self, pfmt_bytes packed, bool lists_blocks)
{
    size_t size;
    if (snappy_uncompressed_length((const char *)packed.data, packed.size, &size) != SNAPPY_OK)
        return fail_damaged(self);
    PFMT_TRY(charge(self, size));
    uint8_t *bytes = pfmt_allocate(size, 1);
    if (!bytes)
        return pfmt_fail_memory(self->error);
    const pfmt_input block = pfmt_input_of_memory((pfmt_bytes){bytes, size}, self->input->path);
    const pfmt_status status =
        snappy_uncompress((const char *)packed.data, packed.size, (char *)bytes, &size) == SNAPPY_OK
            ? walk_entries(self, &block, (pfmt_extent){0, block.size}, lists_blocks)
            : fail_damaged(self);
    free(bytes);
    return status;
}

static pfmt_status walk_block(table *self, pfmt_extent block, bool lists_blocks)
{
    uint8_t compression, *packed;
    if (block.offset >= self->input->size || block.size >= self->input->size - block.offset)
        return fail_damaged(self);
    PFMT_TRY(pfmt_input_read(self->input, (pfmt_extent){pfmt_extent_end(block), 1}, &compression,
                             self->error));
    if (compression == STORED)
        return walk_entries(self, self->input, block, lists_blocks);
    if (compression != SNAPPY)
        return fail_damaged(self);
    PFMT_TRY(charge(self, block.size));
    PFMT_TRY(pfmt_input_load(&packed, self->input, block, self->error));
    const pfmt_status status = walk_expanded(self, (pfmt_bytes){packed, block.size}, lists_blocks);
    free(packed);
    return status;
}

static pfmt_extent take_extent(pfmt_cursor *cursor)
{
    const uint64_t offset = pfmt_protobuf_varint(cursor);
    return (pfmt_extent){offset, pfmt_protobuf_varint(cursor)};
}

/* The values of the last block say where the other blocks lie. */
static pfmt_status visit_block(table *self, pfmt_table_entry entry)
{
    pfmt_cursor cursor = pfmt_wire_view(entry.wire, entry.value);
    PFMT_TRY(entry.wire->status);
    const pfmt_extent block = take_extent(&cursor);
    if (cursor.overrun || block.offset < self->next_block)
        return fail_damaged(self);
    self->next_block = block.offset + block.size;
    return walk_block(self, block, false);
}

pfmt_status pfmt_sorted_table_has_end(bool *has_end, const pfmt_input *input, pfmt_error *error)
{
    uint8_t magic[8] = {0};
    if (input->size >= FOOTER_SIZE)
        PFMT_TRY(pfmt_input_read(input, (pfmt_extent){input->size - 8, 8}, magic, error));
    *has_end = pfmt_load_le(magic, 8) == MAGIC;
    return PFMT_OK;
}

pfmt_status pfmt_sorted_table_walk(const pfmt_input *input, pfmt_table_visitor *visit,
                                   void *context, pfmt_error *error)
{
    table self = {input, visit, context, error};
    uint8_t bytes[FOOTER_SIZE];
    bool has_end;
    PFMT_TRY(pfmt_sorted_table_has_end(&has_end, input, error));
    if (!has_end)
        return pfmt_fail_flaw(error, PFMT_FLAW_TRUNCATED, "", "the end of its table is missing");
    PFMT_TRY(pfmt_input_read(input, (pfmt_extent){input->size - FOOTER_SIZE, FOOTER_SIZE}, bytes,
                             error));
    pfmt_cursor footer = {{bytes, sizeof bytes}};
    take_extent(&footer); /* a block that TensorFlow leaves empty */
    return walk_block(&self, take_extent(&footer), true);
}
