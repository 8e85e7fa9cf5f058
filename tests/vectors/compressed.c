/* The vectors of the feature "compression". Most have chunks that are spelled out by hand. */
#include "support/digests.h"
#include "support/models.h"
#include "support/program.h"
#include "vectors/list.h"

/*
 * The spec's worked example: 32 bfloat16 values from 1.0 up, in steps of 1/128, with alternating
 * signs. Rotated, the low bytes count up, and all the high bytes are the exponent 0x7f.
 */
#define EXAMPLE_SIZE 64
#define LOW_PLANE                                                                      \
    "\x20\0\0\0"                                                                       \
    "\x00\x03\x04\x07\x08\x0b\x0c\x0f\x10\x13\x14\x17\x18\x1b\x1c\x1f\x20\x23\x24\x27" \
    "\x28\x2b\x2c\x2f\x30\x33\x34\x37\x38\x3b\x3c\x3f"

/* A zstd frame that states its size, and has one block that repeats the byte 0x7f. */
#define MAGIC "\x28\xb5\x2f\xfd"
#define STATES(size) "\x20" size
#define REPEAT_31 "\xfb\0\0\x7f"
#define REPEAT_32 "\x03\x01\0\x7f"
#define REPEAT_33 "\x0b\x01\0\x7f"
#define REPEAT_131072 "\x03\0\x10\x7f"
#define HIGH_PLANE "\x0a\0\0\0" MAGIC STATES("\x20") REPEAT_32
#define EXAMPLE "\2\1" LOW_PLANE HIGH_PLANE

static void forge_example(pfmt_bytes chunk, uint64_t gap)
{
    forge_chunks("example.pdm", "next", &(forged_chunk){EXAMPLE_SIZE, chunk}, 1, gap);
}

static void add_example(void)
{
    uint16_t values[EXAMPLE_SIZE / 2];
    for (size_t index = 0; index < PFMT_COUNT_OF(values); index++)
        values[index] = (uint16_t)(0x3f80 + index + (index % 2 ? 0x8000 : 0));
    write_file("example.bin", values, sizeof values);
    assert_ok(pack("example.bin", "example.pdm"));
    forge_narrow("example.pdm", "example.pdm", 64, 0.9);
    forge_example(LITERAL(EXAMPLE), 0);
    add_good("good-compressed-example", 0, 0, "the worked example of the spec");
    assert_ok(unpack("next", "example", NULL));
    assert_true(same_content("example/example.bin", "example.bin"));
}

/* Each width, with and without rotation, and with bytes left over. All planes are raw. */
static void add_widths(void)
{
    static const struct {
        uint8_t width, rotates, size;
    } kinds[] = {{1, 0, 9}, {2, 0, 11}, {2, 1, 10}, {4, 0, 23}, {4, 1, 24}, {8, 0, 7}, {8, 1, 44}};
    forged_chunk chunks[PFMT_COUNT_OF(kinds)];
    uint8_t *bytes = random_bytes(128);
    write_file("widths.bin", bytes, 128);
    for (size_t index = 0; index < PFMT_COUNT_OF(kinds); bytes += kinds[index++].size) {
        const size_t width = kinds[index].width, count = kinds[index].size / width;
        uint8_t *chunk = room(128), *end = mempcpy(chunk, &kinds[index], 2);
        for (size_t plane = 0; plane < width; plane++) {
            end = mempcpy(end, &(uint32_t){(uint32_t)count}, 4);
            for (const uint8_t *item = bytes; item < bytes + count * width; item += width) {
                const size_t other = plane + 1 == width ? plane - 1 : plane + 1;
                const bool is_rotated = kinds[index].rotates && plane + 2 >= width;
                *end++ = (uint8_t)(is_rotated ? item[plane] << 1 | item[other] >> 7 : item[plane]);
            }
        }
        end = mempcpy(end, bytes + count * width, kinds[index].size % width);
        chunks[index] = (forged_chunk){kinds[index].size, {chunk, (size_t)(end - chunk)}};
    }
    assert_ok(pack("widths.bin", "widths.pdm"));
    forge_narrow("widths.pdm", "widths.pdm", 64, 0.9);
    forge_chunks("widths.pdm", "next", chunks, PFMT_COUNT_OF(chunks), 128);
    add_good("good-compressed-widths", 0, 0,
             "a chunk of each width and rotation, some with a tail, and a gap of 128 bytes");
    assert_ok(unpack("next", "widths", NULL));
    assert_true(same_content("widths/widths.bin", "widths.bin"));
}

