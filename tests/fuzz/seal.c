/*
 * A seal and its files. An input is a manifest, a NUL, and the start of the payload. The harness
 * writes the files, and codes, hashes and signs the seal. Then the payload's first bytes say how to
 * damage them. They must load as what was signed or not at all, and repair must make them intact.
 */
#include "fuzz/harness.h"

#include "core/base/path.h"
#include "core/container/frame.h"
#include "core/container/parity.h"
#include "core/container/payload.h"
#include "publish/writer/signing.h"

#include <fcntl.h>
#include <limits.h>
#include <unistd.h>
#include <zstd.h>

#define MAX_PAYLOAD_SIZE (64 * PFMT_KIB)
#define MAX_FILES 8
#define MAX_CHUNKS (MAX_PAYLOAD_SIZE / PFMT_ALIGNMENT)
#define WOUND_SIZE 6
#define WOUNDS 3

typedef struct {
    char paths[MAX_FILES + 1][PATH_MAX]; /* the files that could be written, and then the seal */
    size_t path_count;
    const char *place; /* what a user would name */
    pfmt_interleaver interleaver;
    pfmt_chunk_index index;
    pfmt_chunk_start starts[MAX_CHUNKS + 1];
    uint8_t payload[MAX_PAYLOAD_SIZE];
    uint8_t rows[MAX_PAYLOAD_SIZE + PFMT_MAX_ROW_SIZE];
} forgery;

/* These three follow the manifest, as far as that can be done. */
static void read_code(forgery *self, json_t *manifest)
{
    json_int_t data_bits = 0, circulant = 0, row_size = 0, run = 0;
    const char *text = "";
    uint8_t seed[sizeof(uint64_t)] = {0};
    pfmt_interleaver *chosen = &self->interleaver;
    json_unpack(manifest, "{s:{s:I, s:I, s:I, s:s}, s:{s:I}}", "code", "data_bits", &data_bits,
                "circulant", &circulant, "row_size", &row_size, "seed", &text, "seal", "run", &run);
    succeeds(pfmt_hex_decode(seed, sizeof seed, text, "the seed", &here.error));
    if (!pfmt_code_find(&chosen->code, (uint64_t)data_bits, (uint64_t)circulant))
        pfmt_code_choose(&chosen->code, 0, PFMT_CODE_NO_PARITY_RATE);
    const bool fits =
        row_size > 0 && row_size <= PFMT_MAX_ROW_SIZE && row_size % PFMT_ROW_UNIT == 0;
    chosen->row_size = fits ? (size_t)row_size : PFMT_ROW_UNIT;
    chosen->run = run >= 2 && run <= PFMT_CHUNK_ROWS && !(run & (run - 1)) ? (unsigned)run : 2;
    chosen->seed = pfmt_load_le(seed, sizeof seed);
}

static void write_file(forgery *self, const char *name, pfmt_bytes content)
{
    char *path = self->paths[self->path_count];
    snprintf(path, PATH_MAX, "%s/%s", place_of("m"), name);
    if (pfmt_path_is_contained(name) && succeeds(pfmt_path_make_parents(path, &here.error)))
        self->path_count +=
            succeeds(pfmt_write_file(path, content, PFMT_MODE_FILE, PFMT_REPLACE_OWN, &here.error));
}

static void write_files(forgery *self, json_t *manifest, bool is_folder)
{
    const json_t *files = json_object_get(manifest, "files");
    const uint64_t run_size = self->interleaver.run * self->interleaver.row_size;
    uint64_t at = 0;
    self->index = (pfmt_chunk_index){0, self->starts};
    for (size_t file = 0; file < pfmt_min(json_array_size(files), MAX_FILES); file++) {
        const char *name = "";
        json_int_t claimed = 0;
        json_unpack(json_array_get(files, file), "{s:I, s:s}", "size", &claimed, "path", &name);
        const size_t size = pfmt_min((uint64_t)claimed, MAX_PAYLOAD_SIZE - at);
        memcpy(self->rows + at, self->payload + at, size);
        write_file(self, is_folder || file > 0 ? name : "one", (pfmt_bytes){self->rows + at, size});
        for (const uint64_t end = pfmt_round_up(at + size, PFMT_ALIGNMENT); at < end;) {
            at = pfmt_min(pfmt_round_up(at + 1, run_size), end);
            self->starts[++self->index.count] = (pfmt_chunk_start){at, at};
        }
    }
}

