/* A repair in place loses nothing, and an unpacking mixes no versions. */
#include "support/forge.h"
#include "support/models.h"
#include "support/program.h"

#include <fcntl.h>
#include <sys/file.h>
#include <unistd.h>

static void publish(const char *path, size_t size)
{
    write_file("source", random_bytes(size), size);
    assert_ok(pack("source", path));
}

TEST(other_data_around_the_model_is_never_dropped_unasked)
{
    publish("good.pdm", 300000);
    publish("small.pdm", 10);
    write_file("noise", random_bytes(5000), 5000);
    static const char *const files[] = {
        "cat good.pdm small.pdm",
        "cat good.pdm good.pdm",
        "cat good.pdm; echo signed by me",
        "cat good.pdm; head -c 100000 /dev/zero; echo x",
        "head -c -20000 good.pdm; cat small.pdm",
        "head -c 100000 good.pdm; tail -c +101001 good.pdm; echo a note",
        "cat noise good.pdm",
    };
    for (size_t index = 0; index < PFMT_COUNT_OF(files); index++) {
        assert_exits(0, text_of("{ %s; } | tee before >bad.pdm", files[index]));
        assert_fails(repair("bad.pdm", NULL), PFMT_ERR_USAGE, "a repair in place would lose");
        assert_fails(repair("bad.pdm", "bad.pdm"), PFMT_ERR_USAGE, "a repair in place would lose");
        assert_true(same_content("bad.pdm", "before"));
        assert_exits(0, "pfmt repair bad.pdm -o alone.pdm && cmp alone.pdm good.pdm"
                        " && pfmt repair bad.pdm --force && cmp bad.pdm good.pdm");
    }
}

TEST(padding_and_bytes_within_the_model_are_damage)
{
    publish("good.pdm", 300000);
    static const char *const files[] = {
        "cat good.pdm; head -c 100000 /dev/zero",
        "cat good.pdm; printf '\\r\\n'",
        "printf 'HTTP/1.1 200 OK\\r\\n\\r\\n'; cat good.pdm",
        "head -c 150000 good.pdm; tail -c +100001 good.pdm",
        "head -c -20000 good.pdm; echo in the parity; tail -c 20000 good.pdm",
        "head -c -1000 good.pdm; echo in the metadata; tail -c 1000 good.pdm",
    };
    for (size_t index = 0; index < PFMT_COUNT_OF(files); index++) {
        assert_exits(0, text_of("{ %s; } >bad.pdm", files[index]));
        assert_ok(repair("bad.pdm", NULL));
        assert_true(same_content("bad.pdm", "good.pdm"));
    }
}

TEST(every_hard_link_is_repaired_and_stays_a_link)
{
    publish("good.pdm", 300000);
    for (int round = 0; round < 8; round++) {
        assert_exits(0, "rm -rf a b && mkdir a b && cp good.pdm a/m.pdm");
        const pfmt_extent removed = {20000 + random_below(250000), random_below(4000)};
        const size_t size = round % 2 ? removed.size : random_below(4000);
        splice_file("a/m.pdm", removed, (pfmt_bytes){random_bytes(size), size});
        assert_exits(0, "chmod 444 a/m.pdm && ln a/m.pdm b/m.pdm");
        assert_ok(repair("a/m.pdm", NULL));
        assert_true(same_content("b/m.pdm", "good.pdm"));
        assert_string_equal(
            assert_exits(0, "test a/m.pdm -ef b/m.pdm && stat -c '%a %h' a/m.pdm").out, "444 2\n");
    }
}

static void publish_folder(void)
{
    assert_exits(0,
                 "mkdir -p new/unet new/empty && echo {} | tee new/config.json >new/tokenizer.json"
                 " && echo words >new/unet/notes");
    model_save(model_llama(), "new/weights.safetensors");
    assert_ok(pack("new", "m.pdm"));
}

TEST(a_folder_with_files_that_a_loader_would_mix_in_is_refused)
{
    publish_folder();
    static const char *const stale[] = {"model.safetensors",
                                        "pytorch_model.bin",
                                        "model.safetensors.index.json",
                                        "tf_model.h5",
                                        "model-00002-of-00003.safetensors",
                                        "adapter_config.json",
                                        "generation_config.json",
                                        "chat_template.jinja",
                                        "unet/diffusion_pytorch_model.fp16.bin",
                                        "onnx/model.onnx",
                                        "q4.gguf"};
    for (size_t index = 0; index < PFMT_COUNT_OF(stale); index++) {
        assert_exits(0, text_of("rm -rf out && mkdir -p out/unet out/onnx && echo old >out/%s",
                                stale[index]));
        const char *before = list_folder("out");
        assert_fails(unpack("m.pdm", "out", NULL), PFMT_ERR_USAGE, stale[index]);
        assert_string_equal(list_folder("out"), before);
    }
    assert_contains(assert_exits(0, "pfmt unpack m.pdm -o out --force && test -e out/q4.gguf").err,
                    "q4.gguf");
}

