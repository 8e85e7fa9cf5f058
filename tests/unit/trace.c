/* Tracing names the copy that leaked, and no other. The interop tests do it on real models. */
#include "support/models.h"
#include "support/program.h"

#include <math.h>
#include <sys/stat.h>

static model *copy_for(const char *deployment)
{
    assert_ok(harden(FIXTURE, "copy.pdm",
                     (pfmt_harden_options){.architecture = "cifar-resnet",
                                           .deployment = deployment,
                                           .scale = random_below(2)}));
    return model_unpack("copy.pdm", NULL);
}

static const char *trace(int code, const char *leak)
{
    assert_exits(0, "test -e ids || seq -f site-%g 200 >ids");
    return assert_exits(code, text_of("pfmt trace '%s' --original '%s' --arch cifar-resnet "
                                      "--deployments ids --json",
                                      leak, FIXTURE))
        .out;
}

static void assert_match(const char *report, const char *deployment, const char *version)
{
    assert_string_equal(json_at(report, "matches/0/deployment"), deployment);
    assert_string_equal(json_at(report, "matches/0/key_version"), version);
    assert_string_equal(json_at(report, "matches"), text_of("[%s]", json_at(report, "matches/0")));
    assert_true(strtod(json_at(report, "confidence"), NULL) > 0.999);
}

/* Adds to each weight up to `noise` times its own size, and `share` times its twin in `other`. */
static void disturb(model *weights, float noise, const model *other, float share)
{
    for (size_t index = 0; index < weights->count; index++) {
        float *values = weights->values[index];
        const float *twins = other->values[index];
        for (size_t at = 0;
             weights->tensors[index].dtype == PFMT_F32 && at < weights->tensors[index].count; at++)
            values[at] += noise * fabsf(values[at]) * random_float() + share * twins[at];
    }
}

TEST(the_deployment_and_the_version_are_found)
{
    model_save(copy_for("site-7"), "first.safetensors");
    workspace_rotate();
    model_save(copy_for(NULL), "public.safetensors");
    model *leak = copy_for("site-150");
    disturb(leak, 1.5F, leak, 0);
    model_save(leak, "noisy.safetensors");
    workspace_rotate();
    assert_match(trace(0, "first.safetensors"), "\"site-7\"", "1");
    assert_match(trace(0, "public.safetensors"), "null", "2");
    assert_match(trace(0, "noisy.safetensors"), "\"site-150\"", "2");

    /* A .pdm serves in place of the source, and names its own deployment. */
    assert_match(
        assert_exits(0,
                     "pfmt trace first.safetensors --original copy.pdm --deployment site-7 --json")
            .out,
        "\"site-7\"", "1");
    assert_contains(assert_exits(0, "pfmt trace noisy.safetensors --original copy.pdm").out,
                    "\"site-150\"");
    assert_exits(1, "pfmt trace noisy.safetensors --original copy.pdm --version 3");
}

TEST(a_thief_may_rename_trim_requantize_and_sign_it)
{
    model *leak = copy_for("site-7");
    leak->count = leak->count * 3 / 4;
    for (size_t index = 0; index < leak->count; index++)
        leak->tensors[index].name = text_of("module.%s", leak->tensors[index].name);
    model_save(leak, "leak.safetensors");
    assert_exits(0,
                 "PFMT_HOME=stranger pfmt harden leak.safetensors --no-kcr --bits 6 -o leak.pdm");
    assert_match(trace(0, "leak.pdm"), "\"site-7\"", "1");
}

TEST(a_blend_of_two_copies_names_both)
{
    model *leak = copy_for("site-7");
    disturb(leak, 0, copy_for("site-9"), 1);
    model_save(leak, "leak.safetensors");
    const char *report = trace(0, "leak.safetensors");
    assert_contains(json_at(report, "matches"), "\"site-7\"");
    assert_contains(json_at(report, "matches"), "\"site-9\"");
    assert_true(strtod(json_at(report, "next/deviations"), NULL) < 5);
}

