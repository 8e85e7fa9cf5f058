#include "support/forge.h"

#include "core/container/frame.h"
#include "core/container/parity.h"
#include "core/container/reader_state.h"
#include "publish/writer/signing.h"
#include "support/program.h"

#include <xxhash.h>

pfmt_layout layout_of(const char *path)
{
    pfmt_reader *reader = open_reader(path);
    pfmt_layout layout = reader->manifest.layout;
    if (layout.index) {
        const size_t size = (layout.index->count + 1) * sizeof *layout.index->starts;
        pfmt_chunk_index *index = memcpy(room(sizeof *index), layout.index, sizeof *index);
        index->starts = memcpy(room(size), index->starts, size);
        layout.index = index;
    }
    pfmt_reader_free(reader);
    return layout;
}

static uint8_t *rows_of(const pfmt_reader *reader)
{
    return read_file(reader->input.path).data + reader->manifest.layout.data.offset;
}

static void start_file(pfmt_output *output, const char *to, const pfmt_layout *layout,
                       const uint8_t *rows)
{
    assert_ok(pfmt_output_create(output, to, PFMT_MODE_FILE, PFMT_REPLACE_OWN, &here.error));
    assert_ok(pfmt_output_write(output, layout->data, rows, &here.error));
    assert_ok(pfmt_parity_write(output, layout, &here.job, &here.error));
}

static void finish_file(pfmt_output *output, const pfmt_layout *layout,
                        const pfmt_envelope *envelope)
{
    assert_ok(pfmt_frame_write(output, layout, envelope, &here.job, &here.error));
    assert_ok(pfmt_output_commit(output, &here.error));
    pfmt_output_close(output);
}

/* Codes data rows and an envelope as the reader's are coded, and frees the reader. */
static void assemble(pfmt_reader *reader, const char *to, const pfmt_envelope *envelope,
                     const uint8_t *rows)
{
    const pfmt_layout *old = &reader->manifest.layout;
    const pfmt_layout layout = pfmt_layout_make(&old->interleaver, old->index, envelope->size);
    pfmt_output output;
    start_file(&output, to, &layout, rows);
    finish_file(&output, &layout, envelope);
    pfmt_reader_free(reader);
}

/* Signs the reader's manifest, as it was edited, for newly coded data. Frees the reader. */
static void recode(pfmt_reader *reader, const char *to, const pfmt_interleaver *interleaver,
                   const pfmt_chunk_index *index, pfmt_bytes data)
{
    const size_t file_count = reader->manifest.contents.file_count;
    const size_t index_size = index ? pfmt_chunk_index_size(index->count) : 0;
    const size_t digest_count =
        pfmt_layout_make(interleaver, index, PFMT_MIN_ENVELOPE_SIZE).digest_count;
    char *text = json_dumps(reader->manifest.json, JSON_COMPACT);
    pfmt_envelope envelope;
    assert_ok(pfmt_envelope_start(&envelope, pfmt_bytes_of(text),
                                  digest_count + file_count + index_size / sizeof(pfmt_digest),
                                  &here.error));
    memcpy(envelope.digests + digest_count,
           reader->envelope.digests + reader->manifest.layout.digest_count,
           file_count * sizeof(pfmt_digest));
    if (index)
        pfmt_chunk_index_write((uint8_t *)(envelope.digests + digest_count + file_count), index);

    const pfmt_layout layout = pfmt_layout_make(interleaver, index, envelope.size);
    pfmt_output output;
    start_file(&output, to, &layout, memcpy(room(layout.data.size), data.data, data.size));
    const pfmt_input written = pfmt_output_as_input(&output, layout.back.offset);
    for (uint64_t chunk = 0; chunk < digest_count; chunk++)
        assert_ok(pfmt_sha256_input(&envelope.digests[chunk], &written,
                                    pfmt_layout_chunk(&layout, chunk), &here.job, &here.error));
    assert_ok(pfmt_envelope_sign(&envelope, here.key, &here.error));
    finish_file(&output, &layout, &envelope);
    pfmt_envelope_release(&envelope);
    free(text);
    pfmt_reader_free(reader);
}

void forge_narrow(const char *from, const char *to, size_t block, double rate)
{
    pfmt_reader *reader = open_reader(from);
    const pfmt_manifest *manifest = &reader->manifest;
    char *text = json_dumps(manifest->json, JSON_COMPACT);
    const uint64_t seed = XXH3_64bits(text, strlen(text));
    pfmt_code code;
    free(text);
    assert_true(pfmt_code_choose(&code, block, rate));
    json_object_set_new(manifest->json, "code",
                        json_pack("{s:i, s:i, s:i, s:o}", "data_bits", (int)code.data_count,
                                  "circulant", (int)code.circulant, "row_size", (int)PFMT_ROW_UNIT,
                                  "seed", pfmt_json_hex((const uint8_t *)&seed, sizeof seed)));
    const pfmt_interleaver interleaver = pfmt_payload_interleaver(
        &code, manifest->model.payload_size, manifest->layout.index, PFMT_ROW_UNIT, seed);
    recode(reader, to, &interleaver, manifest->layout.index,
           (pfmt_bytes){rows_of(reader), manifest->model.stored_size});
}

