/* The gate before signing: what it refuses, what it leaves out, and what it lets through. */
#include "core/tensor/tensor.h"
#include "review/audit/weights.h"
#include "support/archives.h"
#include "support/auditing.h"
#include "support/program.h"

#include <fcntl.h>
#include <math.h>
#include <sys/mman.h>
#include <unistd.h>

#define NO_KCR ((pfmt_harden_options){.no_kcr = true})
#define POINTER "version https://git-lfs.github.com/spec/v1\noid sha256:1\nsize 99999\n"

/* A folder "m" with a model, in which one weight has this value. */
static void write_model(const char *path, float odd)
{
    model *weights = model_new();
    ((float *)model_add(weights, "w", PFMT_F32, "64 64"))[100] = odd;
    assert_exits(0, "mkdir -p m && echo '{}' >m/config.json");
    model_save(weights, path);
}

static const char *stored_names(const char *path)
{
    pfmt_reader *reader = open_reader(path);
    const char *names = "";
    for (size_t index = 0; pfmt_reader_file(reader, index); index++)
        names = text_of("%s%s ", names, pfmt_reader_file(reader, index)->path);
    pfmt_reader_free(reader);
    return names;
}

TEST(what_is_broken_dangerous_or_secret_is_refused_until_its_rule_is_allowed)
{
    static const char *const cases[][2] = {
        {"printf 'cos\\ngetcwd\\n(tR.' >m/notes.txt", "dangerous-import"},
        {"echo '{{ cycler.__init__.__globals__ }}' >m/chat_template.jinja", "unsafe-template"},
        {"printf '" POINTER "' >m/tokenizer.json", "lfs-pointer"},
        {"echo '<html>' >m/tokenizer_config.json", "absent"},
        {"echo '{' >m/config.json", "malformed"},
        {"cp -r home m/backup", "secret"},
        {"echo private >notes && ln -s ../notes m/notes", "outside-link"},
        {"mkdir -p private && echo a >private/a && ln -s ../private m/data", "outside-link"},
    };
    for (size_t index = 0; index < PFMT_COUNT_OF(cases); index++) {
        assert_exits(0, "rm -rf m m.pdm");
        write_model("m/model.safetensors", 0);
        assert_exits(0, cases[index][0]);
        ALLOW("nan");
        assert_fails(pack("m", "m.pdm"), PFMT_ERR_UNFIT, cases[index][1]);
        assert_fails(harden("m", "m.pdm", NO_KCR), PFMT_ERR_UNFIT, cases[index][1]);
        assert_false(exists("m.pdm"));
        ALLOW(cases[index][1]);
        assert_ok(pack("m", "m.pdm"));
        assert_ok(harden("m", "m.pdm", NO_KCR));
    }
}

TEST(every_unfit_file_is_named_at_once)
{
    write_model("m/a.safetensors", NAN);
    write_model("m/b.safetensors", 5e36F);
    write_model("m/c.safetensors", 0);
    write_model("m/d-00001-of-00002.safetensors", 0);
    write_text("m/e.safetensors", POINTER);
    write_text("m/f.bin.pt", "Entry not found");
    write_file("m/g.gguf", room(4096), 4096);
    assert_exits(0, "truncate -s 9000 m/c.safetensors");
    const outcome refused = assert_exits(1, "pfmt pack m -o m.pdm --json");
    assert_string_equal(json_at(refused.out, "error/class"), "\"unfit\"");
    const char *const named[] = {"a.safetensors (nan)",         "b.safetensors (huge-value)",
                                 "c.safetensors (truncated)",   "2.safetensors (missing-shard)",
                                 "e.safetensors (lfs-pointer)", "f.bin.pt (unknown-format)",
                                 "g.gguf (unknown-format)"};
    for (size_t index = 0; index < PFMT_COUNT_OF(named); index++)
        assert_contains(json_at(refused.out, "error/message"), named[index]);
    assert_contains(refused.err, "m/a.safetensors: tensor \"w\": 1 of its 4096 values is NaN");
    assert_string_equal(list_folder("."), "home m stranger ");
}

