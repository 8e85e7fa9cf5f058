/* The vectors of the features "seal", "light-parity" and "no-parity". */
#include "core/container/frame.h"
#include "core/container/parity.h"
#include "core/container/reader_state.h"
#include "publish/writer/signing.h"
#include "support/digests.h"
#include "support/program.h"
#include "vectors/list.h"

#include <sys/stat.h>

#define SEAL "at/pfmt.seal"

/* Each vector is made in the folder "at", mostly from a copy of another. */
static void start_from(const char *name, const char *command)
{
    assert_exits(0, text_of("rm -rf at && cp -R '%s/%s' at && cd at && %s", folder, name, command));
}

/* `file` is "", or the name of a sealed file after a slash. */
static json_t *add_sealed(const char *name, const char *file, const char *verdict,
                          const char *about)
{
    json_t *entry =
        json_pack("{s:s+, s:s, s:s}", "file", name, file, "verdict", verdict, "about", about);
    assert_int_equal(json_array_append_new(entries, entry), 0);
    assert_exits(0, text_of("cp -R at '%s/%s'", folder, name));
    if (strcmp(verdict, "intact") == 0)
        json_object_set_new(entry, "content", content_digest(text_of("at%s", file)));
    return entry;
}

static void add_mendable(const char *name, const char *published, const char *about)
{
    json_object_set_new(add_sealed(name, "", "repairable", about), "published",
                        json_string(published));
}

static void seal(const char *path, double rate)
{
    const pfmt_write_options options = {sizeof options, "sealed", rate};
    assert_ok(pfmt_seal(path, here.key, &options, &here.runtime, &here.error));
}

static uint8_t *rows_of(pfmt_reader *reader)
{
    const pfmt_extent all = {0, reader->manifest.model.payload_size};
    uint8_t *rows = room(all.size + PFMT_MAX_ROW_SIZE);
    assert_ok(pfmt_payload_read(pfmt_trusted(reader), all, rows, &here.error));
    return rows;
}

/* Signs the reader's manifest and `signed_rows`, with the parity of `coded_rows`. Frees it. */
static void write_seal(pfmt_reader *reader, const pfmt_interleaver *interleaver,
                       const uint8_t *signed_rows, const uint8_t *coded_rows)
{
    const pfmt_chunk_index *index = &reader->manifest.index;
    const size_t count = pfmt_layout_make(interleaver, index, PFMT_MIN_ENVELOPE_SIZE).digest_count;
    char *text = json_dumps(reader->manifest.json, JSON_COMPACT);
    pfmt_envelope envelope;
    pfmt_output output;
    assert_ok(pfmt_envelope_start(&envelope, pfmt_bytes_of(text), count, &here.error));
    const pfmt_layout layout = pfmt_layout_make(interleaver, index, envelope.size),
                      stored = pfmt_layout_without_data(&layout);
    const pfmt_input coded = pfmt_input_of_memory((pfmt_bytes){coded_rows, layout.data.size}, ""),
                     data = pfmt_input_of_memory((pfmt_bytes){signed_rows, layout.data.size}, "");
    assert_ok(pfmt_output_create(&output, SEAL, PFMT_MODE_FILE, PFMT_REPLACE_OWN, &here.error));
    assert_ok(pfmt_parity_write_from(&output, &stored, &coded, 0, &here.job, &here.error));
    const pfmt_input written = pfmt_output_as_input(&output, stored.back.offset);
    for (uint64_t chunk = 0; chunk < count; chunk++) {
        const bool is_data = chunk < layout.data_chunks;
        assert_ok(pfmt_sha256_input(&envelope.digests[chunk], is_data ? &data : &written,
                                    is_data ? pfmt_layout_stored(&layout, chunk)
                                            : pfmt_layout_chunk(&stored, chunk),
                                    &here.job, &here.error));
    }
    assert_ok(pfmt_envelope_sign(&envelope, here.key, &here.error));
    assert_ok(pfmt_frame_write(&output, &stored, &envelope, &here.job, &here.error));
    assert_ok(pfmt_output_finish(&output, PFMT_OK, &here.error));
    pfmt_envelope_release(&envelope);
    free(text);
    pfmt_reader_free(reader);
}