/* pfmt_envelope_start compresses too well to be run this often. */
static pfmt_envelope start_envelope(pfmt_bytes text, size_t digest_count)
{
    const size_t room = ZSTD_compressBound(text.size), rest = digest_count * sizeof(pfmt_digest);
    uint8_t *bytes = pfmt_allocate(PFMT_MIN_ENVELOPE_SIZE + room + rest, 1);
    uint8_t *frame = bytes + PFMT_MIN_ENVELOPE_SIZE;
    const size_t size = ZSTD_compress(frame, room, text.data, text.size, 1);
    pfmt_store_le(frame - sizeof(uint64_t), sizeof(uint64_t), size);
    return (pfmt_envelope){bytes, PFMT_MIN_ENVELOPE_SIZE + size + rest,
                           .digests = (pfmt_digest *)(frame + size)};
}

static pfmt_status fill_seal(const forgery *self, const pfmt_output *output,
                             pfmt_envelope *envelope, pfmt_error *error)
{
    const pfmt_layout layout = pfmt_layout_make(&self->interleaver, &self->index, envelope->size),
                      stored = pfmt_layout_without_data(&layout);
    const pfmt_input data = pfmt_input_of_memory((pfmt_bytes){self->rows, layout.data.size}, ""),
                     written = pfmt_output_as_input(output, stored.back.offset);
    PFMT_TRY(pfmt_parity_write_from(output, &stored, &data, 0, &here.job, error));
    for (uint64_t chunk = 0; chunk < layout.digest_count; chunk++) {
        const bool is_data = chunk < layout.data_chunks;
        PFMT_TRY(pfmt_sha256_input(&envelope->digests[chunk], is_data ? &data : &written,
                                   is_data ? pfmt_layout_stored(&layout, chunk)
                                           : pfmt_layout_chunk(&stored, chunk),
                                   &here.job, error));
    }
    PFMT_TRY(pfmt_envelope_sign(envelope, here.key, error));
    return pfmt_frame_write(output, &stored, envelope, &here.job, error);
}

/* It fails if the manifest has made a folder of the seal's name. */
static bool forge(forgery *self, pfmt_bytes text)
{
    json_t *manifest = json_loadb((const char *)text.data, text.size, 0, NULL);
    const bool is_folder =
        json_is_true(json_object_get(json_object_get(manifest, "seal"), "folder"));
    read_code(self, manifest);
    write_files(self, manifest, is_folder);
    json_decref(manifest);
    const pfmt_interleaver chosen = self->interleaver;
    self->interleaver =
        pfmt_payload_interleaver(&chosen.code, 0, &self->index, chosen.row_size, chosen.seed);
    self->interleaver.run = chosen.run;

    char *path = self->paths[self->path_count++];
    snprintf(path, PATH_MAX, "%s", place_of(is_folder ? "m/pfmt.seal" : "m/one.seal"));
    self->place = is_folder ? "m" : "m/one";
    pfmt_envelope envelope = start_envelope(
        text,
        pfmt_layout_make(&self->interleaver, &self->index, PFMT_MIN_ENVELOPE_SIZE).digest_count);
    pfmt_output output;
    pfmt_status status =
        pfmt_output_create(&output, path, PFMT_MODE_FILE, PFMT_REPLACE_OWN, &here.error);
    if (status == PFMT_OK)
        status = fill_seal(self, &output, &envelope, &here.error);
    pfmt_envelope_release(&envelope);
    return succeeds(pfmt_output_finish(&output, status, &here.error));
}

/* Fills a part of a file with the input's bytes, sets its size, or inserts or removes a part. */
static void edit(int file, uint8_t kind, pfmt_extent part, const uint8_t *filling)
{
    static uint8_t tail[4 * PFMT_MIB];
    const off_t start = (off_t)part.offset, end = (off_t)pfmt_extent_end(part);
    if (kind == 'f')
        REQUIRE(pwrite(file, filling, part.size, start) >= 0);
    if (kind == 'c')
        REQUIRE(ftruncate(file, start) == 0);
    if (kind != 'i' && kind != 'r')
        return;
    const ssize_t size = pread(file, tail, sizeof tail, kind == 'i' ? start : end);
    REQUIRE(size >= 0 && ftruncate(file, start) == 0);
    REQUIRE(pwrite(file, tail, (size_t)size, kind == 'i' ? end : start) == size);
}

