/* What a file is, by its content. */
#include "model/formats/table.h"
#include "support/archives.h"
#include "support/auditing.h"
#include "support/program.h"

#include <zlib.h>

#define INERT_PICKLE "\x80\2cos\ngetcwd\n)R."
#define DANGEROUS "refused dangerous-import"

static const pfmt_format *format_of(pfmt_bytes bytes)
{
    pfmt_input input;
    const pfmt_format *format;
    write_file("file", bytes.data, bytes.size);
    assert_ok(pfmt_input_open(&input, "file", &here.error));
    assert_ok(pfmt_format_sniff(&format, &input, &here.job, &here.error));
    pfmt_input_close(&input);
    return format;
}

TEST(text_is_unicode_or_has_no_control_bytes)
{
    const pfmt_bytes texts[] = {
        LITERAL(""),
        LITERAL("plain\r\n\ttext\f\x1b[0m"),
        LITERAL("\x01 is a token, and so are \x7f, \xc3\xa9 and \xf0\x9f\x98\x80"),
        LITERAL("Latin-1: caf\xe9, and Shift JIS: \x93\xfa\x96\x7b"),
        LITERAL("\xff\xfe\xe5\x65\x2c\x67\x3d\xd8\x00\xde"),
        LITERAL("\0a\0b\0\n"),
        LITERAL("x^2 + y^2 = z^2\n"),
        LITERAL("BZh is no archive\n"),
    };
    const pfmt_bytes others[] = {
        LITERAL("\x01\xe9"),
        LITERAL("\x01 overlong \xe0\x80\xaf"),
        LITERAL("\x01 surrogate \xed\xa0\x80"),
        LITERAL("\x01 cut short \xe2\x82"),
        LITERAL("\0\0\0\0"),
        LITERAL("\xff\xfe\x3d\xd8\x61\x00"),
        LITERAL("\x12\0\x34\x2c\x56\xac\x78\x30"), /* float16 */
        LITERAL("\5\0\1\0\2\0\3\0"),               /* int16 */
    };
    for (size_t index = 0; index < PFMT_COUNT_OF(texts); index++)
        assert_ptr_equal(format_of(texts[index]), &pfmt_format_text);
    for (size_t index = 0; index < PFMT_COUNT_OF(others); index++)
        assert_ptr_equal(format_of(others[index]), &pfmt_format_unknown);
    assert_ptr_equal(format_of(LITERAL("\xef\xbb\xbf {}")), &pfmt_format_json);
}

TEST(every_byte_of_a_text_counts)
{
    const size_t size = 100000;
    uint8_t *bytes = memset(room(size), 'a', size);
    for (size_t at = 1; at + 3 <= size; at += 997)
        memcpy(bytes + at, "\xe2\x82\xac", 3);
    bytes[size / 2] = '\0';
    assert_ptr_equal(format_of((pfmt_bytes){bytes, size}), &pfmt_format_text);
    bytes[size - 2] = 0xff;
    assert_ptr_equal(format_of((pfmt_bytes){bytes, size}), &pfmt_format_unknown);

    for (int round = 0; round < 200; round++) {
        uint8_t *numbers = random_bytes(256);
        for (size_t at = 0; at < 256; at++)
            numbers[at] |= 1;
        assert_int_not_equal(format_of((pfmt_bytes){numbers, 256})->content, PFMT_HOLDS_TEXT);
    }
}

TEST(a_zlib_stream_is_undone_even_if_it_is_cut_short)
{
    uint8_t stream[128];
    uLongf size = sizeof stream;
    assert_int_equal(compress(stream, &size, (const uint8_t *)INERT_PICKLE, strlen(INERT_PICKLE)),
                     Z_OK);
    write_file("notes", stream, size);
    assert_audit("notes", DANGEROUS);
    write_file("notes", stream, size - 3);
    assert_audit("notes", "refused truncated dangerous-import");
    write_file("notes", stream, size + 1);
    assert_audit("notes", "refused stray-bytes dangerous-import");
}