/* NULL removes the member. */
static void set_member(pfmt_reader *reader, const char *parent, const char *name, const char *value)
{
    json_t *object = json_find(reader->manifest.json, parent);
    assert_int_equal(value ? json_object_set_new(object, name, forge_value(value))
                           : json_object_del(object, name),
                     0);
}

/* The narrowest rows and short runs give a small folder several stripes. */
static void narrow_seal(void)
{
    pfmt_reader *reader = open_reader("at");
    pfmt_manifest *manifest = &reader->manifest;
    const uint8_t *rows = rows_of(reader);
    const pfmt_interleaver old = manifest->layout.interleaver;
    manifest->seal.run = 8;
    set_member(reader, "seal", "run", "8");
    set_member(reader, "code", "row_size", "32");
    assert_ok(pfmt_manifest_cut_seal(manifest, PFMT_ROW_UNIT, UINT64_MAX, &here.error));
    pfmt_interleaver narrow =
        pfmt_payload_interleaver(&old.code, 0, &manifest->index, PFMT_ROW_UNIT, old.seed);
    narrow.run = manifest->seal.run;
    write_seal(reader, &narrow, rows, rows);
}

static void add_good_seals(void)
{
    assert_exits(0, "mkdir -p at/sub && seq 40 > at/a.txt && : > at/empty && seq 9 > at/sub/b.txt");
    seal("at", 0.97);
    add_sealed("good-folder", "", "intact", "the long code, an empty file and a subfolder");
    seal("at", 1);
    add_sealed("good-bare", "", "intact", "no parity");

    start_from("good-bare", "true");
    pfmt_reader *reader = open_reader("at");
    const uint8_t *rows = rows_of(reader);
    set_member(reader, "seal", "ignored", "['logs/','gone']");
    write_seal(reader, &reader->manifest.layout.interleaver, rows, rows);
    assert_exits(0, "cd at && mkdir logs .cache && echo x | tee logs/a .cache/b sub/.pfmt-0123");
    add_sealed("good-ignored", "", "intact",
               "files that are ignored, and some that are overlooked");

    start_from("good-bare", "rm -r empty sub pfmt.seal");
    write_file("at/b.bin", random_bytes(34000), 34000);
    const pfmt_write_options options = {sizeof options, "sealed", 0.875, 64};
    assert_ok(pfmt_seal("at", here.key, &options, &here.runtime, &here.error));
    narrow_seal();
    add_sealed("good-stripes", "", "intact", "three stripes in runs of 8 rows");

    start_from("good-bare", "rm -r empty sub pfmt.seal");
    seal("at/a.txt", 1);
    assert_exits(0, "cd at && mv a.txt new.txt && mv a.txt.seal new.txt.seal && echo x > other");
    add_sealed("good-file", "/new.txt", "intact", "a file and its seal, renamed, beside another");
}

static void add_damaged_seals(void)
{
    start_from("good-folder", "rm -r empty sub && echo 41 >> a.txt");
    flip_bits(SEAL, PFMT_HEADERS_SIZE + 120, 1);
    add_mendable("repairable-files", "good-folder",
                 "two files are missing, one is longer, and the seal has a flip");
    start_from("good-stripes", "true");
    splice_file("at/b.bin", (pfmt_extent){9000, 2000}, (pfmt_bytes){room(2000), 2000});
    add_mendable("repairable-hole", "good-stripes", "a hole across all stripes");

    start_from("good-stripes", "rm b.bin");
    add_sealed("bad-missing", "", "unrepairable", "the large file is missing");
    start_from("good-bare", "true");
    flip_bits("at/a.txt", 7, 1);
    add_sealed("bad-flip", "", "unrepairable", "one flipped bit, and no parity");
    start_from("good-bare", "true");
    pfmt_reader *reader = open_reader("at");
    uint8_t *changed = rows_of(reader);
    changed[7] ^= 1;
    write_seal(reader, &reader->manifest.layout.interleaver, rows_of(reader), changed);
    flip_bits("at/a.txt", 7, 1);
    add_sealed("bad-recoded", "", "tampered", "a changed file, with valid checks");
}

