/*
 * The .pdm reader, and all that follows a manifest. An input is a manifest, a NUL, and the start of
 * the payload. The harness codes, hashes and signs those. Then the payload's first bytes say how to
 * damage the file, which must load as what was signed or not at all. If the manifest counts chunks,
 * the chunk index follows those first bytes, and the data rows follow the index.
 */
#include "fuzz/harness.h"

#include "core/container/frame.h"
#include "core/container/parity.h"
#include "core/container/payload.h"
#include "publish/writer/signing.h"

#include <unistd.h>
#include <zstd.h>

#define MAX_PAYLOAD_SIZE (128 * PFMT_KIB)
#define MAX_FILES 64
#define MAX_CHUNKS 16
#define WOUND_SIZE 6
#define WOUNDS 3

typedef struct {
    pfmt_layout layout;
    pfmt_envelope envelope;
    pfmt_output output;
    pfmt_chunk_index index;
    pfmt_chunk_start starts[MAX_CHUNKS + 1];
    pfmt_bytes index_bytes; /* empty unless the manifest counts chunks */
    const uint8_t *rows;
    uint8_t payload[MAX_PAYLOAD_SIZE + 2 * PFMT_MAX_ROW_SIZE];
} forgery;

/* These two follow the input, as far as that can be done. */
static const pfmt_chunk_index *read_index(forgery *self, json_t *manifest)
{
    const json_t *count = json_object_get(manifest, "chunks");
    const uint8_t *bytes = self->payload + WOUNDS * WOUND_SIZE;
    self->index = (pfmt_chunk_index){pfmt_min((uint64_t)json_integer_value(count), MAX_CHUNKS),
                                     self->starts, pfmt_load_le(bytes, 2)};
    self->index_bytes = (pfmt_bytes){bytes, count ? pfmt_chunk_index_size(self->index.count) : 0};
    self->rows = count ? bytes + self->index_bytes.size : self->payload;
    for (size_t chunk = 0; chunk < self->index.count; chunk++)
        self->starts[chunk + 1].stored = pfmt_min(
            self->starts[chunk].stored + pfmt_load_le(bytes + 12 + 8 * chunk, 4), MAX_PAYLOAD_SIZE);
    return count ? &self->index : NULL;
}

static pfmt_interleaver interleaver_of(json_t *manifest, const pfmt_chunk_index *index)
{
    json_int_t size = 0, data_bits = 0, circulant = 0, row_size = 0;
    const char *text = "";
    uint8_t seed[sizeof(uint64_t)] = {0};
    pfmt_code code;
    json_unpack(manifest, "{s:I, s:{s:I, s:I, s:I, s:s}}", "payload_size", &size, "code",
                "data_bits", &data_bits, "circulant", &circulant, "row_size", &row_size, "seed",
                &text);
    succeeds(pfmt_hex_decode(seed, sizeof seed, text, "the seed", &here.error));
    if (!pfmt_code_find(&code, (uint64_t)data_bits, (uint64_t)circulant))
        pfmt_code_choose(&code, PFMT_CODE_DEFAULT_BLOCK, PFMT_CODE_DEFAULT_RATE);
    if (row_size <= 0 || row_size > PFMT_MAX_ROW_SIZE || row_size % PFMT_ROW_UNIT != 0)
        row_size = PFMT_ROW_UNIT;
    return pfmt_payload_interleaver(&code, pfmt_min((uint64_t)size, MAX_PAYLOAD_SIZE), index,
                                    (size_t)row_size, pfmt_load_le(seed, sizeof seed));
}

/* pfmt_envelope_start compresses too well to be run this often. */
static void start_envelope(forgery *self, pfmt_bytes text)
{
    json_t *manifest = json_loadb((const char *)text.data, text.size, 0, NULL);
    const pfmt_chunk_index *index = read_index(self, manifest);
    const pfmt_interleaver interleaver = interleaver_of(manifest, index);
    const size_t count =
        pfmt_layout_make(&interleaver, index, PFMT_MIN_ENVELOPE_SIZE).digest_count +
        pfmt_min(json_array_size(json_object_get(manifest, "files")), MAX_FILES);
    const size_t room = ZSTD_compressBound(text.size),
                 rest = count * sizeof(pfmt_digest) + self->index_bytes.size;
    uint8_t *bytes = pfmt_allocate(PFMT_MIN_ENVELOPE_SIZE + room + rest, 1);
    uint8_t *frame = bytes + PFMT_MIN_ENVELOPE_SIZE;
    const size_t size = ZSTD_compress(frame, room, text.data, text.size, 1);
    pfmt_store_le(frame - sizeof(uint64_t), sizeof(uint64_t), size);
    memcpy(frame + size + count * sizeof(pfmt_digest), self->index_bytes.data,
           self->index_bytes.size);
    self->envelope = (pfmt_envelope){bytes, PFMT_MIN_ENVELOPE_SIZE + size + rest,
                                     .digests = (pfmt_digest *)(frame + size)};
    self->layout = pfmt_layout_make(&interleaver, index, self->envelope.size);
    json_decref(manifest);
}

