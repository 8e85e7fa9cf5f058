/* Compression loses nothing, finds floats by itself, and keeps tensors and files apart. */
#include "core/codec/compress.h"
#include "core/codec/expand.h"
#include "support/forge.h"
#include "support/models.h"
#include "support/program.h"

#include <math.h>

#define COUNT ((size_t)100000)

/* Roughly normal, as weights are. */
static float random_weight(void)
{
    return 0.02F * (random_float() + random_float() + random_float());
}

/* Floats with `kept` of their high bytes, each followed by zeros up to `width`. */
static uint8_t *random_weights(size_t count, size_t kept, size_t width)
{
    uint8_t *bytes = room(count * width);
    for (size_t index = 0; index < count; index++) {
        const float weight = random_weight();
        memcpy(bytes + (index + 1) * width - kept, (const uint8_t *)&weight + 4 - kept, kept);
    }
    return bytes;
}

/* Returns the compressed chunk, after checking that it expands to the content. */
static pfmt_bytes round_trip(const uint8_t *bytes, size_t size)
{
    pfmt_compressor *compressor;
    uint8_t *chunk = room(size + PFMT_CODEC_MAX_OVERHEAD), *again = room(size);
    size_t stored;
    assert_ok(pfmt_compressor_new(&compressor, size, &here.error));
    assert_ok(pfmt_compress(chunk, &stored, compressor, (pfmt_bytes){bytes, size}, &here.error));
    pfmt_compressor_free(compressor);
    assert_in_range(stored, 1, size + PFMT_CODEC_MAX_OVERHEAD);
    assert_ok(pfmt_expand(again, size, (pfmt_bytes){chunk, stored}, room(size), &here.error));
    assert_memory_equal(again, bytes, size);
    return (pfmt_bytes){chunk, stored};
}

static void assert_compresses(const void *bytes, size_t size, unsigned width, double most)
{
    const pfmt_bytes chunk = round_trip(bytes, size);
    if (chunk.data[0] != width || (double)chunk.size > most * (double)size)
        fail_msg("width %d and ratio %.3f", chunk.data[0], (double)chunk.size / (double)size);
}

TEST(every_size_and_kind_of_content_comes_back)
{
    const uint8_t *kinds[] = {random_bytes(20000), room(20000), random_weights(10000, 2, 2),
                              random_weights(5000, 4, 4), random_weights(2500, 4, 8)};
    for (size_t kind = 0; kind < PFMT_COUNT_OF(kinds); kind++)
        for (size_t size = 1; size < 19000; size += size < 80 ? 1 : size / 3)
            round_trip(kinds[kind] + random_below(8), size);
}

TEST(the_elements_are_found_without_a_dtype)
{
    double *doubles = room(COUNT * sizeof *doubles);
    int16_t *indices = room(COUNT * sizeof *indices);
    int8_t *small = room(COUNT);
    for (size_t index = 0; index < COUNT; index++) {
        doubles[index] = sin((double)random_weight());
        indices[index] = (int16_t)(32768 + (int)(random_weight() * 200000));
        small[index] = (int8_t)(random_weight() * 1000);
    }
    assert_compresses(random_weights(COUNT, 2, 2), 2 * COUNT, 2, 0.67);
    assert_compresses(random_weights(COUNT, 4, 4), 4 * COUNT, 4, 0.835);
    assert_compresses(random_weights(COUNT, 2, 4), 4 * COUNT, 4, 0.335);
    assert_compresses(doubles, 8 * COUNT, 8, 0.89);
    assert_compresses(indices, 2 * COUNT, 2, 0.9);
    assert_compresses(small, COUNT, 1, 0.81);
    assert_compresses(random_bytes(COUNT), COUNT, 1, 1.0001);
}

TEST(what_repeats_itself_needs_less_than_a_bit_for_each_byte)
{
    float *mask = room(256 * 256 * sizeof *mask);
    uint8_t *tiles = room(COUNT);
    for (size_t index = 0; index < 256 * 256; index++)
        mask[index] = index % 256 <= index / 256 ? 1.0F : 0.0F;
    const uint8_t *tile = random_bytes(1000);
    for (size_t at = 0; at < COUNT; at += 1000)
        memcpy(tiles + at, tile, 1000);
    assert_exits(0, "for i in $(seq 3000); do echo \"{\\\"id\\\": $i, \\\"special\\\": false},\"; "
                    "done > text");
    const content text = read_file("text");
    assert_in_range(round_trip(room(COUNT), COUNT).size, 1, 100);
    assert_in_range(round_trip((uint8_t *)mask, 256 * 256 * sizeof *mask).size, 1, 4000);
    assert_in_range(round_trip(tiles, COUNT).size, 1, 1500);
    assert_in_range(round_trip(text.data, text.size).size, 1, text.size / 10);
}

