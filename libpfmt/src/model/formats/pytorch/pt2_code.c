#include "model/formats/pytorch/pt2_code.h"

#include "model/formats/base/py_tokens.h"
#include "model/formats/base/word_list.h"
#include "model/formats/pickle/pickle.h"
#include "model/formats/pytorch/torch_code.h"
#include "model/formats/syntax/config.h"
#include "text/utf8.h"

/* What a size or a guard may call. */
#define ARITHMETIC                                                                               \
    "Symbol Integer Float Rational Add Mul Pow Mod Max Min Abs And Or Not Eq Ne Lt Le Gt Ge "    \
    "Equality Unequality *Than "                                                                 \
    "Piecewise ExprCondPair Where Identity FloorDiv CleanDiv CeilDiv PythonMod ModularIndexing " \
    "*TrueDiv *ToInt ToFloat "                                                                   \
    "TruncToFloat FloatPow PowByNatural RoundDecimal LShift RShift "                             \
    "IsNonOverlappingAndDenseIndicator OpaqueUnaryFn_* "                                         \
    "BitwiseFn_* floor ceiling ceil trunc round sqrt abs max min int float bool len isnan size " \
    "stride storage_offset dim "                                                                 \
    "sym_* _sym_* and or not if else in "
#define FORBIDDEN_WORDS \
    "*__* exec eval compile open breakpoint getattr globals vars import lambda for "
#define OPERATORS "( ) , . + - * / % < > = ! & | ^ ~ "

/* What can end a quoted text, in the source that PyTorch generates. */
#define QUOTE_BREAKERS "\"'\\\n\r"

#define PLAIN_TARGETS                                                                       \
    "_operator.getitem _operator.add _operator.sub _operator.mul _operator.truediv "        \
    "_operator.floordiv _operator.mod "                                                     \
    "_operator.pow _operator.neg _operator.pos _operator.abs _operator.eq _operator.ne "    \
    "_operator.l[te] _operator.g[te] "                                                      \
    "_operator.and_ _operator.or_ _operator.xor _operator.[lr]shift math.trunc math.floor " \
    "math.ceil "

static void report_code(const pfmt_auditor *auditor, const char *what, const char *text)
{
    pfmt_auditor_add_finding(auditor, PFMT_RULE_DANGEROUS_OPERATOR, PFMT_ANYWHERE,
                             "loading it would run %s as Python: %.200s", what, text);
}

/* Whether the text has only the letters of names, in any script, and those of `others`. */
static bool is_spelt_with(pfmt_bytes text, const char *others)
{
    for (size_t at = 0; at < text.size; at++)
        if (text.data[at] < 0x80 && !strchr(PFMT_IDENTIFIER_LETTERS, text.data[at]) &&
            !strchr(others, text.data[at]))
            return false;
    return true;
}

/*
 * `last` holds the newest token first. A guard reads attributes and items of the inputs, and a size
 * has neither.
 */
static bool may_follow(const pfmt_py_token last[static 3], bool is_guard)
{
    /* Outside of a comparison, "=" could rebind a function, or pass one to be called. */
    if (pfmt_py_token_is(last[1], "= ") && !pfmt_py_token_is(last[2], "< > = ! "))
        return pfmt_py_token_is(last[0], "= True False [0-9]* ");
    if (last[0].kind ==
        PFMT_TOKEN_STRING) /* SymPy evaluates strings too, so none may hold a call */
        return last[0].text.data[-1] == '\'' && is_spelt_with(last[0].text, " .:/+-");
    if (last[0].kind == PFMT_TOKEN_WORD)
        return !pfmt_py_token_is(last[0], FORBIDDEN_WORDS) &&
               (is_guard || !pfmt_py_token_is(last[1], ". ") ||
                pfmt_py_token_is(last[0], "[0-9]* "));
    if (pfmt_py_token_is(last[0], "( "))
        return last[1].kind == PFMT_TOKEN_WORD ? pfmt_py_token_is(last[1], ARITHMETIC)
                                               : !pfmt_py_token_is(last[1], ") ] ");
    return pfmt_py_token_is(last[0], OPERATORS) || (is_guard && pfmt_py_token_is(last[0], "[ ] "));
}

