/* Structure and provenance, and that what was not checked never reads as clean. */
#include "support/archives.h"
#include "support/auditing.h"
#include "support/forge.h"
#include "support/onnx.h"
#include "support/program.h"

#define ENTRY(name, begin, end) \
    "\"" name "\":{\"dtype\":\"U8\",\"shape\":[4],\"data_offsets\":[" #begin "," #end "]}"

static const char *audit_header(const char *header, size_t data_size)
{
    const size_t size = 8 + strlen(header) + data_size;
    char *bytes = room(size + 1);
    pfmt_store_le(bytes, 8, strlen(header));
    stpcpy(bytes + 8, header);
    write_file("m.safetensors", bytes, size);
    return audit("m.safetensors");
}

TEST(each_flaw_of_structure_has_its_rule)
{
    assert_string_equal(audit_header("{" ENTRY("a", 0, 4) "," ENTRY("b", 4, 8) "}", 8), "clean");
    assert_string_equal(audit_header("{" ENTRY("a", 0, 4) "," ENTRY("b", 4, 8) "}", 5),
                        "refused truncated");
    assert_contains(audit_details(), "3 bytes are missing");
    assert_string_equal(audit_header("{" ENTRY("a", 0, 4) "," ENTRY("b", 2, 6) "}", 6),
                        "refused overlap");
    assert_string_equal(audit_header("{" ENTRY("a", 0, 4) "," ENTRY("a", 4, 8) "}", 8),
                        "refused duplicate-name");
    assert_string_equal(audit_header("{" ENTRY("a", 0, 4) "," ENTRY("b", 6, 10) "}", 10),
                        "refused stray-bytes");
    assert_string_equal(audit_header("{" ENTRY("a", 0, 4) "}", 9), "refused stray-bytes");
    assert_string_equal(audit_header("{" ENTRY("a", 0, 5) "}", 5), "refused malformed");

    Onnx__ModelProto *graph = onnx_new();
    onnx_save(graph, "m.onnx");
    assert_audit("m.onnx", "clean");
    assert_exits(0, "truncate -s 500 m.onnx");
    assert_audit("m.onnx", "refused truncated");
    graph->graph->initializer[1]->name = graph->graph->initializer[0]->name;
    onnx_save(graph, "m.onnx");
    assert_audit("m.onnx", "refused duplicate-name");

    write_archive("m.tar", MEMBERS({"../a", "m.onnx"}));
    assert_audit("m.tar", "refused outside-path duplicate-name");
    write_text("bad", "cos\ngetcwd\n)R.");
    write_text("good", "}.");
    write_zip("m.zip", "compression=store", MEMBERS({"a.pkl", "good"}, {"./a.pkl", "bad"}));
    assert_audit("m.zip", "refused duplicate-name dangerous-import");
    assert_exits(0, "truncate -s -30 m.zip");
    assert_audit("m.zip", "refused truncated");
}

TEST(a_missing_shard_is_named)
{
    model *first = model_new(), *second = model_new();
    model_add(first, "a", PFMT_F32, "4");
    *(float *)model_add(second, "b", PFMT_F32, "4") = 0.0F / 0.0F;
    assert_exits(0, "mkdir m");
    write_text("m/model.safetensors.index.json",
               "{\"weight_map\": {\"a\": \"one\", \"b\": \"two\"}}");
    model_save(first, "m/one");
    assert_audit("m", "refused missing-shard; clean");
    assert_contains(audit_details(), "\"two\"");
    model_save(first, "m/two");
    assert_audit("m", "refused missing-shard; clean; clean");
    assert_contains(audit_details(), "|b|");
    model_save(second, "m/two");
    assert_audit("m/model.safetensors.index.json", "clean; clean; refused nan");

    assert_exits(0,
                 "mkdir n && cp m/one n/m-00001-of-00003.gguf && cp m/one n/m-00003-of-00003.gguf");
    assert_audit("n", "refused missing-shard; clean");
    assert_contains(audit_details(), "m-00002-of-00003.gguf");
}

TEST(what_was_not_checked_never_reads_as_clean)
{
    write_text("m.safetensors", "version https://git-lfs.github.com/spec/v1\n");
    assert_audit("m.safetensors", "not-checked lfs-pointer");
    write_text("m.pdm", "<!DOCTYPE html><title>404</title>");
    assert_audit("m.pdm", "not-checked absent");
    write_text("m.pt", "");
    assert_audit("m.pt", "not-checked absent");
    write_text("m.bin", "Entry not found");
    assert_audit("m.bin", "not-checked unknown-format");
    write_file("m.caffemodel", "\n\2ab\0\1", 6);
    assert_audit("m.caffemodel", "not-checked unknown-format");
    write_file("anything", "\1\0\2", 3);
    write_archive("m.tgz", MEMBERS({"anything"}));
    assert_audit("m.tgz", "not-checked unknown-format");
    assert_audit("nothing", "error unreadable");

    assert_exits(0, "mkdir m empty && cd m && mkfifo pipe && ln -s gone link && ln -s . loop && "
                    "echo a >README.md");
    assert_audit("m", "error unreadable; error unreadable");
    assert_exits(4, "pfmt audit m/README.md empty");
    assert_exits(4, text_of("pfmt audit m.caffemodel '%s'", FIXTURE));
    assert_exits(0, text_of("pfmt audit m/README.md '%s'", FIXTURE));
}