static void save_weights(const char *path)
{
    model *weights = model_new();
    model_add(weights, "large", PFMT_BF16, "1536 576");
    model_add(weights, "norm", PFMT_BF16, "576");
    model_add(weights, "other", PFMT_F32, "300 301");
    model_add(weights, "counts", PFMT_I64, "999");
    model_save(weights, path);
}

static pfmt_bytes stored_bytes_of(const char *path, size_t file)
{
    pfmt_reader *reader = open_reader(path);
    const pfmt_layout *layout = pfmt_reader_layout(reader);
    const pfmt_extent chunks =
        pfmt_layout_chunks_of(layout, pfmt_reader_contents(reader)->items[file].extent);
    const uint64_t start = pfmt_layout_chunk(layout, chunks.offset).offset;
    const uint64_t end = pfmt_layout_chunk(layout, pfmt_extent_end(chunks)).offset;
    pfmt_reader_free(reader);
    return (pfmt_bytes){read_file(path).data + start, end - start};
}

TEST(the_compressed_bytes_of_a_file_depend_on_that_file_alone)
{
    assert_exits(0, "mkdir folder && echo 1 > folder/a && seq 5000 > folder/z");
    save_weights("folder/m.safetensors");
    assert_ok(pack("folder/m.safetensors", "alone.pdm"));
    assert_ok(pack("folder", "among.pdm"));
    const pfmt_bytes alone = stored_bytes_of("alone.pdm", 0),
                     among = stored_bytes_of("among.pdm", 1);
    assert_int_equal(alone.size, among.size);
    assert_memory_equal(alone.data, among.data, alone.size);
}

typedef struct {
    content file;
    size_t bytes_read;
} counted_file;

static pfmt_status read_counted(void *user, uint64_t offset, void *bytes, size_t size,
                                pfmt_error *error UNUSED)
{
    counted_file *self = user;
    memcpy(bytes, self->file.data + offset, size);
    self->bytes_read += size;
    return PFMT_OK;
}

TEST(a_quarter_of_a_tensor_is_read_without_the_rest)
{
    save_weights("m.safetensors");
    assert_ok(pack("m.safetensors", "m.pdm"));
    const content original = read_file("m.safetensors");
    counted_file counted = {read_file("m.pdm")};
    const pfmt_byte_source source = {sizeof source, .size = counted.file.size,
                                     .read_at = read_counted, &counted};
    pfmt_reader *reader;
    here.runtime.threads = 1;
    assert_ok(pfmt_reader_open_source(&reader, &source, here.policy, &here.runtime, &here.error));
    const pfmt_stored_tensor *large = pfmt_reader_contents(reader)->tensors;
    while (strcmp(large->info.tensor.name, "large") != 0)
        large++;
    const size_t size = large->extent.size / 4;
    for (size_t quarter = 0; quarter < 4; quarter++) {
        const uint64_t offset = large->extent.offset + quarter * size;
        uint8_t *bytes = room(size);
        counted.bytes_read = 0;
        assert_ok(pfmt_reader_read_file(reader, 0, offset, bytes, size, &here.error));
        assert_memory_equal(bytes, original.data + offset, size);
        assert_in_range(counted.bytes_read, size / 2, size * 7 / 10);
    }
    pfmt_reader_free(reader);
}

TEST(any_range_of_a_file_can_be_read_in_any_order)
{
    save_weights("m.safetensors");
    assert_ok(pack("m.safetensors", "m.pdm"));
    const content original = read_file("m.safetensors");
    pfmt_reader *reader = open_reader("m.pdm");
    uint8_t *bytes = room(original.size);
    for (int round = 0; round < 200; round++) {
        const size_t size = random_below(original.size >> random_below(16));
        const uint64_t offset = random_below(original.size - size + 1);
        assert_ok(pfmt_reader_read_file(reader, 0, offset, bytes, size, &here.error));
        assert_true(memcmp(bytes, original.data + offset, size) == 0);
    }
    pfmt_reader_free(reader);
}

