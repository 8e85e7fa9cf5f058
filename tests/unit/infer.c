/* Running a model as a user does: infer, calibrate and eval, and the probe of harden. */
#include "model/formats/arrays/numpy.h"
#include "model/infer/classifier.h"
#include "model/infer/epilogue.h"
#include "support/forge.h"
#include "support/onnx.h"
#include "support/program.h"
#include "support/reference.h"

#include <math.h>

static void harden_fixture(void)
{
    assert_exits(0, text_of("cp -r '%s'/* . && pfmt harden fashion-resnet8.safetensors --arch "
                            "cifar-resnet --size 28 "
                            "--mean 0.286 --std 0.353 --labels labels.txt -o m.pdm && for name in "
                            "1-trouser 2-pullover "
                            "9-ankle-boot; do mkdir -p data/${name#*-} && cp samples/$name.png "
                            "data/${name#*-}; done",
                            repository_path("fixtures")));
}

static const char *result_of(const char *words, const char *path)
{
    return json_at(assert_exits(0, text_of("pfmt %s --json", words)).out, path);
}

static const float *logits_of(const char *words)
{
    assert_exits(0, text_of("pfmt infer %s --logits logits.npy", words));
    return model_load("logits.npy")->values[0];
}

TEST(the_executor_computes_what_the_definitions_say)
{
    float image[3 * 12 * 12];
    for (size_t at = 0; at < PFMT_COUNT_OF(image); at++)
        image[at] = (float)sin((double)(at * at));
    assert_ok(pfmt_npy_write_as("x.npy", image, (size_t[]){1, 3, 12, 12}, 4, pfmt_npy_kind(false),
                                &here.error));
    for (resnet_kind kind = PADDED_SHORTCUTS; kind <= GROUPED_BOTTLENECKS; kind++) {
        const char *architecture = kind == PADDED_SHORTCUTS ? "cifar-resnet" : "resnet";
        model_save(model_resnet(kind, kind % 2 ? PFMT_F32 : PFMT_BF16), "m.safetensors");
        assert_ok(
            harden("m.safetensors", "m.pdm", (pfmt_harden_options){.architecture = architecture}));
        const double *expected = reference_run(model_unpack("m.pdm", NULL), architecture);
        const float *found = logits_of("m.pdm x.npy");
        for (size_t index = 0; index < 5; index++)
            assert_true(fabs(found[index] - expected[index]) < 1e-4);
    }
}

TEST(the_fixtures_classify_even_from_a_damaged_file)
{
    harden_fixture();
    drill("m.pdm", "worn.pdm", (pfmt_drill_options){.flip_rate = 1e-4});
    const outcome worn = assert_exits(0, "pfmt infer worn.pdm samples/9-ankle-boot.png --top 1");
    assert_contains(worn.out, "9  ankle-boot");
    assert_contains(worn.err, "repaired in memory");
    assert_exits(
        0, "pfmt harden fashion-vit -o vit.pdm && pfmt harden fashion-vgg7.safetensors --arch vgg "
           "--mean 0.286 --std 0.353 --labels labels.txt -o vgg.pdm");
    assert_string_equal(result_of("eval m.pdm data", "correct"), "3");
    assert_string_equal(result_of("eval vit.pdm data", "correct"), "3");
    assert_string_equal(result_of("eval vgg.pdm data", "correct"), "3");

    forge_payload("m.pdm", "forged.pdm", 5000, 0x40);
    assert_string_equal(assert_exits(1, "pfmt infer forged.pdm samples").out, "");
    assert_exits(1, "PFMT_HOME=stranger pfmt infer m.pdm samples");
}

