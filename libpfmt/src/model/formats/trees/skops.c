/*
 * skops keeps a Python object as a zip: a tree of typed nodes in JSON, and the arrays that they
 * name.
 *
 * Where a file can name code, another file or a pickle, in skops.io.load (skops 0.16), once its
 * user trusts the file's types:
 * - each node's "__module__" and "__class__", a method's "func", and the "module_path" and
 *   "function" of older files: judged as imports. Only an ObjectNode's class is restored without
 *   being called;
 * - a function of the module operator, whichever module its node names: judged as that;
 * - a dictionary's "key_types", which are called with its keys: each must be a type;
 * - a node's "__id__", which puts an earlier node in its place: both must have the same role;
 * - a node's "file": it must be a member, and is loaded without pickles;
 * - a random generator's kind: not read, because skops calls only NumPy's bit generators.
 */
#include "model/formats/archive/records.h"
#include "model/formats/arrays/numpy.h"
#include "model/formats/base/name_pattern.h"
#include "model/formats/base/word_list.h"
#include "model/formats/table.h"

#include <stdio.h>

#define SCHEMA "schema.json"
#define MAX_SEARCHED_SIZE (16 * PFMT_MIB)

/* The attributes in which scikit-learn's searches keep their scorers. */
#define SCORER_ATTRIBUTES "scoring scorer_ _scorer _scorers _curve_scorer "

/* What a node is for. A type stands anywhere, and the others only in their own places. */
typedef enum {
    ROLE_ANY,
    ROLE_TYPE,
    ROLE_KEY_TYPES,
    ROLE_SCORER, /* a scorer, or a dictionary of scorers, that nothing calls while loading */
} node_role;

typedef struct {
    const pfmt_auditor *auditor;
    pfmt_checkpoint *checkpoint;
    pfmt_records members;
    pfmt_name_map roles; /* by the nodes' ids */
    bool has_torch;      /* PyTorch's modules call the values of their dictionaries */
    size_t unseen_count;
} tree_walk;

/* Where a value stands: the attribute or key that holds it, and the role of a node there. */
typedef struct {
    const char *name;
    node_role role;
} tree_place;

static const char *string_in(const json_t *object, const char *key)
{
    const char *text = json_string_value(json_object_get(object, key));
    return text ? text : "";
}

static bool is_node(const json_t *value, const char *loaders)
{
    return pfmt_word_list_has(loaders, string_in(value, "__loader__"));
}

static bool is_scorer(const json_t *node)
{
    return is_node(node, "ObjectNode ") &&
           strcmp(string_in(node, "__module__"), "sklearn.metrics._scorer") == 0;
}

static void check_names(const tree_walk *self, const json_t *node, node_role role)
{
    const pfmt_auditor *auditor = self->auditor;
    const json_t *content = json_object_get(node, "content");
    const char *module =
        is_node(node, "OperatorFuncNode ") ? "operator" : string_in(node, "__module__");
    const char *method = is_node(node, "MethodNode ") ? string_in(content, "func") : "";
    char path[1024];
    snprintf(path, sizeof path, "%s.%s%s%s", module, string_in(node, "__class__"),
             *method ? "." : "", method);
    if (is_node(node, "ObjectNode "))
        auditor->check_import(auditor, path,
                              role != ROLE_SCORER || self->has_torch ? PFMT_IMPORTED_LOOSE
                                                                     : PFMT_IMPORTED_TO_RESTORE);
    else if (*module)
        auditor->check_import(auditor, path, PFMT_IMPORTED_TO_CALL);
    snprintf(path, sizeof path, "%s.%s", string_in(content, "module_path"),
             string_in(content, "function"));
    if (*string_in(content, "module_path"))
        auditor->check_import(auditor, path, PFMT_IMPORTED_TO_CALL);
}

static pfmt_status fail_unlike_skops(const tree_walk *self, const char *flaw)
{
    return pfmt_fail_hint(self->auditor->error, PFMT_ERR_MALFORMED,
                          "do not load it; ask its publisher to save it again with skops",
                          "%s, which skops does not write", flaw);
}