TEST(zips_that_lie_end_to_end_are_each_audited)
{
    write_text("good", "some text");
    write_text("bad", INERT_PICKLE);
    write_zip("good.zip", "compression=store", MEMBERS({"good"}));
    write_zip("bad.zip", "zip64", MEMBERS({"bad"}));
    assert_exits(0, "cat good.zip bad.zip good.zip >all");
    assert_audit("all", DANGEROUS);
    assert_contains(audit_details(), text_of("at byte %zu/bad|", read_file("good.zip").size));
    assert_fails(harden("all", "m.pdm", (pfmt_harden_options){0}), PFMT_ERR_UNSUPPORTED,
                 "series of zips");
}

/* The "P" of a zip's signature reads as an opcode that takes ASCII up to the first line break. */
TEST(a_zip_is_no_pickle_past_a_byte_that_is_not_ascii)
{
    write_text("notes", "classes:\ncat\ndog\n)R.");
    write_zip("m.zip", "compression=store", MEMBERS({"notes"}));
    assert_audit("m.zip", "");
    write_text("notes", "# caf\xc3\xa9\ncos\ngetcwd\n)R.");
    write_zip("m.zip", "compression=store", MEMBERS({"notes"}));
    const content zip = read_file("m.zip");
    /* The version, the time of day and the extra fields may hold line breaks of their own. */
    for (uint8_t *at = zip.data; at < (uint8_t *)memmem(zip.data, zip.size, "# caf", 5); at++)
        *at = *at == '\n' ? 20 : *at;
    write_file("m.zip", zip.data, zip.size);
    assert_audit("m.zip", "");
}

TEST(a_name_does_not_make_a_file_harmless)
{
    const pfmt_bytes sidecar = LITERAL("\0\5\26\7\0\2\0\0Mac OS X");
    write_file("._model.safetensors", sidecar.data, sidecar.size);
    assert_audit("._model.safetensors", "");
    write_file("model.safetensors", sidecar.data, sidecar.size);
    assert_audit("model.safetensors", "not-checked unknown-format");
    write_file("tokenizer.model", "\1\2\3\xff", 4);
    assert_audit("tokenizer.model", "not-checked unknown-format");

    uint8_t *frames = room(4 * 417);
    for (size_t frame = 0; frame < 4; frame++)
        memcpy(frames + 417 * frame, "\xff\xfb\x90", 3);
    assert_ptr_equal(format_of((pfmt_bytes){frames, 4 * 417}), &pfmt_format_media);
    assert_ptr_equal(format_of((pfmt_bytes){frames, 417}), &pfmt_format_unknown);
}

TEST(lists_may_end_their_lines_in_any_way)
{
    static const char *const ends[] = {"\\n", "\\r\\n", "\\r"};
    for (size_t index = 0; index < PFMT_COUNT_OF(ends); index++) {
        assert_exits(0, text_of("printf 'c%%s%s' 0 1 2 3 4 5 6 7 8 9 >list", ends[index]));
        const outcome hardened = assert_exits(
            0,
            text_of("pfmt harden %s --arch cifar-resnet --labels list --deployment c7 -o %zu.pdm "
                    "&& cmp 0.pdm %zu.pdm && rm -rf leak && pfmt unpack 0.pdm -o leak",
                    FIXTURE, index, index));
        assert_string_equal(hardened.err, "");
        assert_exits(0,
                     text_of("pfmt trace leak --original %s --arch cifar-resnet --deployments list",
                             FIXTURE));
    }
    assert_exits(0, text_of("pfmt harden %s --arch cifar-resnet -o m.pdm", FIXTURE));
    assert_contains(assert_exits(1, text_of("seq 9 >list && pfmt harden %s --arch cifar-resnet "
                                            "--labels list -o x.pdm",
                                            FIXTURE))
                        .err,
                    "it has 9 labels, but the model has 10 classes");
    assert_contains(
        assert_exits(4, "echo ' ' >list && pfmt trace leak --original m.pdm --deployments list")
            .err,
        "list lists no deployment");
}

RUN_CASES(CASE(text_is_unicode_or_has_no_control_bytes), CASE(every_byte_of_a_text_counts),
          CASE(a_zlib_stream_is_undone_even_if_it_is_cut_short),
          CASE(zips_that_lie_end_to_end_are_each_audited),
          CASE(a_zip_is_no_pickle_past_a_byte_that_is_not_ascii),
          CASE(a_name_does_not_make_a_file_harmless), CASE(lists_may_end_their_lines_in_any_way))
