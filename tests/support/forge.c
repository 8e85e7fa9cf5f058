#include "support/forge.h"

#include "core/container/frame.h"
#include "core/container/rows.h"
#include "publish/writer/signing.h"
#include "publish/writer/writer.h"
#include "support/program.h"

pfmt_layout layout_of(const char *path)
{
    pfmt_reader *reader = open_reader(path);
    const pfmt_layout layout = reader->manifest.layout;
    pfmt_reader_free(reader);
    return layout;
}

typedef struct {
    pfmt_row_writer rows;
    const uint8_t *payload;
} recoding;

static pfmt_status write_group(void *context, pfmt_extent extent, pfmt_error *error)
{
    const recoding *work = context;
    return pfmt_rows_write(&work->rows, extent, work->payload + extent.offset, error);
}

static uint8_t *payload_of(const pfmt_reader *reader)
{
    return read_file(reader->input.path).data + reader->manifest.layout.data.offset;
}

/* Codes a payload and an envelope as the reader's are coded, and frees the reader. */
static void assemble(pfmt_reader *reader, const char *to, const pfmt_envelope *envelope,
                     const uint8_t *payload)
{
    const pfmt_layout layout =
        pfmt_layout_make(&reader->manifest.layout.interleaver, envelope->size);
    pfmt_output output;
    recoding work = {{&output, &layout}, payload};
    assert_ok(pfmt_output_create(&output, to, PFMT_MODE_FILE, &here.error));
    assert_ok(pfmt_rows_write_all(&work.rows, true, write_group, &work, &here.job, &here.error));
    assert_ok(pfmt_frame_write(&output, &layout, envelope, &here.job, &here.error));
    assert_ok(pfmt_output_commit(&output, PFMT_REPLACE, &here.error));
    pfmt_output_close(&output);
    pfmt_reader_free(reader);
}

static pfmt_status copy_item(void *payload, const pfmt_item *item, pfmt_extent part, uint8_t *bytes,
                             pfmt_error *error UNUSED)
{
    memcpy(bytes, (uint8_t *)payload + item->extent.offset + part.offset, part.size);
    return PFMT_OK;
}

void forge_narrow(const char *from, const char *to, size_t block, double rate)
{
    pfmt_reader *reader = open_reader(from);
    pfmt_manifest_builder builder = {json_deep_copy(reader->manifest.json),
                                     .row_size = PFMT_ROW_UNIT};
    pfmt_output output;
    assert_true(pfmt_code_choose(&builder.code, block, rate));
    assert_ok(pfmt_output_create(&output, to, PFMT_MODE_FILE, &here.error));
    assert_ok(pfmt_container_write(&output, &builder, here.key, copy_item, payload_of(reader),
                                   &here.job, &here.error));
    assert_ok(pfmt_output_commit(&output, PFMT_REPLACE, &here.error));
    pfmt_output_close(&output);
    pfmt_manifest_builder_release(&builder);
    pfmt_reader_free(reader);
}

void forge_payload(const char *from, const char *to, uint64_t offset, uint8_t mask)
{
    pfmt_reader *reader = open_reader(from);
    uint8_t *payload = payload_of(reader);
    payload[offset] ^= mask;
    assemble(reader, to, &reader->envelope, payload);
}

void forge_envelope(const char *from, const char *to, uint64_t offset, uint8_t mask)
{
    pfmt_reader *reader = open_reader(from);
    reader->envelope.bytes[offset % reader->envelope.size] ^= mask;
    assemble(reader, to, &reader->envelope, payload_of(reader));
}

void forge_signature(const char *from, const char *to, const char *other)
{
    pfmt_reader *reader = open_reader(from), *signed_one = open_reader(other);
    memcpy(reader->envelope.bytes, signed_one->envelope.bytes,
           PFMT_PUBLIC_KEY_SIZE + PFMT_SIGNATURE_SIZE);
    pfmt_reader_free(signed_one);
    assemble(reader, to, &reader->envelope, payload_of(reader));
}

void forge_statement(const char *from, const char *to, pfmt_bytes statement, const pfmt_key *key)
{
    const size_t start = PFMT_PUBLIC_KEY_SIZE + PFMT_SIGNATURE_SIZE;
    pfmt_envelope envelope = {room(start + statement.size), start + statement.size};
    memcpy(envelope.bytes + start, statement.data, statement.size);
    assert_ok(pfmt_envelope_sign(&envelope, key, &here.error));
    pfmt_reader *reader = open_reader(from);
    assemble(reader, to, &envelope, payload_of(reader));
}

void forge_manifest_text(const char *from, const char *to, const char *text, const pfmt_key *key)
{
    pfmt_reader *reader = open_reader(from);
    pfmt_envelope envelope;
    assert_ok(pfmt_envelope_start(&envelope, (pfmt_bytes){(const uint8_t *)text, strlen(text)},
                                  reader->envelope.digest_count, &here.error));
    memcpy(envelope.digests, reader->envelope.digests, envelope.digest_count * sizeof(pfmt_digest));
    assert_ok(pfmt_envelope_sign(&envelope, key, &here.error));
    assemble(reader, to, &envelope, payload_of(reader));
    pfmt_envelope_release(&envelope);
}

static json_t *parse_value(const char *value)
{
    char *text = text_of("%s", value);
    for (char *quote; (quote = strchr(text, '\''));)
        *quote = '"';
    json_t *parsed = json_loads(text, JSON_DECODE_ANY, NULL);
    assert_non_null(parsed);
    return parsed;
}

void forge_member(const char *from, const char *to, const char *member, const char *value,
                  const pfmt_key *key)
{
    pfmt_reader *reader = open_reader(from);
    const char *slash = strrchr(member, '/'), *name = slash ? slash + 1 : member;
    json_t *parent = json_find(reader->manifest.json,
                               text_of("%.*s", slash ? (int)(slash - member) : 0, member));
    assert_int_equal(value ? json_object_set_new(parent, name, parse_value(value))
                           : json_object_del(parent, name),
                     0);
    char *text = json_dumps(reader->manifest.json, JSON_COMPACT);
    pfmt_reader_free(reader);
    forge_manifest_text(from, to, text, key);
    free(text);
}

void forge_header(const char *from, const char *to, pfmt_header header)
{
    const content file = read_file(from);
    pfmt_header_write(file.data, &header);
    pfmt_header_write(file.data + file.size - PFMT_HEADERS_SIZE, &header);
    write_file(to, file.data, file.size);
}

void forge_swap(const char *from, const char *to, pfmt_extent part, uint64_t other_offset)
{
    const content original = read_file(from), file = read_file(from);
    memcpy(file.data + part.offset, original.data + other_offset, part.size);
    memcpy(file.data + other_offset, original.data + part.offset, part.size);
    write_file(to, file.data, file.size);
}