static pfmt_chunk_index index_of(const forged_chunk *chunks, size_t count, uint64_t gap)
{
    const pfmt_chunk_index index = {count, room((count + 1) * sizeof *index.starts), gap};
    for (size_t at = 0; at < count; at++)
        index.starts[at + 1] = (pfmt_chunk_start){index.starts[at].content + chunks[at].size,
                                                  index.starts[at].stored + chunks[at].stored.size};
    return index;
}

void forge_chunks(const char *from, const char *to, const forged_chunk *chunks, size_t count,
                  uint64_t gap)
{
    pfmt_reader *reader = open_reader(from);
    const pfmt_layout *old = &reader->manifest.layout;
    const pfmt_chunk_index index = index_of(chunks, count, gap);
    const pfmt_interleaver interleaver = pfmt_payload_interleaver(
        &old->interleaver.code, 0, &index, old->interleaver.row_size, old->interleaver.seed);
    json_object_set_new(reader->manifest.json, "chunks", json_integer((json_int_t)count));
    json_object_set_new(reader->manifest.json, "payload_size",
                        json_integer((json_int_t)index.starts[count].content));
    uint8_t *data = room(index.starts[count].stored);
    for (size_t at = 0; at < count; at++)
        memcpy(data + index.starts[at].stored, chunks[at].stored.data, chunks[at].stored.size);
    recode(reader, to, &interleaver, &index, (pfmt_bytes){data, index.starts[count].stored});
}

void forge_index(const char *from, const char *to, size_t offset, uint32_t value)
{
    pfmt_reader *reader = open_reader(from);
    pfmt_envelope *envelope = &reader->envelope;
    pfmt_store_le((uint8_t *)(envelope->digests + envelope->digest_count) + offset, sizeof value,
                  value);
    assert_ok(pfmt_envelope_sign(envelope, here.key, &here.error));
    assemble(reader, to, envelope, rows_of(reader));
}

void forge_payload(const char *from, const char *to, uint64_t offset, uint8_t mask)
{
    pfmt_reader *reader = open_reader(from);
    uint8_t *payload = rows_of(reader);
    payload[offset] ^= mask;
    assemble(reader, to, &reader->envelope, payload);
}

void forge_envelope(const char *from, const char *to, uint64_t offset, uint8_t mask)
{
    pfmt_reader *reader = open_reader(from);
    reader->envelope.bytes[offset % reader->envelope.size] ^= mask;
    assemble(reader, to, &reader->envelope, rows_of(reader));
}

void forge_signature(const char *from, const char *to, const char *other)
{
    pfmt_reader *reader = open_reader(from), *signed_one = open_reader(other);
    memcpy(reader->envelope.bytes, signed_one->envelope.bytes,
           PFMT_PUBLIC_KEY_SIZE + PFMT_SIGNATURE_SIZE);
    pfmt_reader_free(signed_one);
    assemble(reader, to, &reader->envelope, rows_of(reader));
}

void forge_statement(const char *from, const char *to, pfmt_bytes statement, const pfmt_key *key)
{
    const size_t start = PFMT_PUBLIC_KEY_SIZE + PFMT_SIGNATURE_SIZE;
    pfmt_envelope envelope = {room(start + statement.size), start + statement.size};
    memcpy(envelope.bytes + start, statement.data, statement.size);
    assert_ok(pfmt_envelope_sign(&envelope, key, &here.error));
    pfmt_reader *reader = open_reader(from);
    assemble(reader, to, &envelope, rows_of(reader));
}

void forge_manifest_text(const char *from, const char *to, const char *text, const pfmt_key *key)
{
    pfmt_reader *reader = open_reader(from);
    const pfmt_digest *end = (const pfmt_digest *)(reader->envelope.bytes + reader->envelope.size);
    pfmt_envelope envelope;
    assert_ok(pfmt_envelope_start(&envelope, pfmt_bytes_of(text),
                                  (size_t)(end - reader->envelope.digests), &here.error));
    memcpy(envelope.digests, reader->envelope.digests, envelope.digest_count * sizeof(pfmt_digest));
    assert_ok(pfmt_envelope_sign(&envelope, key, &here.error));
    assemble(reader, to, &envelope, rows_of(reader));
    pfmt_envelope_release(&envelope);
}

json_t *forge_value(const char *value)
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
    assert_int_equal(value ? json_object_set_new(parent, name, forge_value(value))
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