static void add_written(void)
{
    model *weights = model_new();
    model_add(weights, "brain", PFMT_BF16, "100 200");
    model_add(weights, "single", PFMT_F32, "40 200");
    assert_exits(0, "mkdir floats && : > floats/nothing && seq 1000 > floats/numbers.txt");
    model_save(weights, "floats/model.safetensors");
    assert_ok(pack("floats", "next"));
    add_good("good-compressed", 128, 0.875, "floats, text and an empty file, in several stripes");
    write_empty("next");
    add_good("good-compressed-empty", 64, 0.9, "no chunk but the zeros of the one row");

    model_save(model_resnet(PADDED_SHORTCUTS, PFMT_F32), "m.safetensors");
    assert_ok(harden("m.safetensors", "next",
                     (pfmt_harden_options){.architecture = "cifar-resnet", .move_hidden = true}));
    json_t *entry = add_good("good-compressed-kcr", 64, 0.9, "a hardened model, compressed");
    json_object_set_new(entry, "canonical", canonical_digest("next"));
}

static void add_damaged(void)
{
    const char *base = vector("good-compressed"), *with_gap = vector("good-compressed-widths");
    const pfmt_layout layout = layout_of(base);
    drill(base, "next",
          (pfmt_drill_options){.hole_offset = layout.size / 3, .hole_size = layout.size * 8 / 100});
    add_repairable("repairable-compressed-hole", "good-compressed", "8% of the file is zeros");
    copy_file(base, "next");
    flip_bits("next", pfmt_extent_end(layout.data) - 1, 1);
    add_repairable("repairable-compressed-last-row", "good-compressed",
                   "a flipped bit in the zeros after the last chunk");
    copy_file(with_gap, "next");
    flip_bits("next", layout_of(with_gap).gap.offset + 70, 1);
    add_repairable("repairable-compressed-gap", "good-compressed-widths",
                   "a flipped bit in the gap");
    forge_payload(base, "next", 5000, 0x40);
    add("bad-compressed-recoded", "tampered", "a changed chunk, in valid codewords");
    drill(base, "next",
          (pfmt_drill_options){.hole_offset = layout.size / 3, .hole_size = layout.size / 4});
    add("bad-compressed-hole", "unrepairable", "a quarter of the file is zeros");
}

