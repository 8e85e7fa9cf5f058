/* The command line's contract: exit codes, JSON, help, and what reaches a terminal. */
#include "support/models.h"
#include "support/program.h"

#include <fcntl.h>
#include <unistd.h>

static void make_one_of_each(void)
{
    copy_file(FIXTURE, "m.safetensors");
    assert_exits(0, "pfmt harden m.safetensors --arch cifar-resnet -o good.pdm && pfmt drill "
                    "good.pdm -o worn.pdm"
                    " && pfmt drill good.pdm -o lost.pdm --hole 40%");
}

TEST(of_several_files_the_gravest_sets_the_exit_code)
{
    make_one_of_each();
    assert_contains(assert_exits(0, "pfmt verify good.pdm good.pdm").out, "good.pdm: intact");
    assert_contains(assert_exits(3, "pfmt verify worn.pdm good.pdm").out, "worn.pdm: repairable");
    assert_contains(assert_exits(4, "pfmt verify m.safetensors worn.pdm").out,
                    "m.safetensors: not-checked");
    assert_contains(assert_exits(1, "pfmt verify worn.pdm lost.pdm m.safetensors").out,
                    "lost.pdm: refused");
    assert_contains(assert_exits(2, "pfmt verify lost.pdm absent.pdm good.pdm").out,
                    "good.pdm: intact");
    assert_exits(2, "pfmt verify good.pdm >/dev/full");
    assert_string_equal(assert_exits(3, "pfmt verify -q worn.pdm").out, "");
}

TEST(loading_a_damaged_file_says_so_and_succeeds)
{
    make_one_of_each();
    assert_string_equal(assert_exits(0, "pfmt unpack good.pdm -o one").err, "");
    assert_contains(assert_exits(0, "pfmt unpack worn.pdm -o two").err, "repaired in memory");
    assert_exits(0, "diff -r one two && pfmt repair worn.pdm && cmp worn.pdm good.pdm");
    assert_contains(assert_exits(1, "pfmt unpack lost.pdm -o three").err,
                    "lost.pdm: damage beyond repair hit the tensor");
}

TEST(every_command_answers_in_json)
{
    static const struct {
        int code;
        const char *command, *path, *value;
    } cases[] = {
        {0, "key new extra", "key/version", "1"},
        {0, "key list extra", "keys/0/name", "\"extra\""},
        {0, "key export", "signers/0/name", "\"default\""},
        {0, "key trust policy.json", "trusted/0/name", "\"default\""},
        {0, "pack m.safetensors -o p.pdm --rate 0.75 --block 64 --name x", "model/code",
         "{\"length\":681,\"data_bits\":512}"},
        {0, "harden m.safetensors --no-kcr --bits=6 -oh.pdm", "model/kcr", "null"},
        {0, "inspect h.pdm", "model/name", "\"m\""},
        {0, "inspect p.pdm", "files/0/path", "\"m.safetensors\""},
        {0, "inspect good.pdm --policy stranger.json", "model/signer/trusted", "false"},
        {0, "drill good.pdm -o d.pdm --cut 1KiB", "changed_bytes", "1024"},
        {3, "verify good.pdm d.pdm", "files/1/damage/missing_bytes", "1024"},
        {3, "verify d.pdm", "files/0/verdict", "\"repairable\""},
        {1, "verify lost.pdm", "files/0/error/class", "\"unrepairable\""},
        {0, "unpack d.pdm -o out", "damage/found", "true"},
        {0, "repair d.pdm", "output", "\"d.pdm\""},
        {1, "repair lost.pdm", "error/file", "\"lost.pdm\""},
        {4, "inspect m.safetensors", "error/class", "\"unknown-format\""},
        {2, "verify --nonsense", "exit_code", "2"},
    };
    make_one_of_each();
    assert_exits(
        0, "pfmt key export >policy.json && PFMT_HOME=stranger pfmt key export >stranger.json");
    for (size_t index = 0; index < PFMT_COUNT_OF(cases); index++) {
        const outcome result =
            assert_exits(cases[index].code, text_of("pfmt %s --json", cases[index].command));
        assert_string_equal(json_at(result.out, cases[index].path), cases[index].value);
    }
    assert_contains(
        json_at(shell("pfmt --json verify lost.pdm").out, "files/0/damage/lost_tensors"),
        "layer3.0.conv2.weight");
}

