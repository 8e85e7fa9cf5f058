/* The zip of torch.export: graphs as JSON, raw weights, and some pickles. */
#include "model/formats/py_tokens.h"
#include "model/formats/records.h"
#include "model/formats/table.h"
#include "model/formats/torch_code.h"
#include "model/formats/word_list.h"

#include <fnmatch.h>
#include <stdio.h>

#define FIRST_GRAPH "serialized_exported_program.json" /* before PyTorch 2.8 */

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
#define BUILTINS \
    "*__* exec eval compile open input breakpoint getattr globals vars import lambda \\ "

#define PLAIN_TARGETS                                                                       \
    "_operator.getitem _operator.add _operator.sub _operator.mul _operator.truediv "        \
    "_operator.floordiv _operator.mod "                                                     \
    "_operator.pow _operator.neg _operator.pos _operator.abs _operator.eq _operator.ne "    \
    "_operator.l[te] _operator.g[te] "                                                      \
    "_operator.and_ _operator.or_ _operator.xor _operator.[lr]shift math.trunc math.floor " \
    "math.ceil "

static bool has_name(const pfmt_member *member, const char *pattern)
{
    return member->kind == PFMT_MEMBER_FILE && fnmatch(pattern, member->name, FNM_CASEFOLD) == 0;
}

static bool has_members(const pfmt_archive *zip)
{
    return pfmt_archive_find(zip, "*/archive_format") || pfmt_archive_find(zip, FIRST_GRAPH);
}

static bool is_compiled(const pfmt_member *member)
{
    return has_name(member, "*/data/aotinductor/*") || has_name(member, "*.so");
}

static bool starts_as_zip(pfmt_place place, uint64_t size)
{
    uint8_t start[4];
    return size >= sizeof start &&
           pfmt_place_read(place, (pfmt_extent){0, sizeof start}, start, NULL) == PFMT_OK &&
           pfmt_is_zip((pfmt_bytes){start, sizeof start});
}

/* A weight is raw bytes, or a zip from torch.save if its tensor is of a subclass. */
static pfmt_member_role member_role(const pfmt_archive *zip, size_t index)
{
    const pfmt_member *member = &zip->members[index];
    if (member->kind != PFMT_MEMBER_FILE || starts_as_zip(member->place, member->size))
        return PFMT_MEMBER_AS_FILE;
    if (has_name(member, "*/opaque_obj_*"))
        return PFMT_MEMBER_AS_PICKLE;
    return is_compiled(member) || has_name(member, "*.json") ||
                   ((has_name(member, "*/data/weights/*") ||
                     has_name(member, "*/data/constants/*")) &&
                    !has_name(member, "*.pt"))
               ? PFMT_MEMBER_AS_DATA
               : PFMT_MEMBER_AS_FILE;
}

static void report_code(const pfmt_auditor *auditor, const char *what, const char *text)
{
    pfmt_auditor_add_finding(auditor, PFMT_RULE_DANGEROUS_OPERATOR, PFMT_ANYWHERE,
                             "loading it would run %s as Python: %.200s", what, text);
}

/* PyTorch evaluates sizes and guards, and pastes them between quotes, so their strings count as
 * code. */
static void check_expression(const pfmt_auditor *auditor, const char *text)
{
    pfmt_cursor code = {pfmt_bytes_of(text)};
    for (pfmt_py_token before = {0}, token;
         (token = pfmt_py_token_take_unquoted(&code)).kind != PFMT_TOKEN_END; before = token) {
        const bool is_call = pfmt_py_token_is(token, "( ") &&
                             (before.kind == PFMT_TOKEN_WORD || pfmt_py_token_is(before, ") ] # "));
        if (pfmt_py_token_is(token, BUILTINS "# ") ||
            (is_call && !pfmt_py_token_is(before, ARITHMETIC))) {
            report_code(auditor, "an expression that is no arithmetic", text);
            return;
        }
    }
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
        auditor->check_import(auditor, target);
    }
}

static void check_string(const pfmt_auditor *auditor, const char *key, const char *text)
{
    if (pfmt_word_list_has("target as_operator ", key))
        check_target(auditor, text);
    else if (pfmt_word_list_has("expr_str guards_code ", key))
        check_expression(auditor, text);
    else if (pfmt_word_list_has(
                 "name as_name forward_arg_names parameter_name buffer_name *constant_name ",
                 key) &&
             strpbrk(text, "(\"'\n\\"))
        report_code(auditor, "a name", text);
    else if (pfmt_word_list_has("in_spec out_spec ", key) &&
             (strstr(text, "default_factory_module") || strstr(text, "__enum__") ||
              strstr(text, "u005") || strstr(text, "u006") || strstr(text, "u007")))
        pfmt_auditor_add_finding(auditor, PFMT_RULE_CUSTOM_OPERATOR, PFMT_ANYWHERE,
                                 "its inputs or outputs name a module to import: %.200s", text);
}