/* A kind, a file, a place and a length. A file can also be deleted, or give way to another thing.
 */
static void wound(const forgery *self, const uint8_t *how, pfmt_bytes filling)
{
    const char *path = self->paths[how[1] % self->path_count];
    const char *other = self->paths[how[2] % self->path_count];
    if (how[0] && strchr("dpls", how[0]))
        unlink(path);
    if (how[0] == 'p')
        mkfifo(path, 0600);
    if (how[0] == 's')
        mkdir(path, 0700);
    if (how[0] == 'l')
        (void)!symlink(place_of("outside"), path);
    if (how[0] == 'm')
        rename(other, path);
    struct stat state;
    if (lstat(path, &state) != 0 || !S_ISREG(state.st_mode))
        return;
    const int file = open(path, O_RDWR | O_CLOEXEC);
    edit(file, how[0],
         (pfmt_extent){pfmt_load_le(how + 2, 2), pfmt_min(pfmt_load_le(how + 4, 2), filling.size)},
         filling.data);
    close(file);
}

/* Returns whether the files load. `damage` is set if they do. */
static bool loads(pfmt_damage *damage, pfmt_reader *reader, const forgery *self)
{
    static uint8_t loaded[MAX_PAYLOAD_SIZE];
    const pfmt_extent all = {0, self->starts[self->index.count].content};
    if (!succeeds(pfmt_reader_verify(reader, &here.error)))
        return false;
    *damage = pfmt_reader_damage(reader);
    REQUIRE(succeeds(pfmt_payload_read(pfmt_trusted(reader), all, loaded, &here.error)));
    REQUIRE(memcmp(loaded, self->rows, all.size) == 0);
    return true;
}

static pfmt_reader *open_sealed(const forgery *self)
{
    pfmt_reader *reader;
    return succeeds(pfmt_reader_open(&reader, place_of(self->place), here.policy, &here.runtime,
                                     &here.error))
               ? reader
               : NULL;
}

/* A repair may refuse what stands in its way. Even then, what loaded before still loads. */
static void use(pfmt_reader *reader, const forgery *self)
{
    pfmt_damage damage;
    const bool has_loaded = loads(&damage, reader, self);
    const pfmt_status status = pfmt_reader_repair(reader, NULL, NULL, &here.error);
    REQUIRE(!has_loaded || status == PFMT_OK || status == PFMT_ERR_USAGE);
    if (!succeeds(status) && !has_loaded)
        return;
    pfmt_reader *again = open_sealed(self);
    REQUIRE(again && loads(&damage, again, self) && (status != PFMT_OK || !damage.found));
    pfmt_reader_free(again);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static forgery self;
    const size_t length = strnlen((const char *)data, size), start = pfmt_min(length + 1, size);
    start_with("outside", (pfmt_bytes){data, 0});
    REQUIRE(mkdir(place_of("m"), 0700) == 0);
    memset(&self, 0, sizeof self);
    memcpy(self.payload, data + start, pfmt_min(size - start, MAX_PAYLOAD_SIZE));
    if (!forge(&self, (pfmt_bytes){data, length}))
        return 0;
    for (size_t index = 0; index < WOUNDS; index++)
        wound(&self, self.payload + index * WOUND_SIZE, (pfmt_bytes){data + start, size - start});
    pfmt_reader *reader = open_sealed(&self);
    if (reader)
        use(reader, &self);
    pfmt_reader_free(reader);
    struct stat outside;
    REQUIRE(stat(place_of("outside"), &outside) == 0 && outside.st_size == 0);
    return 0;
}

size_t LLVMFuzzerCustomMutator(uint8_t *data, size_t size, size_t capacity, unsigned seed)
{
    const pfmt_extent manifest = {0, strnlen((const char *)data, size)};
    const size_t changed = mutate_json(data, size, capacity, manifest, seed);
    return changed ? changed : LLVMFuzzerMutate(data, size, capacity);
}