static pfmt_status forge(forgery *self, const char *path, pfmt_error *error)
{
    const pfmt_layout *layout = &self->layout;
    PFMT_TRY(pfmt_output_create(&self->output, path, PFMT_MODE_FILE, PFMT_REPLACE_OWN, error));
    PFMT_TRY(pfmt_output_write(&self->output, layout->data, self->rows, error));
    PFMT_TRY(pfmt_parity_write(&self->output, layout, &here.job, error));
    const pfmt_input written = pfmt_output_as_input(&self->output, layout->back.offset);
    for (uint64_t chunk = 0; chunk < layout->digest_count; chunk++)
        PFMT_TRY(pfmt_sha256_input(&self->envelope.digests[chunk], &written,
                                   pfmt_layout_chunk(layout, chunk), &here.job, error));
    PFMT_TRY(pfmt_envelope_sign(&self->envelope, here.key, error));
    PFMT_TRY(pfmt_frame_write(&self->output, layout, &self->envelope, &here.job, error));
    return pfmt_output_commit(&self->output, error);
}

/* Moves all that follows `from` to `to`, which inserts bytes or removes them. */
static void shift_tail(const forgery *self, uint64_t from, uint64_t to)
{
    const uint64_t size = (uint64_t)lseek(self->output.descriptor, 0, SEEK_END);
    const pfmt_input file = pfmt_output_as_input(&self->output, size);
    uint8_t *tail;
    if (from >= size)
        return;
    REQUIRE(succeeds(pfmt_input_load(&tail, &file, (pfmt_extent){from, size - from}, &here.error)));
    REQUIRE(succeeds(pfmt_output_truncate(&self->output, to, &here.error)));
    REQUIRE(succeeds(
        pfmt_output_write(&self->output, (pfmt_extent){to, size - from}, tail, &here.error)));
    free(tail);
}

/* A kind, a place and a length. It fills a part with the input's bytes, cuts the file, inserts or
 * removes. */
static void wound(const forgery *self, const uint8_t *how, pfmt_bytes filling)
{
    const pfmt_extent part = {pfmt_load_le(how + 1, 3) % self->layout.size,
                              pfmt_min(pfmt_load_le(how + 4, 2), filling.size)};
    if (how[0] == 'f')
        REQUIRE(succeeds(pfmt_output_write(&self->output, part, filling.data, &here.error)));
    if (how[0] == 'i')
        shift_tail(self, part.offset, pfmt_extent_end(part));
    if (how[0] == 'r')
        shift_tail(self, pfmt_extent_end(part), part.offset);
    if (how[0] == 'c')
        REQUIRE(ftruncate(self->output.descriptor, (off_t)part.offset) == 0);
}

static void use(pfmt_reader *reader, const forgery *self)
{
    static uint8_t loaded[sizeof self->payload];
    const pfmt_unpack_options canonical = {sizeof canonical, here.key};
    const pfmt_repair_options forced = {sizeof forced, .force = true};
    const pfmt_extent all = {0, self->layout.data.size};
    if (!succeeds(pfmt_reader_verify(reader, &here.error)))
        return;
    if (!pfmt_reader_model(reader)->compressed) {
        REQUIRE(succeeds(pfmt_payload_read(pfmt_trusted(reader), all, loaded, &here.error)));
        REQUIRE(memcmp(loaded, self->rows, all.size) == 0);
    }
    if (pfmt_reader_damage(reader).found)
        REQUIRE(
            succeeds(pfmt_reader_repair(reader, place_of("repaired.pdm"), &forced, &here.error)));
    succeeds(pfmt_unpack(reader, place_of("unpacked"),
                         pfmt_reader_model(reader)->kcr ? &canonical : NULL, &here.error));
    classify(reader);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static forgery self;
    const size_t length = strnlen((const char *)data, size), start = pfmt_min(length + 1, size);
    const char *path = start_with("model.pdm", (pfmt_bytes){data, 0});
    pfmt_reader *reader;
    memset(self.payload, 0, sizeof self.payload);
    memcpy(self.payload, data + start, pfmt_min(size - start, MAX_PAYLOAD_SIZE));
    start_envelope(&self, (pfmt_bytes){data, length});
    REQUIRE(succeeds(forge(&self, path, &here.error)));
    for (size_t index = 0; index < WOUNDS; index++)
        wound(&self, self.payload + index * WOUND_SIZE, (pfmt_bytes){data + start, size - start});
    pfmt_output_close(&self.output);
    pfmt_envelope_release(&self.envelope);

    if (succeeds(pfmt_reader_open(&reader, path, here.policy, &here.runtime, &here.error))) {
        use(reader, &self);
        pfmt_reader_free(reader);
        audit(path);
    }
    return 0;
}

size_t LLVMFuzzerCustomMutator(uint8_t *data, size_t size, size_t capacity, unsigned seed)
{
    const pfmt_extent manifest = {0, strnlen((const char *)data, size)};
    const size_t changed = mutate_json(data, size, capacity, manifest, seed);
    return changed ? changed : LLVMFuzzerMutate(data, size, capacity);
}