TEST(own_classes_remote_code_and_unknown_formats_are_signed_with_a_note)
{
    write_model("m/model.safetensors", 0);
    write_text("m/config.json", "{\"auto_map\": {\"AutoModel\": \"modeling.Net\"}}");
    write_text("m/head.pkl", "cmodeling\nHead\n(tR.");
    write_file("m/model.engine", "\xfe\0\0\1engine", 10);
    assert_ok(pack("m", "m.pdm"));
    assert_contains(here.notices, "reports remote-code: config.json");
    assert_contains(here.notices, "reports unknown-import: head.pkl");
    assert_contains(here.notices, "reports unknown-format: model.engine");
}

TEST(an_allowed_rule_is_recorded_and_shown_and_still_fails_an_audit)
{
    write_model("m/model.safetensors", NAN);
    assert_contains(assert_exits(2, "pfmt pack m -o m.pdm --allow NaN").err, "is no rule");
    assert_contains(assert_exits(0, "pfmt pack m -o m.pdm --allow secret --allow nan").err,
                    "signed with --allow nan: model.safetensors");
    assert_string_equal(json_at(assert_exits(0, "pfmt inspect m.pdm --json").out, "model/allowed"),
                        "[\"secret\",\"nan\"]");
    assert_contains(assert_exits(0, "pfmt inspect m.pdm").out, "allowed       nan");
    assert_audit("m.pdm", "refused allowed allowed nan");
    assert_fails(pack("m.pdm", "again.pdm"), PFMT_ERR_UNFIT, "nan");

    write_text("lenient.json", "{\"version\": 1, \"signers\": [], \"audit\": {\"rules\": "
                               "{\"nan\": \"note\"}}}");
    assert_exits(1, "pfmt pack m -o again.pdm --policy lenient.json");
}

/* A name of odd length puts the tensors at odd offsets, so that chunks cut through their values. */
TEST(the_gate_sees_what_an_audit_sees_wherever_the_chunks_are_cut)
{
    static const pfmt_dtype dtypes[] = {PFMT_F32, PFMT_BF16, PFMT_F16, PFMT_F64};
    for (size_t trial = 0; trial < 16; trial++) {
        const pfmt_dtype dtype = dtypes[trial % 4];
        const size_t width = pfmt_dtype_bits(dtype) / 8, count = 1200 * PFMT_KIB / width;
        const char *header =
            text_of("{\"w\":{\"dtype\":\"%s\",\"shape\":[%zu,100],\"data_offsets\""
                    ":[0,%zu]}}%*s",
                    pfmt_dtype_name(dtype), count / 100, count * width, (int)random_below(8), "");
        const size_t start = 8 + strlen(header);
        uint8_t *file = room(start + count * width);
        pfmt_store_le(file, 8, strlen(header));
        memcpy(file + 8, header, start - 8);
        memcpy(file + start, model_add(model_new(), "w", dtype, text_of("%zu", count)),
               count * width);
        uint8_t *at_cut = file + start + (PFMT_MIB - start) / width * width;
        if (trial / 4 == 1)
            memset(at_cut, 0xff, width);
        else if (trial / 4 == 2)
            memset(file + start + random_below(count) * width, 0xff, width);
        else if (trial / 4 == 3)
            memset(at_cut - 2051 * width, 0, 4200 * width);
        write_file("m.safetensors", file, start + count * width);

        static const char *const rules[] = {"", "nan", "nan", "zeroed-run"};
        const pfmt_status wanted = trial < 4 ? PFMT_OK : PFMT_ERR_UNFIT;
        assert_audit("m.safetensors",
                     trial < 4 ? "clean" : text_of("refused %s", rules[trial / 4]));
        assert_fails(pack("m.safetensors", "m.pdm"), wanted, rules[trial / 4]);
        assert_fails(harden("m.safetensors", "m.pdm", NO_KCR), wanted, rules[trial / 4]);
    }
}