TEST(noise_is_fresh_repeatable_and_leaves_the_weights_alone)
{
    const size_t size = 10 * sizeof(float);
    harden_fixture();
    assert_exits(0, "cp samples/4-coat.png a.png");
    const float *clean = logits_of("m.pdm a.png");
    const float *noisy =
        logits_of("m.pdm a.png a.png --ari full --passes 1 --tau 0 --seed 7 --threads 1");
    assert_memory_not_equal(noisy, clean, size);
    assert_memory_not_equal(noisy, noisy + 10, size);
    assert_memory_equal(
        noisy, logits_of("m.pdm a.png a.png --ari full --passes 1 --tau 0 --seed 7 --threads 5"),
        2 * size);
    assert_memory_not_equal(noisy, logits_of("m.pdm a.png --ari full --passes 1 --tau 0"), size);

    /* The same draws at twice the sigma move the logits twice as far. */
    const float *louder =
        logits_of("m.pdm a.png --ari full --passes 1 --tau 0 --seed 7 --sigma 2e-4");
    double near = 0, far = 0;
    for (size_t index = 0; index < 10; index++)
        near += fabsf(noisy[index] - clean[index]), far += fabsf(louder[index] - clean[index]);
    assert_true(far > 1.8 * near && far < 2.2 * near);

    /* The first input is not screened, and the second, which is, still meets the clean weights. */
    const float *mixed = logits_of(
        "m.pdm samples/6-shirt.png samples/1-trouser.png --ari screened --gap 5 --sigma 0.01");
    assert_memory_not_equal(mixed, logits_of("m.pdm samples/6-shirt.png"), size);
    assert_memory_equal(mixed + 10, logits_of("m.pdm samples/1-trouser.png"), size);
}

static struct {
    pfmt_classifier *classifier;
    size_t passes_left; /* The weights are struck after each of this many passes. */
    bool wipes;
} striker;

/* Progress is reported after each pass, and also while the weights load. */
static bool strike(void *user UNUSED, const char *stage UNUSED, uint64_t done UNUSED,
                   uint64_t total UNUSED)
{
    if (!striker.passes_left || !striker.classifier->class_count)
        return true;
    striker.passes_left--;
    const pfmt_program *program = &striker.classifier->program;
    program->actions[0].epilogue->row_scales[0] = NAN;
    for (const pfmt_buffer *buffer = program->buffers; buffer; buffer = buffer->next)
        if (buffer->is_weight)
            memset(buffer->data, 0, (striker.wipes ? buffer->count : 1) * sizeof(float));
    return true;
}

TEST(under_the_guard_changed_weights_leave_no_trace_in_the_answers)
{
    harden_fixture();
    const float *expected = logits_of("m.pdm samples --ari full --tau 1 --votes 3 --seed 0");
    assert_memory_equal(logits_of("m.pdm samples --ari full --tau 1 --votes 3 --seed 0 --guard"),
                        expected, 30 * sizeof(float));
    assert_string_equal(result_of("eval m.pdm data --guard", "guard/repaired_rows"), "0");
    assert_memory_equal(
        logits_of(
            "m.pdm samples --ari full --tau 1 --votes 3 --seed 0 --guard --memory-flips 2e-5"),
        expected, 30 * sizeof(float));
    assert_string_equal(result_of("eval m.pdm data --guard --memory-flips 0.01", "guard/reloads"),
                        "1");
    assert_contains(assert_exits(1, "pfmt infer m.pdm samples --memory-flips 0.01").err,
                    "not all finite");
    assert_exits(2, "pfmt infer m.pdm samples --memory-flips 0.6");

    const pfmt_runtime runtime = {sizeof runtime, .progress = strike};
    const pfmt_ari_options options = {sizeof options, PFMT_ARI_FULL, .votes = 3, .tau = 1,
                                      .has_seed = true};
    pfmt_reader *reader;
    pfmt_samples *samples;
    const pfmt_prediction *made;
    assert_ok(pfmt_reader_open(&reader, "m.pdm", here.policy, &runtime, &here.error));
    assert_ok(pfmt_samples_open(&samples, "samples", NULL, &here.error));
    assert_ok(pfmt_classifier_open(&striker.classifier, reader, &options, &here.error));
    assert_ok(pfmt_classifier_guard(striker.classifier, &here.error));
    for (size_t index = 0; index < 3; index++) {
        striker.passes_left = index < 2;
        striker.wipes = index == 1;
        assert_ok(pfmt_classify(&made, striker.classifier, samples, index, &here.error));
        assert_memory_equal(made->logits, expected + 10 * index, 10 * sizeof(float));
        assert_true(index == 1 || (made->repaired_rows > 0) == (index == 0));
        assert_int_equal(made->reloads, index == 1);
    }
    striker.passes_left = SIZE_MAX;
    striker.wipes = false;
    assert_fails(pfmt_classify(&made, striker.classifier, samples, 0, &here.error),
                 PFMT_ERR_UNREPAIRABLE, "each of 4 attempts");
    assert_null(made);
    pfmt_classifier_free(striker.classifier);
    pfmt_samples_free(samples);
    pfmt_reader_free(reader);
}