/* The data of a large file stays where it was first written, and that of a small one is moved. */
TEST(the_output_is_the_same_at_any_thread_count_and_cpu_level)
{
    static const char *const levels[] = {"portable", "avx2,no-sha", "avx2", "avx512"};
    assert_exits(0, "mkdir small large && seq 100000 > small/text");
    save_weights("small/m.safetensors");
    write_file("large/weights", random_weights(13 * PFMT_MIB, 2, 2), 26 * PFMT_MIB);
    for (const char *const *name = (const char *[]){"small", "large", NULL}; *name; name++) {
        for (size_t index = 0; index < PFMT_COUNT_OF(levels); index++) {
            setenv("PFMT_CPU", levels[index], 1);
            here.runtime.threads = 1 + 2 * index;
            assert_ok(pack(*name, index ? "again.pdm" : "first.pdm"));
            assert_true(index == 0 || same_content("again.pdm", "first.pdm"));
        }
        unsetenv("PFMT_CPU");
        pfmt_damage damage;
        assert_ok(verify("first.pdm", &damage));
        assert_false(damage.found);
        assert_int_equal(layout_of("first.pdm").gap.size > 0, strcmp(*name, "large") == 0);
    }
    const pfmt_layout layout = layout_of("first.pdm");
    flip_bits("again.pdm", layout.gap.offset + layout.gap.size / 2, 4);
    assert_ok(repair("again.pdm", NULL));
    assert_true(same_content("again.pdm", "first.pdm"));
}

TEST(a_file_that_shrinks_to_almost_nothing_keeps_no_gap)
{
    assert_exits(0, "truncate --size 100M zeros");
    assert_ok(pack("zeros", "zeros.pdm"));
    assert_in_range(read_file("zeros.pdm").size, 1, 80000);
    assert_exits(0, "pfmt unpack zeros.pdm -o out && cmp zeros out/zeros");
}

TEST(a_stranger_cannot_make_an_audit_expand_gigabytes)
{
    /* Each chunk has eight planes of 256 KiB, each a zstd frame of two blocks that repeat a zero.
     */
#define PLANE "\x11\0\0\0\x28\xb5\x2f\xfd\xa0\0\0\4\0\2\0\x10\0\3\0\x10\0"
    forged_chunk chunks[1024];
    for (size_t index = 0; index < PFMT_COUNT_OF(chunks); index++)
        chunks[index] = (forged_chunk){
            2 * PFMT_MIB, LITERAL("\x08\0" PLANE PLANE PLANE PLANE PLANE PLANE PLANE PLANE)};
    write_text("source", "x");
    assert_ok(pack("source", "small.pdm"));
    forge_chunks("small.pdm", "large.pdm", chunks, PFMT_COUNT_OF(chunks), 0);
    assert_exits(0, "pfmt unpack large.pdm -o out");
    assert_contains(assert_exits(1, "PFMT_HOME=stranger pfmt audit large.pdm").out,
                    "expands to more than 1 GiB");
}

TEST(rekeying_keeps_the_form_and_the_chunks)
{
    save_weights("m.safetensors");
    assert_ok(pack("m.safetensors", "m.pdm"));
    assert_ok(rekey("m.pdm", "again.pdm", NULL));
    assert_true(same_content("again.pdm", "m.pdm"));
    assert_int_equal(layout_of("again.pdm").index == NULL, here.no_compress);
}

TEST(the_commands_tell_the_size_against_the_source)
{
    save_weights("m.safetensors");
    const char *said = assert_exits(0, "pfmt pack m.safetensors -o m.pdm").out;
    const char *ratio =
        text_of("%.3f", (double)read_file("m.pdm").size / (double)read_file("m.safetensors").size);
    assert_contains(said, text_of("%s of the source's", ratio));
    assert_contains(assert_exits(0, "pfmt inspect m.pdm").out, text_of("%s of that", ratio));
    assert_string_equal(
        json_at(assert_exits(0, "pfmt inspect m.pdm --json").out, "model/compressed"), "true");
    said = assert_exits(0, "pfmt harden m.safetensors --no-kcr --no-compress -o m.pdm --json").out;
    assert_string_equal(json_at(said, "model/compressed"), "false");
    assert_string_equal(json_at(said, "model/source_size"),
                        text_of("%zu", read_file("m.safetensors").size));
}

RUN_CASES(CASE(every_size_and_kind_of_content_comes_back),
          CASE(the_elements_are_found_without_a_dtype),
          CASE(what_repeats_itself_needs_less_than_a_bit_for_each_byte),
          CASE(the_compressed_bytes_of_a_file_depend_on_that_file_alone),
          CASE(a_quarter_of_a_tensor_is_read_without_the_rest),
          BOTH_FORMS(any_range_of_a_file_can_be_read_in_any_order),
          CASE(the_output_is_the_same_at_any_thread_count_and_cpu_level),
          CASE(a_file_that_shrinks_to_almost_nothing_keeps_no_gap),
          CASE(a_stranger_cannot_make_an_audit_expand_gigabytes),
          BOTH_FORMS(rekeying_keeps_the_form_and_the_chunks),
          CASE(the_commands_tell_the_size_against_the_source))