TEST(the_screen_clears_no_tensor_that_an_audit_refuses)
{
    static const pfmt_dtype dtypes[] = {PFMT_F32, PFMT_BF16,    PFMT_F16,
                                        PFMT_F64, PFMT_F8_E4M3, PFMT_F8_E5M2};
    size_t refused = 0, cleared = 0;
    for (size_t trial = 0; trial < 300; trial++) {
        const pfmt_dtype dtype = dtypes[trial % PFMT_COUNT_OF(dtypes)];
        const size_t width = pfmt_dtype_bits(dtype) / 8, size = 200 * width;
        model *weights = model_new();
        uint8_t *bytes = model_add(weights, random_below(4) ? "w" : "running_var", dtype, "200");
        for (size_t top = width - 1; top < size; top += width)
            bytes[top] = width == 1 ? 0x20 : bytes[top] & 0x7f;
        memcpy(bytes + random_below(200) * width, random_bytes(width), width);
        model_save(weights, "m.safetensors");

        const pfmt_screen screen = pfmt_screen_for_weights(weights->tensors);
        const size_t cut = random_below(size);
        const bool passes = pfmt_screen_passes(screen, (pfmt_extent){0, cut}, bytes) &&
                            pfmt_screen_passes(screen, (pfmt_extent){cut, size - cut}, bytes + cut);
        const bool is_refused = strstr(audit("m.safetensors"), "refused");
        assert_false(passes && is_refused);
        refused += is_refused;
        cleared += passes;
    }
    assert_true(refused > 30 && cleared > 100);
}

TEST(version_control_and_caches_are_left_out_saying_so)
{
    write_model("m/model.safetensors", 0);
    assert_exits(0, "git init -q m && mkdir -p m/.cache/huggingface m/code/__pycache__ m/sub"
                    " && cp home/keys/default.json m/.cache/huggingface/token"
                    " && echo 'gitdir: /home/me' >m/sub/.git && echo a >m/.gitattributes");
    assert_ok(pack("m", "m.pdm"));
    assert_string_equal(stored_names("m.pdm"), ".gitattributes config.json model.safetensors ");
    assert_contains(here.notices, "a cache: .cache, .git, code/__pycache__, sub/.git");
}

TEST(patterns_leave_files_out_as_in_gitignore)
{
    static const char *const cases[][2] = {
        {"'*.log'", "b c[1] logs/old/b logs/x "},
        {"b", "a.log c[1] logs/a.log logs/x "},
        {"/b --exclude ./a.log", "c[1] logs/a.log logs/old/b logs/x "},
        {"logs/ --exclude b/", "a.log b c[1] "},
        {"'logs/*' --exclude 'c[1]'", "a.log b "},
        {"m/logs/old --exclude '**/a.log'", "b c[1] logs/x "},
        {"'logs/**/b' --exclude 'logs/**/x'", "a.log b c[1] logs/a.log "},
    };
    assert_exits(0, "mkdir -p m/logs/old && cd m && touch a.log b 'c[1]' logs/a.log logs/x"
                    " logs/old/b && mkfifo pipe && ln -s gone link");
    for (size_t index = 0; index < PFMT_COUNT_OF(cases); index++) {
        assert_exits(0, text_of("pfmt pack m/ -o m.pdm --exclude pipe --exclude link --exclude %s",
                                cases[index][0]));
        assert_string_equal(stored_names("m.pdm"), cases[index][1]);
    }
    assert_contains(assert_exits(2, "pfmt pack m -o m.pdm --exclude '*'").err, "no files");
    assert_contains(assert_exits(0, "pfmt pack m/b -o m.pdm --exclude typo").err,
                    "matches nothing");
}

TEST(harden_leaves_out_what_is_excluded_from_a_folder_or_an_archive)
{
    write_model("m/model.safetensors", 0);
    copy_file("home/keys/default.json", "m/key.json");
    write_archive("m.zip", MEMBERS({"m/config.json"}, {"m/key.json"}, {"m/model.safetensors"}));
    for (int is_zip = 0; is_zip < 2; is_zip++) {
        const char *command = text_of("pfmt harden m%s --no-kcr -o m.pdm", is_zip ? ".zip" : "");
        assert_exits(1, command);
        assert_exits(0, text_of("%s --exclude key.json", command));
        assert_string_equal(stored_names("m.pdm"), "config.json ");
    }
}