TEST(calibration_is_signed_into_the_same_model)
{
    harden_fixture();
    const char *report = assert_exits(0, "pfmt calibrate m.pdm samples -o c.pdm --json").out;
    const char *inferred =
        assert_exits(0, "pfmt infer c.pdm samples --ari full --seed 0 --json").out;
    double sum = 0, squares = 0;
    for (int index = 0; index < 5; index++) {
        const double margin =
            strtod(json_at(inferred, text_of("predictions/%d/margin", index)), NULL);
        sum += margin / 5, squares += margin * margin / 5;
    }
    const double tau = strtod(json_at(report, "model/calibration/tau"), NULL);
    assert_true(fabs(tau - (sum - 1.28 * sqrt(squares - sum * sum))) < 1e-5);
    assert_true(model_equal(model_unpack("m.pdm", here.key), model_unpack("c.pdm", here.key)));
    assert_string_equal(result_of("infer c.pdm samples", "ari/mode"), "\"screened\"");
    assert_string_equal(result_of("infer m.pdm samples", "ari/mode"), "\"off\"");

    assert_exits(0, "pfmt calibrate c.pdm samples --quantile 0.4 -o q.pdm");
    assert_string_equal(result_of("inspect q.pdm", "model/calibration/samples"), "5");
    assert_float_equal(
        strtod(result_of("inspect q.pdm", "model/calibration/escalation_rate"), NULL), 0.4, 1e-9);
    assert_contains(assert_exits(2, "pfmt calibrate m.pdm samples -o m.pdm").err, "input");
    assert_contains(
        assert_exits(2, "pfmt key new other && pfmt calibrate m.pdm samples --key other -o x").err,
        "only the publisher's key");
}

TEST(labels_may_be_saved_in_any_usual_way_and_stay_text)
{
    static const char *const edits[] = {"printf '\\357\\273\\277'; cat",
                                        "sed 's/$/\\r/'",
                                        "iconv -t UTF-16",
                                        "head -c -1",
                                        "cat; echo",
                                        "echo; sed G",
                                        "echo Label; cat",
                                        "echo '# Fashion-MNIST'; sed '3i // tops'",
                                        "sed 's/.*/ &\\t/'",
                                        "sed 's/.*/\"&\"/'",
                                        "echo '// names'; sed 's/.*/\"&\",/; 1s/^/ [/; $s/,/]/'",
                                        "sed 's/.*/\"&\",/; 1s/^/[/; $s/,/]/'"};
    const char *command = "pfmt harden fashion-vit --labels edited -o";
    harden_fixture();
    assert_exits(0, text_of("cp labels.txt edited && %s clean.pdm", command));
    for (size_t index = 0; index < PFMT_COUNT_OF(edits); index++) {
        assert_exits(0, text_of("(%s) <labels.txt >edited && %s m.pdm", edits[index], command));
        assert_true(same_content("m.pdm", "clean.pdm"));
    }
    write_text("edited", "a\n\033[2Jb\n#\n#1\nc, d\ne,f\n7 g\nh\ni\nj\n");
    assert_null(strchr(
        assert_exits(0, text_of("%s m.pdm && pfmt infer m.pdm samples", command)).out, '\033'));
    write_text("edited", "a\ncaf\xe9\n");
    assert_contains(assert_exits(1, text_of("%s m.pdm", command)).err, "line 2 is not UTF-8");
}