TEST(a_cache_is_read_through_its_links)
{
    assert_exits(
        0,
        text_of("mkdir -p m/blobs m/snapshots/1 m/.no_exist && cp '%s' m/blobs/a && cd m && "
                "printf '\\n\\0' >blobs/b && : >.no_exist/model.safetensors && cd snapshots/1 && "
                "ln -s ../../blobs/a model.bin && ln -s ../../blobs/b spiece.model",
                FIXTURE));
    assert_audit("m", "clean");
    assert_audit("m/snapshots/1", "clean");
    assert_exits(0, "tar cf m.tar m/blobs m/snapshots && mkdir n && ln -s ../m/blobs/a n/a");
    assert_audit("m.tar", "clean");
    assert_audit("n", "clean outside-link");
}

TEST(a_pdm_shows_its_signer_and_its_damage)
{
    model *weights = model_new();
    ((float *)model_add(weights, "w", PFMT_F32, "256 256"))[700] = 1e20F;
    model_save(weights, "bad.safetensors");
    ALLOW("huge-value");
    assert_ok(harden("bad.safetensors", "bad.pdm", (pfmt_harden_options){.no_kcr = true}));
    assert_audit("bad.pdm", "refused allowed huge-value");
    assert_contains(audit_details(), "signed by \"default\"");
    assert_contains(audit_details(), "--allow huge-value\n|w|700|");
    assert_contains(assert_exits(1, "PFMT_HOME=nobody pfmt audit bad.pdm").out, "[huge-value]");

    ALLOW(NULL);
    assert_ok(pack(FIXTURE, "m.pdm"));
    assert_audit("m.pdm", "clean");
    assert_contains(assert_exits(1, "PFMT_HOME=nobody pfmt audit m.pdm").out, "[untrusted]");
    drill("m.pdm", "front", (pfmt_drill_options){.hole_size = 12000, .flip_rate = 1e-4});
    assert_audit("front", "repairable damaged");
    drill("m.pdm", "lost.pdm", (pfmt_drill_options){.hole_offset = 50000, .hole_size = 100000});
    assert_audit("lost.pdm", "refused unrepairable");
    forge_payload("m.pdm", "forged.pdm", 5000, 1);
    assert_audit("forged.pdm", "refused tampered");
    assert_contains(assert_exits(1, "pfmt key revoke --version 1; pfmt audit m.pdm").out,
                    "[revoked]");
}

TEST(an_expected_digest_is_compared)
{
    copy_file(FIXTURE, "m");
    assert_exits(0, "pfmt audit m --sha256 sha256:$(sha256sum m | cut -c1-64 | tr a-f A-F)");
    assert_contains(assert_exits(1, "pfmt audit m --sha256 $(echo | sha256sum | cut -c1-64)").out,
                    "[wrong-sha256]");
    assert_exits(2, "pfmt audit m --sha256 abc");
    assert_exits(2, "cp m n && pfmt audit m n --sha256 $(sha256sum m | cut -c1-64)");
}

/* Under the sanitizers, this is what shows a read out of bounds. */
TEST(any_damage_ends_in_a_verdict)
{
    write_text("p", "\x80\2}(Va\nctorch._utils\n_rebuild_tensor_v2\n(("
                    "Vstorage\nctorch\nFloatStorage\nV0\nVcpu\nI2\ntQI0\n(I2\nt(I1\nt\x89}tRq\1u.");
    write_text("s", "12345678");
    write_zip("m.pt", "compression=store", MEMBERS({"m/data.pkl", "p"}, {"m/data/0", "s"}));
    onnx_save(onnx_new(), "m.onnx");
    write_archive("m.tgz", MEMBERS({"m.onnx"}, {"m.pt"}));
    static const char *const names[] = {"p", "m.pt", "m.onnx", "m.tgz", NULL};
    for (const char *const *name = names; *name; name++) {
        const content whole = read_file(*name);
        size_t clean_count = 0;
        assert_audit(*name, "clean");
        for (int trial = 0; trial < 300; trial++) {
            write_file("d.pt", whole.data,
                       whole.size - (trial % 4 ? 0 : random_below(whole.size / 2)));
            for (int flips = 0; flips < 3; flips++)
                flip_bits("d.pt", random_below(whole.size / 2), (uint8_t)random_below(256));
            const char *summary = audit("d.pt");
            assert_true(*summary && !strstr(summary, "unreadable"));
            clean_count += strcmp(summary, "clean") == 0;
        }
        assert_true(clean_count < 300);
    }
}

RUN_CASES(CASE(each_flaw_of_structure_has_its_rule), CASE(a_missing_shard_is_named),
          CASE(what_was_not_checked_never_reads_as_clean), CASE(a_cache_is_read_through_its_links),
          CASE(a_pdm_shows_its_signer_and_its_damage), CASE(an_expected_digest_is_compared),
          CASE(any_damage_ends_in_a_verdict))