TEST(wrong_usage_says_what_is_wrong_and_what_to_do)
{
    static const char *const cases[][2] = {
        {"harden m.safetensors -o x", "--arch cifar-resnet"},
        {"harden m.safetensors --no-kcr", "an argument is missing"},
        {"harden m.safetensors --no-kcr -o --quiet", "--output needs a value"},
        {"harden m.safetensors --no-kcr -o x --bits 4", "6, 8, 16 or keep"},
        {"harden . --weights w.pt -o x", "with a file \"w.pt\""},
        {"pack m.safetensors -o x --rate 0.8", "0.75, 0.875 and 0.9"},
        {"pack m.safetensors -o x --bits 8", "--bits does not apply"},
        {"pack m.safetensors -o gone/x", "gone/x: cannot create"},
        {"pack m.safetensors extra -o x", "one argument too many"},
        {"verify good.pdm --threads 0", "from 1 to 256"},
        {"verify good.pdm --pol x", "no option --pol"},
        {"verify -- --json", "--json: cannot open"},
        {"drill good.pdm -o x --hole lots", "10MiB"},
        {"drill good.pdm -o x --cut 101%", "does not fit"},
        {"key forget", "no command \"key forget\""},
    };
    make_one_of_each();
    for (size_t index = 0; index < PFMT_COUNT_OF(cases); index++) {
        const outcome result = assert_exits(2, text_of("pfmt %s", cases[index][0]));
        assert_contains(result.err, cases[index][1]);
        assert_contains(result.err, "next: ");
        assert_false(exists("x"));
    }
}

TEST(every_command_has_help_with_examples)
{
    const char *overview = assert_exits(0, "pfmt --help").out;
    assert_string_equal(assert_exits(2, "pfmt").err, overview);
    assert_string_equal(assert_exits(0, "pfmt --version").out, "pfmt " PFMT_VERSION "\n");

    /* Each line of the list is indented by two spaces, and two more end the command's name. */
    size_t count = 0;
    const char *line = strstr(overview, "Commands:\n");
    assert_non_null(line);
    for (; *(line = strchr(line, '\n') + 1) == ' '; count++) {
        const char *name = text_of("%.*s", (int)(strstr(line + 2, "  ") - line - 2), line + 2);
        const char *help = assert_exits(0, text_of("pfmt %s -h", name)).out;
        const char *examples = strstr(help, "Examples:\n");
        assert_non_null(examples);
        assert_contains(examples, text_of("pfmt %s", name));
        assert_string_equal(assert_exits(0, text_of("pfmt help %s", name)).out, help);
    }
    assert_true(count >= 29);
}

TEST(names_from_a_file_stay_text)
{
    model *odd = model_new();
    model_add(odd, "a\033[2J\nb\xc2\x9b\xe2\x80\x8f%s é", PFMT_F32, "2");
    model_save(odd, "m.safetensors");
    assert_exits(0, "pfmt harden m.safetensors --no-kcr -o m.pdm");
    assert_contains(assert_exits(0, "pfmt inspect m.pdm").out,
                    "a\\x1b[2J\\x0ab\\u009b\\u200f%s é\n");
    assert_contains(assert_exits(0, "pfmt inspect m.pdm --json").out,
                    "a\\u001B[2J\\nb\\u009B\\u200F%s \\u00E9");

    const char *odd_path = "\"$(printf 'x\\377\\033')\"";
    assert_contains(assert_exits(2, text_of("pfmt verify %s", odd_path)).err,
                    "x\\xff\\x1b: cannot open");
    assert_contains(assert_exits(2, text_of("pfmt verify %s --json", odd_path)).out,
                    "x\\uFFFD\\u001B");
}

static const char *on_a_terminal(const char *line)
{
    const int terminal = posix_openpt(O_RDWR | O_NOCTTY | O_NONBLOCK);
    assert_true(terminal >= 0 && grantpt(terminal) == 0 && unlockpt(terminal) == 0);
    assert_exits(0, text_of("export TERM=xterm NO_COLOR=; %s >%s 2>&1", line, ptsname(terminal)));
    char *shown = room(8192), *end = shown;
    for (ssize_t count; (count = read(terminal, end, (size_t)(shown + 8191 - end))) > 0;)
        end += count;
    close(terminal);
    return shown;
}

TEST(bars_and_colour_appear_only_on_a_terminal)
{
    make_one_of_each();
    const char *shown = on_a_terminal("pfmt verify good.pdm");
    assert_contains(shown, "\rverifying  [");
    assert_contains(shown, "\r\033[Kgood.pdm: \033[1;32mintact");
    assert_contains(on_a_terminal("NO_COLOR=1 pfmt verify good.pdm"), "good.pdm: intact");
    assert_string_equal(on_a_terminal("pfmt verify good.pdm --quiet"), "");
    assert_null(strpbrk(assert_exits(3, "pfmt verify worn.pdm 2>&1").out, "\r\033"));
}

RUN_CASES(CASE(of_several_files_the_gravest_sets_the_exit_code),
          CASE(loading_a_damaged_file_says_so_and_succeeds), CASE(every_command_answers_in_json),
          CASE(wrong_usage_says_what_is_wrong_and_what_to_do),
          CASE(every_command_has_help_with_examples), CASE(names_from_a_file_stay_text),
          CASE(bars_and_colour_appear_only_on_a_terminal))