TEST(labels_that_could_be_on_other_classes_are_refused)
{
    static const char *const cases[][2] = {
        {"echo Garments; cat", "11 labels, but the model has 10"},
        {"echo label; sed 1d", "9 labels"},
        {"sed '4s/.*//'", "9 labels"},
        {"echo '# names'; sed 1d", "9 labels"},
        {"echo id,name; nl -v0 -w1 -s,", "several columns"},
        {"nl", "several columns"},
        {"sed 's/$/;;/'", "several columns"},
        {"nl -v0 -w1 -s' ' | sort -k2", "not in the order"},
        {"echo '/* names */'; sed 's/.*/\"&\",/; 1s/^/[/; $s/,/]/; 2d'", "invalid JSON"},
        {"echo '{\"0\": \"a\", \"2\": \"c\"}'", "no name for the class 1"},
        {"echo '[]'", "no labels"},
    };
    harden_fixture();
    for (size_t index = 0; index < PFMT_COUNT_OF(cases); index++) {
        assert_exits(0, text_of("(%s) <labels.txt >edited && test -s edited", cases[index][0]));
        assert_contains(assert_exits(1, "pfmt harden fashion-vit --labels edited -o x").err,
                        cases[index][1]);
        assert_contains(assert_exits(1, "pfmt infer m.pdm samples --labels edited").err,
                        cases[index][1]);
    }
    assert_false(exists("x"));

    const outcome shifted = assert_exits(
        0, "sed -i 's/\"t-shirt\",/\"name\", &/' fashion-vit/config.json && pfmt harden "
           "fashion-vit -o x.pdm && pfmt infer x.pdm samples/9-ankle-boot.png --top 1");
    assert_contains(shifted.err, "labels of config.json are not stored: it has 11 labels");
    assert_contains(shifted.out, " 9\n");
}

TEST(folders_get_no_class_by_their_order)
{
    harden_fixture();
    assert_exits(0, "for name in $(cat labels.txt); do mkdir -p all/$name && "
                    "cp samples/1-trouser.png all/$name; done && mv all/coat all/caot");
    assert_contains(assert_exits(2, "pfmt eval m.pdm all").err, "classes they hold: caot\n");
    assert_exits(0, "sed s/coat/caot/ labels.txt >names");
    assert_string_equal(result_of("eval m.pdm all --labels names", "correct"), "1");
    assert_exits(0, "sed -i s/bag/trouser/ names && rm -r all/bag");
    assert_contains(assert_exits(2, "pfmt eval m.pdm all --labels names").err, "hold: trouser\n");

    assert_exits(0, "for name in $(seq 10); do mkdir -p numbered/$name && "
                    "cp samples/1-trouser.png numbered/$name; done");
    assert_contains(assert_exits(2, "pfmt eval m.pdm numbered").err, "hold: 10\n");
    assert_contains(assert_exits(4, "echo BM >data/trouser/2.bmp && pfmt eval m.pdm data").err,
                    "would not count");
}

TEST(pictures_are_prepared_only_as_someone_says)
{
    const char *harden_bare = "pfmt harden fashion-resnet8.safetensors --arch cifar-resnet";
    const char *statistics = "--mean 0.286 --std 0.353";
    harden_fixture();
    assert_exits(0, text_of("%s -o bare.pdm", harden_bare));
    static const char *const cases[][2] = {
        {"infer bare.pdm samples", "--mean and --std"},
        {"infer bare.pdm samples --mean 0.3", "--mean and --std"},
        {"eval bare.pdm data --labels labels.txt", "--mean and --std"},
        {"calibrate bare.pdm samples -o x", "--mean and --std"},
        {"infer bare.pdm samples --mean 0.3 --std 0.3 --resize 32", "--size"},
        {"infer m.pdm samples --mean 0.1,0.2,0.3", "one channel"},
    };
    for (size_t index = 0; index < PFMT_COUNT_OF(cases); index++)
        assert_contains(assert_exits(2, text_of("pfmt %s", cases[index][0])).err, cases[index][1]);

    const float *expected = logits_of("m.pdm samples");
    assert_memory_equal(logits_of(text_of("bare.pdm samples %s", statistics)), expected,
                        50 * sizeof(float));
    assert_exits(
        0, text_of("pfmt calibrate bare.pdm samples %s --labels labels.txt -o c.pdm", statistics));
    assert_string_equal(result_of("eval c.pdm data --ari off", "correct"), "3");
}

