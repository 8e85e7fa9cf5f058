/* The other frameworks' formats, chat templates and YAML. Nothing here is ever loaded or rendered.
 */
#include "support/archives.h"
#include "support/auditing.h"
#include "support/program.h"

#include <glob.h>

static glob_t list_models(const char *pattern)
{
    glob_t found;
    assert_int_equal(glob(repository_path(pattern), 0, NULL, &found), 0);
    assert_true(found.gl_pathc > 10);
    return found;
}

TEST(ordinary_models_are_clean_and_their_twins_are_refused)
{
    glob_t good = list_models("tests/formats/good/*"), bad = list_models("tests/formats/bad/*");
    for (size_t index = 0; index < good.gl_pathc; index++) {
        const char *result = audit(good.gl_pathv[index]);
        assert_true(*result && strspn(result, "clean; ") == strlen(result));
    }
    for (size_t index = 0; index < bad.gl_pathc; index++)
        assert_contains(audit(bad.gl_pathv[index]), "refused");
    globfree(&good);
    globfree(&bad);
}

static void assert_each(const char *name, const char *expected, const char *const *texts)
{
    for (; *texts; texts++) {
        write_text(name, *texts);
        if (strcmp(audit(name), expected) != 0)
            fail_msg("%s: %s", *texts, audit(name));
    }
}

#define ASSERT_EACH(name, expected, ...) \
    assert_each(name, expected, (const char *const[]){__VA_ARGS__, NULL})

TEST(ordinary_jinja_passes)
{
    ASSERT_EACH(
        "chat_template.jinja", "clean", "", "{", "{{ m['role'][0] ~ m[key] ~ ns._private }}",
        "Write __init__.py, and {# x.__class__ #}{{ '<__media__>' }}",
        "{%- raw -%}{{ x.__class__ }}{% include 'a' %}{%- endraw %}",
        "{% set comma = joiner(', ') %}{{ tools | map(attribute='name') | join(comma()) }}",
        "{{ {'a': {'b': 1}} | tojson }} x.__class__", "{% if m.from == 'import' %}{% endif %}");
}

TEST(a_template_that_reaches_further_is_refused)
{
    ASSERT_EACH("chat_template.jinja", "refused unsafe-template", "{{ x . __class__ }}",
                "{{ x['__class__'] }}", "{{ x['__cl' ~ 'ass__'] }}",
                "{{ x['\\x5f\\137class\\u005f_'] }}", "{{ x | attr(name) }}", "{{ lipsum[name] }}",
                "{{ '{0.__class__}'.format(x) }}", "{%- include 'other' %}",
                "{% from 'a' import b %}", "{{ '}}' ~ x.__class__ }}",
                "{{ {'a': {'b': 1}} ~ x.__class__ }}", "{{ '{#' }}{{ x.gi_frame }}",
                "{% raw %}{#{% endraw %}{{ x.__class__ }}");
    ASSERT_EACH("tokenizer_config.json", "refused unsafe-template",
                "{\"chat_template\": [{\"name\": \"a\", \"template\": \"{{ x.__class__ }}\"}]}",
                "{\"chat_template\": {\"a\": \"{{ x.\\u005f_class__ }}\"}}");
    ASSERT_EACH("config.yaml", "refused unsafe-template", "chat_template: '{{ x.__class__ }}'");
}

TEST(yaml_is_judged_by_what_it_imports)
{
    ASSERT_EACH("config.yaml", "", "a: [_target_, os.getcwd]", "a: !!python/tuple [1]",
                "target: my.Model", "{{ .Values }}: [");
    ASSERT_EACH("config.yaml", "clean", "_target_: torch.nn.Linear",
                "a: !!python/object/apply:pathlib.PosixPath [b]");
    ASSERT_EACH("config.yaml", "refused dangerous-import", "a: [{b: [1], _target_: os.getcwd}]",
                "\"\\x5ftarget_\": os.getcwd", "a: &x os.getcwd\nb: &y _target_\n*y : *x",
                "a: 1\n---\n_target_: os.getcwd", "target: os.getcwd",
                "a: !!python/object/apply:os.getcwd []");
    ASSERT_EACH("config.yaml", "refused unknown-import", "_target_: my.Model", "_target_: ${name}",
                "_target_: transformers.training_args.TrainingArguments");
    ASSERT_EACH("config.yaml", "refused malformed", "a: ]\n_target_: os.getcwd");
    ASSERT_EACH("config.json", "refused dangerous-import",
                "{\"a\": {\"_target_\": \"os.getcwd\"}}");
}

#define KERAS(module, class, config) \
    "{\"module\": \"" module "\", \"class_name\": \"" class "\", \"config\": " config "}"

TEST(keras_may_load_only_its_own_layers)
{
    ASSERT_EACH("config.json", "clean", KERAS("keras.layers", "Dense", "{}"),
                KERAS("builtins", "function", "\"mse\""),
                KERAS("tensorflow.python.ops.gen_nn_ops", "function", "\"relu\""),
                KERAS("keras.layers", "StringLookup", "{\"vocabulary\": [\"a\"]}"));
    ASSERT_EACH("config.json", "refused unknown-import", KERAS("my.layers", "Dense", "{}"),
                KERAS("keras.saving", "function", "\"load_model\""));
    ASSERT_EACH("config.json", "refused dangerous-import", KERAS("keras.utils", "get_file", "{}"));
    ASSERT_EACH("config.json", "refused remote-code",
                KERAS("keras.layers", "TorchModuleWrapper", "{}"));
    ASSERT_EACH("config.json", "refused outside-path",
                KERAS("keras.layers", "StringLookup", "{\"vocabulary\": \"/a\"}"));
    ASSERT_EACH("config.json", "refused dangerous-operator",
                KERAS("keras.layers", "TFOpLambda", "{\"function\": \"io.read_file\"}"));
}

TEST(a_zip_is_of_one_format)
{
    write_text("pickle", "}.");
    write_text("text", "{}");
    write_zip("m.zip", "compression=store",
              MEMBERS({"m/data.pkl", "pickle"}, {"m/archive_format", "text"}));
    assert_audit("m.zip", "refused malformed");
    write_zip("m.zip", "compression=store", MEMBERS({"schema.json", "text"}));
    assert_audit("m.zip", "");
}

RUN_CASES(CASE(ordinary_models_are_clean_and_their_twins_are_refused), CASE(ordinary_jinja_passes),
          CASE(a_template_that_reaches_further_is_refused), CASE(yaml_is_judged_by_what_it_imports),
          CASE(keras_may_load_only_its_own_layers), CASE(a_zip_is_of_one_format))