TEST(links_may_lead_within_the_folder_and_to_models_in_the_hubs_cache)
{
    write_model("m/model.safetensors", 0);
    assert_exits(0,
                 "mkdir -p cache/models--a--b/blobs && echo data >cache/models--a--b/blobs/1"
                 " && ln -s ../cache/models--a--b/blobs/1 m/vocab.txt && ln -s config.json m/same");
    assert_ok(pack("m", "m.pdm"));
    assert_ok(unpack("m.pdm", "out", NULL));
    assert_exits(0, "diff -r m out && ! test -L out/vocab.txt");
    assert_exits(0, "echo private >cache/token && ln -s ../cache/token m/token");
    assert_fails(pack("m", "m.pdm"), PFMT_ERR_UNFIT, "outside-link");
}

TEST(an_empty_folder_is_refused_and_a_folder_does_not_take_its_own_output)
{
    assert_exits(0, "mkdir -p m/empty");
    assert_fails(pack("m", "m.pdm"), PFMT_ERR_USAGE, "no files");
    write_model("m/model.safetensors", 0);
    assert_exits(0, "cd m && pfmt pack . -o m.pdm && cp m.pdm .. && pfmt pack . -o m.pdm"
                    " && cmp m.pdm ../m.pdm");
}

TEST(a_file_that_a_program_can_still_write_is_refused)
{
    write_model("m/model.safetensors", 0);
    const int descriptor = open("m/model.safetensors", O_RDWR);
    assert_fails(pack("m", "m.pdm"), PFMT_ERR_UNFIT, "being-written");
    void *mapping = mmap(NULL, 4096, PROT_READ | PROT_WRITE, MAP_SHARED, descriptor, 0);
    close(descriptor);
    assert_fails(harden("m", "m.pdm", NO_KCR), PFMT_ERR_UNFIT, "being-written");
    munmap(mapping, 4096);
    assert_ok(pack("m", "m.pdm"));
}

static const char *interference;

static bool interfere(void *user UNUSED, const char *stage, uint64_t done UNUSED,
                      uint64_t total UNUSED)
{
    if (interference && strcmp(stage, "writing") == 0) {
        assert_exits(0, interference);
        interference = NULL;
    }
    return true;
}

TEST(a_source_that_changes_after_its_audit_is_not_signed)
{
    static const char *const cases[][2] = {
        {"cp -p m/config.json old && echo '[]' >m/config.json && touch -r old m/config.json",
         "changed while"},
        {"cp m/model.safetensors m/model-2.safetensors", "appeared while"},
    };
    here.runtime.progress = interfere;
    here.runtime.threads = 1;
    for (size_t index = 0; index < 2 * PFMT_COUNT_OF(cases); index++) {
        assert_exits(0, "rm -rf m");
        write_model("m/model.safetensors", 0);
        interference = cases[index / 2][0];
        assert_fails(index % 2 ? pack("m", "m.pdm") : harden("m", "m.pdm", NO_KCR), PFMT_ERR_IO,
                     cases[index / 2][1]);
        assert_false(exists("m.pdm"));
    }
}

TEST(no_local_path_is_signed_as_the_origin)
{
    write_model("m/model.safetensors", 0);
    const outcome shown = assert_exits(
        0, "pfmt pack m -o m.pdm -q && pfmt push m.pdm \"oci:$PWD/layout:v1\" -q"
           " && pfmt pack \"oci:$PWD/layout:v1\" -o again.pdm -q && pfmt inspect again.pdm --json");
    assert_string_equal(json_at(shown.out, "model/origin"), "null");
    assert_true(same_content("m.pdm", "again.pdm"));
}