TEST(what_cannot_be_run_or_read_is_named)
{
    harden_fixture();
    Onnx__ModelProto *graph = onnx_new();
    graph->graph->node[5]->op_type = text_of("Selu");
    onnx_save(graph, "odd.onnx");
    assert_contains(assert_exits(0, "pfmt harden odd.onnx -o odd.pdm").err, "not compared");
    assert_ok(pfmt_npy_write_as("x.npy", room(64), (size_t[]){1, 2, 2, 4}, 4, pfmt_npy_kind(false),
                                &here.error));
    assert_exits(0,
                 "pfmt pack labels.txt -o packed.pdm && head -c 200 samples/4-coat.png >cut.png && "
                 "pfmt harden fashion-vit/model.safetensors --arch vit -o headless.pdm");
    static const struct {
        int code;
        const char *words, *cause;
    } cases[] = {
        {4, "infer odd.pdm absent.png", "the operator \"Selu\""},
        {4, "infer packed.pdm samples", "no graph"},
        {4, "infer headless.pdm samples", "without --heads"},
        {4, "infer m.pdm labels.txt", "neither PNG, JPEG"},
        {1, "infer m.pdm cut.png", "cut short"},
        {2, "infer m.pdm x.npy", "an input is [2, 2, 4]"},
        {2, "infer m.pdm x.npy --logits x.npy", "would replace"},
        {2, "infer m.pdm samples --tau 2", "from 0 to 1"},
        {2, "infer m.pdm samples --ari on", "off, full or screened"},
        {2, "eval m.pdm samples", "do not tell"},
        {2, "harden fashion-vit --std 0 -o x", "above 0"},
    };
    for (size_t index = 0; index < PFMT_COUNT_OF(cases); index++)
        assert_contains(assert_exits(cases[index].code, text_of("pfmt %s", cases[index].words)).err,
                        cases[index].cause);
}

/* Every weight could be scaled exactly, but what flows between the layers then overflows. */
TEST(harden_refuses_when_the_probe_shows_a_difference)
{
    ALLOW("huge-value");
    Onnx__ModelProto *self = onnx_new();
    float *weights[4];
    for (size_t index = 0; index < 4; index++)
        weights[index] = (float *)self->graph->initializer[index]->raw_data.data;
    for (size_t at = 0; at < 32; at++)
        weights[0][at] = 0x1p63F * (at % 4 == 0 ? 1.F : 0);
    for (size_t at = 0; at < 24; at++)
        weights[1][at] = 0x1p64F * (at % 4 == 0 ? 1.F : 0);
    for (size_t at = 0; at < 24 * 7; at++)
        weights[2][at] *= 0x1p-60F;
    onnx_save(self, "m.onnx");
    size_t refused = 0;
    for (int number = 0; number < 20; number++) {
        const pfmt_harden_options options = {
            .deployment = text_of("%d", number), .bits = PFMT_BITS_KEEP, .scale = true};
        if (harden("m.onnx", "m.pdm", options) == PFMT_OK)
            continue;
        assert_contains(here.error.message, "other outputs for a probe");
        refused++;
    }
    assert_true(refused >= 5);
}

RUN_CASES(CASE(the_executor_computes_what_the_definitions_say),
          CASE(the_fixtures_classify_even_from_a_damaged_file),
          CASE(noise_is_fresh_repeatable_and_leaves_the_weights_alone),
          CASE(under_the_guard_changed_weights_leave_no_trace_in_the_answers),
          CASE(calibration_is_signed_into_the_same_model),
          CASE(labels_may_be_saved_in_any_usual_way_and_stay_text),
          CASE(labels_that_could_be_on_other_classes_are_refused),
          CASE(folders_get_no_class_by_their_order),
          CASE(pictures_are_prepared_only_as_someone_says),
          CASE(what_cannot_be_run_or_read_is_named),
          CASE(harden_refuses_when_the_probe_shows_a_difference))