static void check_expression(const pfmt_auditor *auditor, const char *text, bool is_guard)
{
    pfmt_cursor code = {pfmt_bytes_of(text)};
    pfmt_py_token last[3] = {0};
    bool is_arithmetic = !strpbrk(text, "\n\r") && !strstr(text, "'''");
    while (is_arithmetic && (last[0] = pfmt_py_token_take(&code)).kind != PFMT_TOKEN_END) {
        is_arithmetic = may_follow(last, is_guard);
        last[2] = last[1];
        last[1] = last[0];
    }
    if (!is_arithmetic)
        report_code(auditor, "an expression that is no arithmetic", text);
}

static void check_target(const pfmt_auditor *auditor, const char *target)
{
    pfmt_cursor path = {pfmt_bytes_of(target)};
    const bool is_plain =
        !target[strspn(target, PFMT_IDENTIFIER_LETTERS ".")] && !strstr(target, "__.__");
    if (is_plain && pfmt_word_list_has("torch.ops.*.* ", target) &&
        !pfmt_word_list_has("torch.ops.*.*.*.* torch.ops.__* ", target)) {
        pfmt_cursor_take(&path, strlen("torch.ops."));
        const pfmt_bytes space = pfmt_cursor_until(&path, '.');
        pfmt_torch_check_operator(auditor, space, pfmt_py_token_take(&path).text);
    } else if (!pfmt_word_list_has(PLAIN_TARGETS, target) &&
               !(is_plain && pfmt_word_list_has("torch.sym_* torch._sym_* ", target) &&
                 !strchr(target + strlen("torch."), '.'))) {
        auditor->check_import(auditor, target, PFMT_IMPORTED_TO_CALL);
    }
}

static void check_name(const pfmt_auditor *auditor, const char *name)
{
    if (name && !is_spelt_with(pfmt_bytes_of(name), ".-"))
        report_code(auditor, "a name", name);
}

static const json_t *second_child(const json_t *tree)
{
    return json_array_get(json_object_get(tree, "children_spec"), 1);
}

/* The inputs are a pair, whose second part has the names of the keyword arguments as its context.
 */
static pfmt_status check_keywords(const pfmt_auditor *auditor, const char *in_spec)
{
    json_t *spec, *names = NULL;
    PFMT_TRY(pfmt_config_parse_text(&spec, pfmt_bytes_of(in_spec), auditor->error));
    json_t *context = json_object_get(second_child(json_array_get(spec, 1)), "context");
    pfmt_status status = PFMT_OK;
    if (json_is_string(context))
        status = pfmt_config_parse_text(&names, pfmt_bytes_of(json_string_value(context)),
                                        auditor->error);
    /* A dictionary's context is a list. The keys of an object would serve as names too. */
    if (json_is_object(names) || json_is_object(context))
        report_code(auditor, "the names of its arguments", in_spec);
    const json_t *list = names ? names : context;
    for (size_t index = 0; index < json_array_size(list); index++)
        check_name(auditor, json_string_value(json_array_get(list, index)));
    json_decref(names);
    json_decref(spec);
    return status;
}

/* `key` holds the text, and `outer` holds the object that has `key`. */
static pfmt_status check_string(const pfmt_auditor *auditor, const char *outer, const char *key,
                                const char *text)
{
    const bool is_input = strcmp(key, "as_string") == 0 && strcmp(outer, "inputs") == 0;
    if (pfmt_word_list_has("target as_operator ", key))
        check_target(auditor, text);
    else if (pfmt_word_list_has("expr_str guards_code ", key))
        check_expression(auditor, text, strcmp(key, "guards_code") == 0);
    else if (pfmt_word_list_has("name as_name forward_arg_names ", key))
        check_name(auditor, text);
    else if ((is_input || pfmt_word_list_has("*_name fqn ", key)) && strpbrk(text, QUOTE_BREAKERS))
        report_code(auditor, is_input ? "an input" : "a name", text);
    else if (pfmt_word_list_has("in_spec out_spec ", key) &&
             (strstr(text, "default_factory_module") || strstr(text, "__enum__") ||
              strstr(text, "u005") || strstr(text, "u006") || strstr(text, "u007")))
        pfmt_auditor_add_finding(auditor, PFMT_RULE_CUSTOM_OPERATOR, PFMT_ANYWHERE,
                                 "its inputs or outputs name a module to import: %.200s", text);
    return strcmp(key, "in_spec") == 0 ? check_keywords(auditor, text) : PFMT_OK;
}

