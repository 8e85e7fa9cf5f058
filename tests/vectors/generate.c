/*
 * Writes the conformance vectors into a new folder. Each verdict is stated here, and not taken from
 * the reader that it tests.
 */
#include "keys/key.h"
#include "support/digests.h"
#include "support/forge.h"
#include "support/onnx.h"
#include "support/program.h"
#include "vectors/list.h"

#include <sys/stat.h>

static void add_packed(void)
{
    model *weights = model_new();
    model_add(weights, "w", PFMT_F32, "4 8");
    assert_int_equal(mkdir("small", 0777) | mkdir("small/empty", 0777) | mkdir("small/sub", 0777),
                     0);
    model_save(weights, "small/a.safetensors");
    write_text("small/nothing", "");
    write_file("small/sub/é.bin", random_bytes(100), 100);
    assert_ok(pack("small", "next"));
    add_good("good-packed", 64, 0.9,
             "a folder, with a listed tensor, an empty file and an empty folder");
    forge_member("next", "next", "later", "{'feature':1}", here.key);
    add_good("good-unknown-member", 0, 0,
             "the manifest has a member that format 1 does not define");
    write_empty("next");
    add_good("good-empty", 256, 0.875, "no payload at all");
    write_file("stripes.bin", random_bytes(70000), 70000);
    assert_ok(pack("stripes.bin", "next"));
    add_good("good-stripes", 128, 0.875, "three stripes, the last slots of which have no rows");
}

static void add_hardened(void)
{
    model *weights = model_new();
    model_add(weights, "single", PFMT_F32, "3 5 3");
    model_add(weights, "half", PFMT_F16, "1 3 15");
    model_add(weights, "brain", PFMT_BF16, "2 21");
    model_add(weights, "double", PFMT_F64, "2 7");
    model_add(weights, "count", PFMT_I64, "");
    model_add(weights, "none", PFMT_U8, "0 3");
    model_save(weights, "m.safetensors");
    assert_ok(harden("m.safetensors", "next", (pfmt_harden_options){.no_kcr = true, .bits = 16}));
    add_good("good-16-bit", 64, 0.75, "16-bit indices");
    assert_ok(harden("m.safetensors", "next",
                     (pfmt_harden_options){.no_kcr = true, .bits = 6, .per_tensor = true}));
    add_good("good-6-bit", 64, 0.9, "6-bit indices on one grid, for each of the four float types");
    forge_member("next", "next", "tensors/5/same_as", "1", here.key);
    add_good("good-tied", 0, 0, "the last tensor is tied to the second");

    model_save(model_resnet(PADDED_SHORTCUTS, PFMT_F32), "m.safetensors");
    assert_ok(harden("m.safetensors", "next",
                     (pfmt_harden_options){.architecture = "cifar-resnet",
                                           .deployment = "eu-1",
                                           .scale = true,
                                           .move_hidden = true}));
    json_t *entry =
        add_good("good-kcr", 128, 0.9, "8-bit indices with KCR, and zero-padded shortcuts");
    json_object_set_new(entry, "canonical", canonical_digest("next"));
}

static void add_with_files(void)
{
    assert_int_equal(mkdir("llama", 0777), 0);
    model_save(model_llama(), "llama/model.safetensors");
    write_text("llama/config.json", LLAMA_CONFIG);
    assert_ok(harden("llama", "next", (pfmt_harden_options){.scale = true, .move_hidden = true}));
    json_t *entry = add_good("good-heads", 128, 0.9,
                             "a stored config, nested spans, and a grid for each column");
    json_object_set_new(entry, "canonical", canonical_digest("next"));

    Onnx__ModelProto *graph = onnx_new();
    onnx_externalize(graph, "weights.bin", "weights.bin");
    onnx_save(graph, "m.onnx");
    assert_ok(harden("m.onnx", "next", (pfmt_harden_options){.scale = true}));
    entry = add_good("good-onnx", 128, 0.9, "an ONNX model, whose tensors go into its data file");
    assert_ok(unpack("next", "onnx", NULL));
    json_object_set_new(entry, "unpacked",
                        json_pack("{s:o, s:o}", "m.onnx", file_digest("onnx/m.onnx"), "weights.bin",
                                  file_digest("onnx/weights.bin")));
}