TEST(nobody_is_named_for_a_copy_that_is_not_theirs)
{
    const char *report = trace(1, FIXTURE);
    assert_string_equal(json_at(report, "matches"), "[]");
    assert_string_equal(json_at(report, "is_original"), "true");
    assert_true(strtod(json_at(report, "confidence"), NULL) > 0.999);

    model_save(copy_for("unlisted"), "unlisted.safetensors");
    assert_string_equal(json_at(trace(1, "unlisted.safetensors"), "is_original"), "false");

    /* A stranger's file that claims one of our deployments. */
    assert_exits(
        0, text_of("PFMT_HOME=stranger pfmt harden '%s' --arch cifar-resnet --deployment site-7 "
                   "-o theirs.pdm",
                   FIXTURE));
    assert_string_equal(json_at(trace(1, "theirs.pdm"), "matches"), "[]");
}

TEST(too_little_evidence_is_no_verdict)
{
    model *leak = copy_for("site-7"), *part = model_new();
    const size_t index = model_find(leak, "conv1.weight");
    *part = (model){{leak->tensors[index]}, {leak->values[index]}, 1};
    model_save(part, "part.safetensors");
    assert_contains(trace(4, "part.safetensors"), "too few");
    model_save(model_llama(), "other.safetensors");
    assert_contains(trace(4, "other.safetensors"), "no tensor");

    assert_contains(
        assert_exits(2, text_of("pfmt trace part.safetensors --original '%s'", FIXTURE)).err,
        "--arch");
    assert_exits(2, "head -c 200 part.safetensors >cut && pfmt trace cut --original copy.pdm");
    assert_exits(2, "pfmt trace copy.pdm --original copy.pdm --deployments missing");
    assert_exits(2, "PFMT_HOME=stranger pfmt trace copy.pdm --original copy.pdm");
}

TEST(the_list_may_be_saved_as_editors_do)
{
    static const char *const lists[] = {
        "printf 'a\\nZürich 1'", "printf '\\357\\273\\277Zürich 1\\r\\n\\r\\na\\r\\n'",
        "printf '\\tZürich 1  \\nZürich 1\\na\\n'",
        "printf 'a\\r\\nZürich 1\\r\\n' | iconv -f UTF-8 -t UTF-16"};
    model_save(copy_for("Zürich 1"), "leak.safetensors");
    for (size_t index = 0; index < PFMT_COUNT_OF(lists); index++) {
        assert_exits(0, text_of("%s >ids", lists[index]));
        const char *report = trace(0, "leak.safetensors");
        assert_match(report, "\"Zürich 1\"", "1");
        assert_string_equal(json_at(report, "layouts"), "3");
    }
    write_text("ids", "a\nZ\xfcrich 1\n");
    assert_contains(trace(2, "leak.safetensors"), "line 2 is not UTF-8");
}

TEST(an_id_is_found_however_the_list_spells_it)
{
    static const char *const lists[] = {
        "\"a\"\n\"Zürich 1\"\n",
        "'Zürich 1',\n",
        "\u201cZürich 1\u201d\n",
        "Zu\u0308rich 1\nZürich 1\n",
        "Zürich\u00a01\u00a0\n",
        "\u200bZürich 1\n",
        "customer,deployment,since\r\n\"Acme, Inc.\",Zürich 1,2024\r\n",
        "Customers\n\nid;note\n\"Zu\u0308rich\u00a01\";\"a \"\"b\"\"\"\n",
        "7\tZürich 1\t\n",
        "a, Zürich 1, b",
        "| id |\n|---|\n| Zürich 1 |\n",
        "# sites\n- Zürich 1  # since May\n",
        "[\"a\", \"Z\\u00fcrich 1\"]",
        "{\"sites\": [{\"id\": \"Zürich 1\"}, 7]}",
    };
    model_save(copy_for("Zürich 1"), "leak.safetensors");
    for (size_t index = 0; index < PFMT_COUNT_OF(lists); index++) {
        write_text("ids", lists[index]);
        assert_match(trace(0, "leak.safetensors"), "\"Zürich 1\"", "1");
    }

    /* The odd spelling may be the one that was hardened. */
    static const char *const ids[] = {"Zu\u0308rich 1", "Zürich\u00a01", "Acme, Inc.", "\"a\" ",
                                      "7"};
    write_text("ids", "Zürich 1\nAcme, Inc.\n\"a\" \nb,7\n");
    for (size_t index = 0; index < PFMT_COUNT_OF(ids); index++) {
        model_save(copy_for(ids[index]), "leak.safetensors");
        assert_match(trace(0, "leak.safetensors"),
                     index == 3 ? "\"\\\"a\\\" \"" : text_of("\"%s\"", ids[index]), "1");
    }
}