TEST(a_pdm_is_repacked_as_if_from_its_source)
{
    write_model("m/model.safetensors", 0);
    model_save(model_resnet(BASIC_BLOCKS, PFMT_F32), "net.safetensors");
    assert_exits(0, "mkdir m/empty && echo a >m/run && chmod +x m/run");
    const char *const commands[] = {"pack m", "harden net.safetensors --arch resnet"};
    for (size_t index = 0; index < PFMT_COUNT_OF(commands); index++) {
        assert_exits(0,
                     text_of("rm -f *.pdm && pfmt %s -o old.pdm --no-compress --rate 0.75"
                             " && pfmt %s -o direct.pdm && pfmt drill old.pdm --hole 2%% -o bad.pdm"
                             " && pfmt pack bad.pdm -o new.pdm",
                             commands[index], commands[index]));
        assert_true(same_content("new.pdm", "direct.pdm"));
    }
    assert_fails(pack("old.pdm", "old.pdm"), PFMT_ERR_USAGE, "replace an input");
    assert_exits(0, "pfmt key new other --store plain");
    assert_contains(assert_exits(2, "pfmt pack old.pdm --key other -o x.pdm").err, "laid out by");
}

TEST(repacking_does_not_vouch_for_a_strangers_file)
{
    write_model("m/model.safetensors", 0);
    assert_ok(pfmt_pack("m", "theirs.pdm", here.stranger, NULL, NULL, &here.error));
    assert_fails(pack("theirs.pdm", "m.pdm"), PFMT_ERR_UNTRUSTED, "");
    assert_exits(1, "pfmt pack theirs.pdm -o m.pdm");
    assert_false(exists("m.pdm"));
}

TEST(the_checksum_of_a_compressed_file_is_verified)
{
    write_model("m/model.safetensors", 0);
    assert_exits(0, "gzip -c m/model.safetensors >m.safetensors.gz && tar czf m.tar.gz m"
                    " && (head -c 999 m/model.safetensors | gzip; tail -c +1000 m/model.safetensors"
                    " | gzip; head -c 99 /dev/zero) >two.safetensors.gz");
    assert_audit("two.safetensors.gz", "clean");
    /* With so much padding, the end of the tar comes long before the end of the stream. */
    assert_exits(0, "tar -b 512 -cf - m | xz --check=crc32 >m.tar.xz");
    const char *const names[] = {"m.safetensors.gz", "m.tar.gz", "m.tar.xz"};
    for (size_t index = 0; index < PFMT_COUNT_OF(names); index++) {
        assert_audit(names[index], "clean");
        assert_ok(harden(names[index], "m.pdm", NO_KCR));
        flip_bits(names[index], read_file(names[index]).size - (index < 2 ? 6 : 10), 1);
        assert_contains(audit(names[index]), index < 2 ? "refused bad-checksum" : "refused");
        assert_fails(harden(names[index], "m.pdm", NO_KCR), PFMT_ERR_MALFORMED, "");
        assert_fails(pack(names[index], "m.pdm"), PFMT_ERR_UNFIT, "");
    }
}

RUN_CASES(CASE(what_is_broken_dangerous_or_secret_is_refused_until_its_rule_is_allowed),
          CASE(every_unfit_file_is_named_at_once),
          CASE(own_classes_remote_code_and_unknown_formats_are_signed_with_a_note),
          CASE(an_allowed_rule_is_recorded_and_shown_and_still_fails_an_audit),
          BOTH_FORMS(the_gate_sees_what_an_audit_sees_wherever_the_chunks_are_cut),
          CASE(the_screen_clears_no_tensor_that_an_audit_refuses),
          CASE(version_control_and_caches_are_left_out_saying_so),
          CASE(patterns_leave_files_out_as_in_gitignore),
          CASE(harden_leaves_out_what_is_excluded_from_a_folder_or_an_archive),
          CASE(links_may_lead_within_the_folder_and_to_models_in_the_hubs_cache),
          CASE(an_empty_folder_is_refused_and_a_folder_does_not_take_its_own_output),
          CASE(a_file_that_a_program_can_still_write_is_refused),
          CASE(a_source_that_changes_after_its_audit_is_not_signed),
          CASE(no_local_path_is_signed_as_the_origin),
          CASE(a_pdm_is_repacked_as_if_from_its_source),
          CASE(repacking_does_not_vouch_for_a_strangers_file),
          CASE(the_checksum_of_a_compressed_file_is_verified))