/* Two networks have a tensor of one name, and the third is ONNX. */
static void add_with_parts(void)
{
    assert_exits(0,
                 "mkdir -p pipeline/a pipeline/b pipeline/c && cp m.onnx weights.bin pipeline/c");
    write_text(
        "pipeline/model_index.json",
        "{\"a\":[\"diffusers\",\"A\"],\"b\":[\"diffusers\",\"B\"],\"c\":[\"diffusers\",\"C\"]}");
    for (const char *name = "ab"; *name; name++) {
        model *weights = model_new();
        model_add(weights, "w", PFMT_F32, "4 8");
        model_save(weights, text_of("pipeline/%c/model.safetensors", *name));
    }
    assert_ok(harden("pipeline", "next", (pfmt_harden_options){.move_hidden = true}));
    json_t *entry =
        add_good("good-parts", 128, 0.9,
                 "a pipeline of three parts, of which KCR moved the last, without scales");
    assert_ok(unpack("next", "parts", NULL));
    json_object_set_new(entry, "unpacked",
                        json_pack("{s:o}", "c/weights.bin", file_digest("parts/c/weights.bin")));

    assert_exits(0, "cd pipeline/a && cp model.safetensors adapter_model.safetensors");
    assert_ok(harden("pipeline/a", "next", (pfmt_harden_options){.no_kcr = true}));
    add_good("good-carried", 64, 0.9, "one network, and an adapter that is carried");
}

static void add_damaged(void)
{
    const char *small = vector("good-packed"), *large = vector("good-stripes");
    const pfmt_layout layout = layout_of(small);
    const struct {
        const char *name;
        uint64_t offset;
    } flips[] = {{"header", 9},
                 {"envelope", PFMT_HEADERS_SIZE + 120},
                 {"padding", layout.front.size - 1},
                 {"payload", layout.data.offset + 50},
                 {"parity", layout.parity.offset + 50},
                 {"checks", layout.checks[1].offset},
                 {"last-byte", layout.size - 1}};
    for (size_t index = 0; index < PFMT_COUNT_OF(flips); index++) {
        copy_file(small, "next");
        flip_bits("next", flips[index].offset, 1);
        add_repairable(text_of("repairable-%s", flips[index].name), "good-packed",
                       "one flipped bit");
    }
    write_file("next", read_file(small).data, layout.size + 1);
    add_repairable("repairable-longer", "good-packed", "a zero byte was appended");
    drill(large, "next", (pfmt_drill_options){.hole_size = layout_of(large).data.offset + 6000});
    add_repairable("repairable-front", "good-stripes",
                   "the whole front and the first rows are zeros");
    drill(large, "next", (pfmt_drill_options){.flip_rate = 1e-3, .cut_size = 1000});
    add_repairable("repairable-flips", "good-stripes",
                   "one bit in 1,000 is flipped, and the tail is cut");

    drill(small, "next", (pfmt_drill_options){.cut_size = layout.size - layout.data.offset - 64});
    add("bad-cut-in-payload", "unrepairable", "the file ends 64 bytes into the payload");
    drill(small, "next", (pfmt_drill_options){.cut_size = layout.size - 300});
    add("bad-cut-in-metadata", "unrepairable", "the file ends within the envelope");
    drill(small, "next",
          (pfmt_drill_options){.hole_offset = PFMT_HEADERS_SIZE,
                               .hole_size = layout.size - 2 * PFMT_HEADERS_SIZE});
    add("bad-headers-alone", "unrepairable", "all between the headers is zeros");
    const pfmt_layout striped = layout_of(large);
    forge_swap(large, "next", (pfmt_extent){striped.data.offset, 2 * striped.chunk_size},
               pfmt_layout_chunk(&striped, 4).offset);
    add("bad-swapped-chunks", "unrepairable",
        "more chunks changed places than the code can put back");
}