TEST(other_files_are_no_obstacle)
{
    publish_folder();
    assert_exits(0, "mkdir -p out/another && cp m.pdm out && cd out && touch batch.npy serve.py"
                    " ._model.safetensors another/model.safetensors && pfmt unpack m.pdm -o .");
    assert_exits(
        0, "mkdir own && touch own/config.json own/tokenizer.json"
           " && pfmt pack new/weights.safetensors -o bare.pdm && pfmt unpack bare.pdm -o own");
}

TEST(a_second_run_keeps_what_is_right_and_adds_what_is_missing)
{
    publish_folder();
    assert_ok(unpack("m.pdm", "out", NULL));
    assert_exits(0, "ln out/weights.safetensors first && rm out/config.json out/unet/notes");
    for (int round = 0; round < 2; round++) {
        assert_ok(unpack("m.pdm", "out", NULL));
        assert_exits(0, "diff -r new out && test first -ef out/weights.safetensors");
    }
}

TEST(one_other_bit_in_a_file_that_is_there_is_found)
{
    model_save(model_resnet(PADDED_SHORTCUTS, PFMT_F32), "m.safetensors");
    assert_ok(
        harden("m.safetensors", "m.pdm", (pfmt_harden_options){.architecture = "cifar-resnet"}));
    for (int round = 0; round < 20; round++) {
        const pfmt_key *canonical = round % 2 ? here.key : NULL;
        const char *folder = canonical ? "canonical" : "shuffled";
        const char *path = text_of("%s/model.safetensors", folder);
        assert_ok(unpack("m.pdm", folder, canonical));
        const uint64_t offset = random_below(read_file(path).size);
        flip_bits(path, offset, 1);
        assert_fails(unpack("m.pdm", folder, canonical), PFMT_ERR_USAGE, "with other content");
        flip_bits(path, offset, 1);
    }
    assert_string_equal(
        assert_exits(0, "chmod 640 canonical/* && pfmt unpack m.pdm -o canonical --force --quiet"
                        " && diff -r canonical shuffled && stat -c %a canonical/*")
            .out,
        "640\n");
}

TEST(a_second_run_renews_only_its_own_signature)
{
    publish_folder();
    assert_exits(
        0, "for key in a b; do openssl ecparam -name prime256v1 -genkey -noout >$key.pem; done"
           " && openssl ec -in a.pem -pubout >a.pub && pfmt unpack m.pdm -o out --private-key a.pem"
           " && rm out/config.json && pfmt unpack m.pdm -o out --private-key a.pem"
           " && pfmt verify out --public-key a.pub");
    assert_contains(assert_exits(2, "pfmt unpack m.pdm -o out --private-key b.pem").err,
                    "model.sig");
}

TEST(what_a_killed_run_has_left_is_removed_but_not_the_work_of_a_live_one)
{
    publish_folder();
    assert_exits(0, "mkdir -p out/.pfmt-dead.staging out/.pfmt-live.staging"
                    " && cp new/weights.safetensors out/.pfmt-dead.staging");
    const int live = open("out/.pfmt-live.staging", O_RDONLY | O_CLOEXEC);
    assert_int_equal(flock(live, LOCK_EX), 0);
    assert_ok(unpack("m.pdm", "out", NULL));
    close(live);
    assert_exits(0, "rmdir out/.pfmt-live.staging && diff -r new out");
}

RUN_CASES(BOTH_FORMS(other_data_around_the_model_is_never_dropped_unasked),
          BOTH_FORMS(padding_and_bytes_within_the_model_are_damage),
          CASE(every_hard_link_is_repaired_and_stays_a_link),
          CASE(a_folder_with_files_that_a_loader_would_mix_in_is_refused),
          CASE(other_files_are_no_obstacle),
          CASE(a_second_run_keeps_what_is_right_and_adds_what_is_missing),
          CASE(one_other_bit_in_a_file_that_is_there_is_found),
          CASE(a_second_run_renews_only_its_own_signature),
          CASE(what_a_killed_run_has_left_is_removed_but_not_the_work_of_a_live_one))