/* The recursion is safe because the parser limits the nesting depth. */
static pfmt_status check_value(const pfmt_auditor *auditor, const char *outer, const char *key,
                               json_t *value)
{
    const char *inner;
    json_t *member;
    if (json_is_string(value))
        return check_string(auditor, outer, key, json_string_value(value));
    for (size_t index = 0; index < json_array_size(value); index++)
        PFMT_TRY(check_value(auditor, outer, key, json_array_get(value, index)));
    json_object_foreach (value, inner, member)
        PFMT_TRY(check_value(auditor, key, inner, member));
    return PFMT_OK;
}

pfmt_status pfmt_pt2_check_document(const pfmt_auditor *auditor, json_t *document)
{
    return check_value(auditor, "", "", document);
}

/* A guard's message has the keys of the sample inputs between double quotes. */
static pfmt_status check_keys(const pfmt_auditor *auditor, pfmt_cursor pickle)
{
    pfmt_pickles values = {0};
    pfmt_pickle_machine machine = {&values, auditor->error};
    for (const pfmt_py *root = NULL; !root && machine.status == PFMT_OK;) {
        const size_t size_before = pickle.rest.size;
        root = pfmt_pickle_step(&machine, &pickle);
        const pfmt_py *top =
            machine.stack.count ? machine.stack.items[machine.stack.count - 1] : NULL;
        /* A string that is longer than the opcode came from the memo, and was seen before. */
        if (pfmt_py_is(top, PFMT_PY_STRING) && top->text.size > 0 &&
            top->text.size < size_before - pickle.rest.size &&
            memchr(top->text.data, '"', top->text.size) && pfmt_is_text(top->text))
            pfmt_auditor_add_finding(auditor, PFMT_RULE_DANGEROUS_OPERATOR, PFMT_ANYWHERE,
                                     "calling it would run a sample input as Python: %.*s",
                                     (int)pfmt_min(top->text.size, 200), top->text.data);
    }
    pfmt_arena_release(&values.arena);
    return machine.status;
}

static pfmt_status check_pickle(const pfmt_auditor *auditor, const pfmt_member *pickle)
{
    uint8_t *bytes;
    if (pickle->size > PFMT_MAX_PICKLE_SIZE)
        return pfmt_fail(auditor->error, PFMT_ERR_LIMIT, "its pickle is larger than 256 MiB");
    PFMT_TRY(pfmt_input_load(&bytes, pickle->place.input,
                             (pfmt_extent){pickle->place.offset, pickle->size}, auditor->error));
    const pfmt_status status = check_keys(auditor, (pfmt_cursor){{bytes, pickle->size}});
    free(bytes);
    return status;
}

pfmt_status pfmt_pt2_check_sample_inputs(const pfmt_auditor *auditor, const pfmt_member *member,
                                         pfmt_spill *spill)
{
    const pfmt_input input = pfmt_input_window(
        member->place.input, (pfmt_extent){member->place.offset, member->size}, member->name);
    pfmt_archive zip;
    pfmt_status status = pfmt_archive_read(&zip, &input, PFMT_ARCHIVE_UNCHECKED, spill,
                                           auditor->job, auditor->error);
    const pfmt_member *pickle = status == PFMT_OK ? pfmt_archive_find(&zip, "*/data.pkl") : NULL;
    if (status == PFMT_OK)
        status = pickle ? check_pickle(auditor, pickle)
                        : pfmt_fail(auditor->error, PFMT_ERR_MALFORMED,
                                    "it is not as torch.export writes it");
    pfmt_archive_release(&zip);
    return pfmt_error_about(auditor->error, status, "member", member->name);
}