static void add_misplaced_seals(void)
{
    static const struct {
        const char *name, *base, *command, *file, *verdict, *about;
    } cases[] = {
        {"bad-added", "good-bare", "echo x > sub/added.txt", "", "tampered", "an added file"},
        {"bad-added-hidden", "good-bare", "echo x > .pfmt-0.safetensors", "", "tampered",
         "an added file whose name only starts as a temporary one's"},
        {"bad-added-for-folder", "good-folder", "rm -r sub && echo x > sub", "", "tampered",
         "a file has taken the place of a folder"},
        {"bad-no-seal", "good-bare", "echo x > pfmt.seal", "", "unrepairable", "text as the seal"},
        {"bad-file-as-folder", "good-file", "rm other && mv new.txt a.txt && mv *.seal pfmt.seal",
         "", "malformed", "a file's seal under the name of a folder's"},
        {"bad-folder-as-file", "good-bare", "mv pfmt.seal a.txt.seal", "/a.txt", "malformed",
         "a folder's seal under the name of a file's"},
        {"bad-pdm-as-seal", "good-bare", "cp ../next pfmt.seal", "", "malformed",
         "an intact .pdm under the name of a seal"},
    };
    for (size_t index = 0; index < PFMT_COUNT_OF(cases); index++) {
        start_from(cases[index].base, cases[index].command);
        add_sealed(cases[index].name, cases[index].file, cases[index].verdict, cases[index].about);
    }
}

static void add_edited_seals(void)
{
    static const struct {
        const char *name, *parent, *member, *value;
    } edits[] = {
        {"bad-not-required", "", "requires", "['no-parity']"},
        {"bad-no-terms", "", "seal", NULL},
        {"bad-run-odd", "seal", "run", "96"},
        {"bad-run-long", "seal", "run", "512"},
        {"bad-ignored", "seal", "ignored", "[1]"},
        {"bad-compressed", "", "requires", "['seal','no-parity','compression']"},
        {"bad-payload-long", "", "payload_size", "256"},
        {"bad-covers-git", "files/1", "path", "'.git/hooks/pre-commit'"},
    };
    for (size_t index = 0; index < PFMT_COUNT_OF(edits); index++) {
        const char *value = edits[index].value;
        start_from("good-bare", "true");
        pfmt_reader *reader = open_reader("at");
        const uint8_t *rows = rows_of(reader);
        set_member(reader, edits[index].parent, edits[index].member, value);
        write_seal(reader, &reader->manifest.layout.interleaver, rows, rows);
        add_sealed(edits[index].name, "", "malformed",
                   text_of("good-bare, signed anew with %s %s%s", edits[index].member,
                           value ? "set to " : "left out", value ? value : ""));
    }
    start_from("good-bare", "true");
    pfmt_reader *reader = open_reader("at");
    const uint8_t *rows = rows_of(reader);
    set_member(reader, "", "files", "[{'path':'a.txt','size':4398046511104}]");
    set_member(reader, "", "payload_size", "4398046511104");
    write_seal(reader, &reader->manifest.layout.interleaver, rows, rows);
    add_sealed("bad-huge-claim", "", "malformed", "a file of 4 TiB, and a few digests");
}

static void add_code(const char *feature, double rate)
{
    const pfmt_write_options options = {sizeof options, "coded", rate, .no_compress = true};
    const char *good = text_of("good-%s", feature);
    (void)remove("next");
    assert_ok(pfmt_pack("coded.bin", "next", here.key, &options, &here.runtime, &here.error));
    add_good(good, 0, 0, text_of("a .pdm at the rate %g", rate));
    flip_bits("next", layout_of("next").data.offset + 50, 1);
    if (rate < 1)
        add_repairable(text_of("repairable-%s", feature), good, "one flipped bit");
    else
        add(text_of("bad-%s-flip", feature), "unrepairable", "one flipped bit");
    forge_member(vector(good), "next", "requires", NULL, here.key);
    add(text_of("unsupported-%s", feature), "unsupported", "the code without its feature");
    copy_file(vector(good), "next");
}

void add_seal_vectors(const char *parent)
{
    folder = text_of("%s/seals", parent);
    entries = json_array();
    assert_int_equal(mkdir(folder, 0777), 0);
    random_restart(2);
    write_file("coded.bin", random_bytes(500), 500);
    add_code("light-parity", 0.97);
    add_code("no-parity", 1);
    add_good_seals();
    add_damaged_seals();
    add_misplaced_seals();
    add_edited_seals();
    write_json(text_of("%s/policy.json", folder), pfmt_policy_json(here.policy));
    write_json(text_of("%s/index.json", folder), entries);
}