static pfmt_status check_id(tree_walk *self, const json_t *id, node_role role)
{
    char key[32];
    if (!id)
        return PFMT_OK;
    if (!json_is_integer(id))
        return fail_unlike_skops(self, "a node has an id that is no integer");
    snprintf(key, sizeof key, "%" JSON_INTEGER_FORMAT, json_integer_value(id));
    const size_t known = pfmt_name_map_get(&self->roles, key);
    return known == PFMT_NONE || known == role
               ? pfmt_name_map_set(&self->roles, key, role, self->auditor->error)
               : fail_unlike_skops(self, "a node has the id of another kind of node");
}

static bool is_list_of_types(const json_t *node)
{
    const json_t *types = json_object_get(node, "content");
    bool is_valid = is_node(node, "ListNode ") && json_is_array(types) &&
                    strcmp(string_in(node, "__class__"), "list") == 0;
    for (size_t index = 0; index < json_array_size(types); index++)
        is_valid &= is_node(json_array_get(types, index), "TypeNode ");
    return is_valid;
}

static pfmt_status check_file(tree_walk *self, const char *name, const char *file)
{
    pfmt_record *record = pfmt_records_find(&self->members, "", pfmt_bytes_of(file));
    if (!record)
        return pfmt_fail(self->auditor->error, PFMT_ERR_MALFORMED,
                         "the member \"%.200s\" is missing", file);
    if (record->used++ > 0)
        return PFMT_OK;
    const pfmt_status status = pfmt_is_weight_name(name) && pfmt_ends_with(file, ".npy")
                                   ? pfmt_npy_add(self->checkpoint, name, record->place,
                                                  record->size, self->auditor->error)
                                   : PFMT_ERR_UNSUPPORTED;
    self->unseen_count += status == PFMT_ERR_UNSUPPORTED;
    return status == PFMT_ERR_UNSUPPORTED ? PFMT_OK : status;
}

static pfmt_status walk(tree_walk *self, tree_place place, json_t *value);

static pfmt_status walk_dictionary(tree_walk *self, json_t *items, bool is_state, node_role role)
{
    const char *key;
    json_t *item;
    json_object_foreach (items, key, item) {
        const bool holds_scorers =
            role == ROLE_SCORER || (is_state && pfmt_word_list_has(SCORER_ATTRIBUTES, key));
        PFMT_TRY(walk(self, (tree_place){key, holds_scorers ? ROLE_SCORER : ROLE_ANY}, item));
    }
    return PFMT_OK;
}

/* `is_state` says that the node holds the attributes of an object. */
static pfmt_status walk_node(tree_walk *self, tree_place place, json_t *node, bool is_state)
{
    const bool is_dictionary = is_node(node, "DictNode ");
    const char *key;
    json_t *member;
    if (place.role == ROLE_KEY_TYPES && !is_list_of_types(node))
        return fail_unlike_skops(self,
                                 "a dictionary makes its keys with something that is no type");
    if (is_node(node, "TypeNode "))
        place.role = ROLE_TYPE;
    else if (place.role == ROLE_SCORER && !is_dictionary && !is_scorer(node))
        place.role = ROLE_ANY;
    PFMT_TRY(check_id(self, json_object_get(node, "__id__"), place.role));
    check_names(self, node, place.role);
    if (*string_in(node, "file"))
        PFMT_TRY(check_file(self, place.name, string_in(node, "file")));
    json_object_foreach (node, key, member) {
        const bool is_content = strcmp(key, "content") == 0;
        const tree_place inner = {place.name,
                                  strcmp(key, "key_types") == 0 ? ROLE_KEY_TYPES : ROLE_ANY};
        if (is_content && is_dictionary && json_is_object(member))
            PFMT_TRY(walk_dictionary(self, member, is_state, place.role));
        else if (is_content && is_node(node, "ObjectNode ") && is_node(member, "DictNode "))
            PFMT_TRY(walk_node(self, inner, member, true));
        else
            PFMT_TRY(walk(self, inner, member));
    }
    return PFMT_OK;
}