TEST(without_a_deployment_to_try_there_is_no_verdict)
{
    static const char *const lists[] = {"",
                                        "\r\n \n",
                                        "\"\"\n,,\n",
                                        "# to do\n",
                                        "Customer,Since\n",
                                        "[]",
                                        "{\"deployments\": []}"};
    model_save(copy_for("site-7"), "leak.safetensors");
    for (size_t index = 0; index < PFMT_COUNT_OF(lists); index++) {
        write_text("ids", lists[index]);
        assert_contains(trace(4, "leak.safetensors"), "ids lists no deployment");
    }
    model_save(copy_for(NULL), "public.safetensors");
    const outcome unnamed = assert_exits(4, "pfmt trace leak.safetensors --original copy.pdm");
    assert_contains(unnamed.err, "--deployments");
    assert_string_equal(unnamed.out, "");
    assert_exits(0, "pfmt trace public.safetensors --original copy.pdm");
}

TEST(either_form_of_kcr_is_traced_from_a_copy_of_the_other)
{
    static const char *const forms[] = {"", "--move-hidden", "--move-hidden --scale"};
    assert_exits(0, "seq -f site-%g 200 >ids");
    for (size_t form = 0; form < PFMT_COUNT_OF(forms); form++)
        assert_exits(0, text_of("pfmt harden '%s' --arch cifar-resnet %s -o %zu.pdm && "
                                "pfmt rekey %zu.pdm --deployment site-7 -o copy-%zu.pdm && pfmt "
                                "unpack copy-%zu.pdm -o leak-%zu",
                                FIXTURE, forms[form], form, form, form, form, form));
    for (size_t leak = 0; leak < PFMT_COUNT_OF(forms); leak++) {
        const char *report = trace(0, text_of("leak-%zu", leak));
        assert_match(report, "\"site-7\"", "1");
        assert_true(strtod(json_at(report, "matches/0/agreement"), NULL) > 0.99);
        for (size_t original = 0; original < PFMT_COUNT_OF(forms); original++) {
            const char *command =
                text_of("pfmt trace leak-%zu --original %zu.pdm --json", leak, original);
            assert_match(assert_exits(0, text_of("%s --deployments ids", command)).out,
                         "\"site-7\"", "1");
            report = assert_exits(1, text_of("%s --deployment site-8", command)).out;
            assert_string_equal(json_at(report, "is_original"), "false");
        }
        report =
            assert_exits(1, text_of("pfmt trace '%s' --original %zu.pdm --deployments ids --json",
                                    FIXTURE, leak))
                .out;
        assert_string_equal(json_at(report, "is_original"), "true");
    }
}

TEST(a_transformer_is_traced_from_its_folder)
{
    assert_int_equal(mkdir("llama", 0777), 0);
    model_save(model_llama(), "llama/model.safetensors");
    write_text("llama/config.json", LLAMA_CONFIG);
    assert_exits(0, "pfmt harden llama --deployment eu -o m.pdm && pfmt unpack m.pdm -o leak");
    assert_match(assert_exits(0, "pfmt trace leak --original llama --deployment eu --json").out,
                 "\"eu\"", "1");
    assert_exits(1, "pfmt trace leak --original llama --deployment us");

    /* Without the number of heads, the groups get other numbers. */
    assert_contains(
        assert_exits(
            4, "pfmt trace leak --original llama/model.safetensors --arch llama --deployment eu")
            .err,
        "--heads");
}

RUN_CASES(CASE(the_deployment_and_the_version_are_found),
          CASE(a_thief_may_rename_trim_requantize_and_sign_it),
          CASE(a_blend_of_two_copies_names_both),
          CASE(nobody_is_named_for_a_copy_that_is_not_theirs),
          CASE(too_little_evidence_is_no_verdict), CASE(the_list_may_be_saved_as_editors_do),
          CASE(an_id_is_found_however_the_list_spells_it),
          CASE(without_a_deployment_to_try_there_is_no_verdict),
          CASE(either_form_of_kcr_is_traced_from_a_copy_of_the_other),
          CASE(a_transformer_is_traced_from_its_folder))