static void add_forged(void)
{
    const char *base = vector("good-packed");
    forge_payload(base, "next", 100, 0x40);
    add("bad-recoded-payload", "tampered",
        "a changed weight, in valid codewords with valid checks");
    forge_envelope(base, "next", PFMT_PUBLIC_KEY_SIZE, 1);
    add("bad-signature", "tampered", "a changed signature, in valid codewords");
    forge_envelope(base, "next", 400, 1);
    add("bad-recoded-statement", "tampered", "a changed statement, in valid codewords");
    forge_member(base, "next", "key/id", text_of("'%s'", pfmt_key_describe(here.stranger)->id),
                 here.stranger);
    add("bad-other-signer", "untrusted", "a sound file from a key that the policy lacks");
    forge_member(base, "next", "name", "'small'", here.stranger);
    add("bad-other-signer-our-id", "untrusted",
        "another key signs a manifest that names the trusted one");

    forge_header(base, "next", (pfmt_header){2, 500});
    add("unsupported-version", "unsupported", "format 2");
    forge_header(base, "next", (pfmt_header){1, 103});
    add("bad-envelope-short", "malformed", "the envelope cannot hold a signature and a length");
    forge_header(base, "next", (pfmt_header){1, PFMT_MAX_ENVELOPE_SIZE + 1});
    add("bad-envelope-huge", "limit", "the envelope is said to be larger than 256 MiB");
    copy_file("small/a.safetensors", "next");
    add("unknown-safetensors", "unknown-format", "no header at either end");

    forge_statement(base, "next", LITERAL("\x09\0\0\0\0\0\0\0short"), here.key);
    add("bad-statement-length", "malformed",
        "the manifest is said to be longer than the statement");
    forge_statement(base, "next", LITERAL("\2\0\0\0\0\0\0\0{}"), here.key);
    add("bad-manifest-plain", "malformed", "the manifest is not compressed");
    forge_manifest_text(base, "next", "{\"name\":\"a\",\"name\":\"b\"}", here.key);
    add("bad-manifest-duplicate", "malformed", "two members have one name");
    forge_manifest_text(base, "next", text_of("%*s", (int)PFMT_MAX_MANIFEST_SIZE + 1, "{}"),
                        here.key);
    add("bad-manifest-huge", "limit", "the manifest expands to more than 64 MiB");
}

static const struct {
    const char *name, *verdict, *base, *member, *value;
} edits[] = {
    {"unsupported-feature", "unsupported", "packed", "requires", "['later']"},
    {"unsupported-code", "unsupported", "packed", "code/circulant", "23"},
    {"unsupported-dtype", "unsupported", "packed", "tensors/0/dtype", "'F128'"},
    {"unsupported-model-format", "unsupported", "6-bit", "model/format", "'later'"},
    {"bad-no-name", "malformed", "packed", "name", NULL},
    {"bad-key-id", "malformed", "packed", "key/id", "'00000000000000000000000000000000'"},
    {"bad-key-version", "malformed", "packed", "key/version", "0"},
    {"bad-row-size", "malformed", "packed", "code/row_size", "48"},
    {"bad-payload-short", "malformed", "packed", "payload_size", "10"},
    {"bad-digest-count", "malformed", "packed", "payload_size", "100000"},
    {"bad-payload-huge", "limit", "packed", "payload_size", "4398046511105"},
    {"bad-path-absolute", "malformed", "packed", "files/1/path", "'/nothing'"},
    {"bad-path-parent", "malformed", "packed", "files/1/path", "'sub/../../nothing'"},
    {"bad-path-twice", "malformed", "packed", "files/1/path", "'a.safetensors'"},
    {"bad-path-file-as-folder", "malformed", "packed", "files/1/path", "'sub'"},
    {"bad-folder-parent", "malformed", "packed", "folders", "['..']"},
    {"bad-file-size", "malformed", "packed", "files/1/size", "-1"},
    {"bad-tensor-outside-file", "malformed", "packed", "tensors/0/offset", "100"},
    {"bad-model-path", "malformed", "6-bit", "model/path", "'../model.safetensors'"},
    {"bad-no-model", "malformed", "6-bit", "model", NULL},
    {"bad-tensor-twice", "malformed", "6-bit", "tensors/1/name", "'double'"},
    {"bad-tied-forward", "malformed", "6-bit", "tensors/1/same_as", "2"},
    {"bad-bits", "malformed", "6-bit", "tensors/0/quantization/bits", "7"},
    {"bad-quantized-integers", "malformed", "6-bit", "tensors/0/dtype", "'I64'"},
    {"bad-two-kinds-of-grid", "malformed", "heads", "tensors/0/quantization/per_tensor", "true"},
    {"bad-ari", "malformed", "kcr", "ari", "{'sigma':0.0001}"},
    {"bad-onnx-no-file", "malformed", "onnx", "model/path", "'other.onnx'"},
    {"bad-onnx-no-place", "malformed", "onnx", "tensors/0/into", NULL},
    {"bad-onnx-past-the-end", "malformed", "onnx", "tensors/3/into/offset", "26"},
    {"bad-onnx-out-of-order", "malformed", "onnx", "tensors/3/into/offset", "0"},
    {"unsupported-second-feature", "unsupported", "parts", "requires", "['parts','later']"},
    {"unsupported-part-format", "unsupported", "parts", "parts/1/format", "'later'"},
    {"bad-parts-not-required", "malformed", "parts", "requires", NULL},
    {"bad-parts-none", "malformed", "parts", "parts", "[]"},
    {"bad-parts-and-model", "malformed", "parts", "model", "{'format':'safetensors','path':'m'}"},
    {"bad-parts-one-path", "malformed", "parts", "parts/1/path", "'a/model.safetensors'"},
    {"bad-parts-out-of-order", "malformed", "parts", "tensors/5/part", "1"},
    {"bad-part-unknown", "malformed", "parts", "tensors/5/part", "3"},
    {"bad-part-name-twice", "malformed", "parts", "tensors/1/part", "0"},
    {"bad-part-moved", "malformed", "parts", "parts/2/kcr/moved", "1000000"},
    {"bad-carried-no-file", "malformed", "carried", "carried", "[1]"},
    {"bad-shape-huge", "limit", "6-bit", "tensors/0/shape", "[4294967296,4294967296]"},
    {"bad-rank", "limit", "6-bit", "tensors/0/shape", "[1,1,1,1,1,1,1,1,1,1,1,1,1,1,1,2,7]"},
};