/* The recursion is safe because jansson limits the nesting depth. */
static void check_graph(const pfmt_auditor *auditor, const char *key, json_t *value)
{
    const char *inner;
    json_t *member;
    if (json_is_string(value))
        check_string(auditor, key, json_string_value(value));
    for (size_t index = 0; index < json_array_size(value); index++)
        check_graph(auditor, key, json_array_get(value, index));
    json_object_foreach (value, inner, member)
        check_graph(auditor, inner, member);
}

/* A record is a whole storage, which several tensors can share. It is checked once, as one tensor.
 */
static pfmt_status add_weight(const pfmt_auditor *auditor, pfmt_checkpoint *checkpoint,
                              const char *name, const json_t *entry, pfmt_record *record)
{
    const json_t *meta = json_object_get(entry, "tensor_meta"),
                 *sizes = json_object_get(meta, "sizes");
    const json_int_t type = json_integer_value(json_object_get(meta, "dtype"));
    pfmt_tensor tensor = {name, type == 6    ? PFMT_F16
                                : type == 7  ? PFMT_F32
                                : type == 8  ? PFMT_F64
                                : type == 13 ? PFMT_BF16
                                             : PFMT_U8};
    if (!record)
        return pfmt_fail(auditor->error, PFMT_ERR_MALFORMED, "the data of \"%.200s\" is missing",
                         name);
    if (json_is_true(json_object_get(entry, "use_pickle")))
        return starts_as_zip(record->place, record->size) ||
                       pfmt_word_list_has("opaque_obj_* ",
                                          json_string_value(json_object_get(entry, "path_name")))
                   ? PFMT_OK
                   : pfmt_fail(auditor->error, PFMT_ERR_MALFORMED,
                               "\"%.200s\" is pickled in a form that torch.export does not write",
                               name);
    if (record->used++ > 0)
        return PFMT_OK;
    for (size_t axis = 0; axis < json_array_size(sizes); axis++)
        pfmt_tensor_add_axis(&tensor, (uint64_t)json_integer_value(
                                          json_object_get(json_array_get(sizes, axis), "as_int")));
    if (pfmt_tensor_measure(&tensor, NULL) != PFMT_OK || tensor.size != record->size)
        tensor = (pfmt_tensor){
            name, tensor.dtype, 1, {record->size / (pfmt_dtype_bits(tensor.dtype) / 8)}};
    return pfmt_auditor_add_tensor(auditor, checkpoint, tensor, record->place, record->size);
}

static pfmt_status add_weights(const pfmt_auditor *auditor, pfmt_checkpoint *checkpoint,
                               const pfmt_records *records, const char *path, const json_t *config)
{
    char folder[PFMT_MAX_PATH_SIZE + 1];
    const char *name;
    json_t *entry;
    snprintf(folder, sizeof folder, "%.*s", (int)((const char *)pfmt_path_name(path).data - path),
             path);
    json_object_foreach (json_object_get(config, "config"), name, entry) {
        const char *file = json_string_value(json_object_get(entry, "path_name"));
        PFMT_TRY(add_weight(auditor, checkpoint, name, entry,
                            file ? pfmt_records_find(records, folder, pfmt_bytes_of(file)) : NULL));
    }
    return PFMT_OK;
}

static pfmt_status check_member(const pfmt_auditor *auditor, pfmt_checkpoint *checkpoint,
                                const pfmt_records *records, const pfmt_member *member)
{
    const bool is_graph = has_name(member, "*/models/*") || has_name(member, FIRST_GRAPH);
    json_t *document;
    if (has_name(member, "*.so"))
        pfmt_auditor_add_finding(auditor, PFMT_RULE_CUSTOM_OPERATOR, PFMT_ANYWHERE,
                                 "loading it would run the compiled library \"%.200s\"",
                                 member->name);
    if (!is_graph && (is_compiled(member) || !has_name(member, "*/data/*_config.json")))
        return PFMT_OK;
    PFMT_TRY(pfmt_auditor_parse_member(&document, auditor, member));
    check_graph(auditor, "", document);
    const pfmt_status status =
        is_graph ? PFMT_OK : add_weights(auditor, checkpoint, records, member->name, document);
    json_decref(document);
    return status;
}

static pfmt_status audit(const pfmt_auditor *auditor, pfmt_checkpoint *checkpoint)
{
    const pfmt_member *first = auditor->members->members, *end = first + auditor->members->count;
    pfmt_records records = {0};
    pfmt_status status = pfmt_records_of_zip(&records, auditor->members, auditor->error);
    for (const pfmt_member *member = first; status == PFMT_OK && member < end; member++)
        status = check_member(auditor, checkpoint, &records, member);
    pfmt_records_release(&records);
    return status;
}

static const pfmt_name_pattern names[] = {{"*.pt2", PFMT_NAME_MODEL}, {0}};

const pfmt_format pfmt_format_pt2 = {
    .name = "pt2",
    .content = PFMT_HOLDS_TENSORS,
    .names = names,
    .has_members = has_members,
    .member_role = member_role,
    .audit = audit,
};