/* The recursion is safe because the parser limits the nesting depth. */
static pfmt_status walk(tree_walk *self, tree_place place, json_t *value)
{
    const char *key;
    json_t *member;
    if (*string_in(value, "__loader__") || place.role == ROLE_KEY_TYPES)
        return walk_node(self, place, value, false);
    for (size_t index = 0; index < json_array_size(value); index++)
        PFMT_TRY(walk(self, (tree_place){place.name}, json_array_get(value, index)));
    json_object_foreach (value, key, member)
        PFMT_TRY(walk(self, (tree_place){key}, member));
    return PFMT_OK;
}

static bool has_torch(json_t *value)
{
    const char *key;
    json_t *member;
    bool found = pfmt_word_list_has("torch* ", string_in(value, "__module__"));
    for (size_t index = 0; !found && index < json_array_size(value); index++)
        found = has_torch(json_array_get(value, index));
    json_object_foreach (value, key, member)
        found = found || has_torch(member);
    return found;
}

/* Python's zipfile minds the case of a name, and pfmt_archive_find does not. */
static const pfmt_member *find_schema(const pfmt_archive *zip)
{
    for (size_t index = 0; zip->is_zip && index < zip->count; index++)
        if (zip->members[index].kind == PFMT_MEMBER_FILE &&
            strcmp(zip->members[index].name, SCHEMA) == 0)
            return &zip->members[index];
    return NULL;
}

static pfmt_status audit(const pfmt_auditor *auditor, pfmt_checkpoint *checkpoint)
{
    const pfmt_archive *zip = auditor->members;
    tree_walk self = {auditor, checkpoint};
    json_t *schema;
    PFMT_TRY(pfmt_auditor_parse_member(&schema, auditor, find_schema(zip)));
    self.has_torch = has_torch(schema);
    pfmt_status status = pfmt_records_of_zip(&self.members, zip, auditor->error);
    if (status == PFMT_OK)
        status = walk(&self, (tree_place){"", is_scorer(schema) ? ROLE_SCORER : ROLE_ANY}, schema);
    pfmt_auditor_note_unseen(auditor, self.unseen_count, "they are not named like weights");
    pfmt_name_map_release(&self.roles);
    pfmt_records_release(&self.members);
    json_decref(schema);
    return status;
}

/* Other zips have a schema.json too. One that cannot be searched, or that uses escapes, may be
 * skops'. */
static bool has_members(const pfmt_archive *zip)
{
    const pfmt_member *schema = find_schema(zip);
    uint8_t *text;
    if (!schema || !schema->place.input)
        return false;
    if (schema->size > MAX_SEARCHED_SIZE ||
        pfmt_input_load(&text, schema->place.input,
                        (pfmt_extent){schema->place.offset, schema->size}, NULL) != PFMT_OK)
        return true;
    const bool may_have_nodes = memmem(text, schema->size, "__loader__", strlen("__loader__")) ||
                                memmem(text, schema->size, "\\u00", strlen("\\u00")) ||
                                memchr(text, 0, schema->size);
    free(text);
    return may_have_nodes;
}

/* skops names its arrays by number, and loads none of them as a pickle. */
static pfmt_member_role member_role(const pfmt_archive *zip, size_t index)
{
    const char *name = zip->members[index].name;
    const size_t stem = strspn(name, "0123456789abcdef-");
    const bool is_own =
        stem >= 8 && PFMT_NAME_IS(name + stem, ".npy", ".npz", ".bin") && !strchr(name, '/');
    return is_own ? PFMT_MEMBER_AS_DATA : PFMT_MEMBER_AS_FILE;
}

const pfmt_format pfmt_format_skops = {
    .name = "skops",
    .content = PFMT_HOLDS_TENSORS,
    .names = PFMT_NAMES({"*.skops", PFMT_NAME_MODEL}),
    .has_members = has_members,
    .member_role = member_role,
    .audit = audit,
};