static void add_edited(void)
{
    for (size_t index = 0; index < PFMT_COUNT_OF(edits); index++) {
        const char *base = text_of("good-%s", edits[index].base), *value = edits[index].value;
        forge_member(vector(base), "next", edits[index].member, value, here.key);
        add(edits[index].name, edits[index].verdict,
            text_of("%s, signed anew with %s %s%s", base, edits[index].member,
                    value ? "set to " : "left out", value ? value : ""));
    }
}

static void set_rule(json_t *policy, const char *path, const char *name, json_t *value)
{
    assert_int_equal(json_object_set_new(json_find(policy, path), name, value), 0);
}

/* Returns the policy, whose rules refuse these vectors alone. */
static json_t *add_refused_by_rules(void)
{
    const char *base = vector("good-packed");
    json_t *policy = pfmt_policy_json(here.policy);
    forge_member(base, "next", "key/version", "3", here.key);
    add("bad-revoked-version", "revoked", "the policy revokes version 3");
    set_rule(policy, "signers/0", "revoked_versions", json_pack("[i]", 3));

    forge_member(base, "next", "name", "'recalled'", here.key);
    add("bad-revoked-artifact", "revoked", "the policy revokes this statement");
    pfmt_reader *reader = open_reader("next");
    set_rule(policy, "", "revoked_artifacts", json_pack("[s]", pfmt_reader_model(reader)->id));
    pfmt_reader_free(reader);

    pfmt_key *stolen = fixed_key("stolen", 5), *strict = fixed_key("strict", 7);
    forge_member(base, "next", "key/id", text_of("'%s'", stolen->identity.id), stolen);
    add("bad-revoked-signer", "revoked", "the policy lists its signer, and revokes it");
    set_rule(policy, "", "revoked_signers", json_pack("[s]", stolen->identity.id));
    forge_member(base, "next", "key/id", text_of("'%s'", strict->identity.id), strict);
    add("bad-stale-version", "stale", "the policy needs version 2 of this signer");
    forge_member(base, "next", "key", text_of("{'id':'%s','version':2}", strict->identity.id),
                 strict);
    add("bad-unexpected-name", "unexpected", "the policy expects another model of this signer");
    json_t *signers =
        json_pack("[{s:s, s:o}, {s:s, s:o, s:i, s:[s]}]", "name", "stolen", "public_key",
                  pfmt_identity_json(&stolen->identity), "name", "strict", "public_key",
                  pfmt_identity_json(&strict->identity), "min_key_version", 2, "models", "large");
    assert_int_equal(json_array_extend(json_find(policy, "signers"), signers), 0);
    json_decref(signers);
    pfmt_key_free(strict);
    pfmt_key_free(stolen);
    return policy;
}

int main(int count, char **words)
{
    char *path = count == 2 && mkdir(words[1], 0777) == 0 ? realpath(words[1], NULL) : NULL;
    if (!path || workspace_enter(NULL) != 0) {
        fputs("usage: generate-vectors NEW-FOLDER\n", stderr);
        free(path);
        return 2;
    }
    random_restart(1);
    folder = path;
    entries = json_array();
    here.no_compress = true;
    add_packed();
    add_hardened();
    add_with_files();
    add_with_parts();
    add_damaged();
    add_forged();
    add_edited();
    add_compressed_vectors();
    write_json(text_of("%s/policy.json", folder), add_refused_by_rules());
    copy_file(pfmt_key_describe(here.key)->path, text_of("%s/test-key.json", folder));
    write_json(text_of("%s/index.json", folder), entries);
    add_release_vectors();
    add_seal_vectors(path);
    free(path);
    return workspace_leave(NULL);
}