static void add_bad_chunks(void)
{
    const struct {
        const char *name, *about;
        pfmt_bytes chunk;
    } chunks[] = {
        {"width", "the width is 3", LITERAL("\3\1" LOW_PLANE HIGH_PLANE)},
        {"rotation", "the rotation is 2", LITERAL("\2\2" LOW_PLANE HIGH_PLANE)},
        {"rotated-bytes", "elements of one byte are rotated",
         LITERAL("\1\1\x0a\0\0\0" MAGIC STATES("\x40") "\x03\x02\0\x7f")},
        {"short", "a plane is missing", LITERAL("\2\1" LOW_PLANE)},
        {"long", "a byte follows the last plane", LITERAL(EXAMPLE "\0")},
        {"plane-length", "a plane is longer than the chunk",
         LITERAL("\2\1" LOW_PLANE "\xff\xff\xff\xff" MAGIC STATES("\x20") REPEAT_32)},
        {"plane-larger", "a frame is larger than its content",
         LITERAL(
             "\2\1\x29\0\0\0" MAGIC STATES("\x20") "\x01\x01\0"
                                                   "0123456789abcdef0123456789abcdef" HIGH_PLANE)},
        {"not-zstd", "a short plane is no zstd frame", LITERAL("\2\1" LOW_PLANE "\3\0\0\0abc")},
        {"unstated", "a frame does not state its size",
         LITERAL("\2\1" LOW_PLANE "\x0a\0\0\0" MAGIC "\0\0" REPEAT_32)},
        {"states-more", "a frame holds and states one byte too many",
         LITERAL("\2\1" LOW_PLANE "\x0a\0\0\0" MAGIC STATES("\x21") REPEAT_33)},
        {"expands-more", "a frame expands to one byte more than it states",
         LITERAL("\2\1" LOW_PLANE "\x0a\0\0\0" MAGIC STATES("\x20") REPEAT_33)},
        {"expands-far", "a frame that states 32 bytes expands to 128 KiB",
         LITERAL("\2\1" LOW_PLANE "\x0a\0\0\0" MAGIC STATES("\x20") REPEAT_131072)},
        {"expands-less", "a frame expands to one byte less than it states",
         LITERAL("\2\1" LOW_PLANE "\x0a\0\0\0" MAGIC STATES("\x20") REPEAT_31)},
        {"two-frames", "an empty frame follows a plane's frame",
         LITERAL("\2\1" LOW_PLANE "\x13\0\0\0" MAGIC STATES("\x20")
                     REPEAT_32 MAGIC STATES("\0") "\1\0\0")},
        {"dictionary", "a frame needs a dictionary",
         LITERAL("\2\1" LOW_PLANE "\x0b\0\0\0" MAGIC "\x21\x07\x20" REPEAT_32)},
    };
    for (size_t index = 0; index < PFMT_COUNT_OF(chunks); index++) {
        forge_example(chunks[index].chunk, 0);
        json_t *entry =
            add(text_of("bad-chunk-%s", chunks[index].name), "malformed", chunks[index].about);
        json_object_set_new(entry, "on_reading", json_true());
    }
}

static void add_bad_indexes(void)
{
    static const struct {
        const char *name, *about;
        size_t offset;
        uint32_t value;
    } fields[] = {
        {"gap-odd", "the gap is no multiple of 64", 0, 1},
        {"gap-long", "the gap is longer than the chunks", 0, 64},
        {"gap-huge", "the gap is nearly 2^64 bytes", 4, UINT32_MAX},
        {"empty-chunk", "a chunk has no content", 8, 0},
        {"large-chunk", "a chunk has more than 2 MiB of content", 8, (2 << 20) + 1},
        {"sum", "the chunks hold more than the payload", 8, EXAMPLE_SIZE + 1},
        {"nothing-stored", "a chunk is stored in no bytes", 12, 0},
        {"stored-size", "a chunk is stored in more bytes than it can need", 12, EXAMPLE_SIZE + 35},
        {"padding", "the index does not end in zeros", 28, 1},
    };
    static const struct {
        const char *name, *member, *value;
    } members[] = {
        {"no-count", "chunks", NULL},
        {"count", "chunks", "2"},
        {"count-huge", "chunks", "4611686018427387904"},
        {"not-required", "requires", NULL},
    };
    const char *base = vector("good-compressed-example");
    for (size_t index = 0; index < PFMT_COUNT_OF(fields); index++) {
        forge_index(base, "next", fields[index].offset, fields[index].value);
        add(text_of("bad-index-%s", fields[index].name), "malformed", fields[index].about);
    }
    for (size_t index = 0; index < PFMT_COUNT_OF(members); index++) {
        const char *value = members[index].value;
        forge_member(base, "next", members[index].member, value, here.key);
        add(text_of("bad-index-%s", members[index].name), "malformed",
            text_of("the example, signed anew with %s %s%s", members[index].member,
                    value ? "set to " : "left out", value ? value : ""));
    }
}

void add_compressed_vectors(void)
{
    here.no_compress = false;
    add_example();
    add_widths();
    add_written();
    add_damaged();
    add_bad_chunks();
    add_bad_indexes();
}
