/* skops keeps a Python object as a zip: a tree of typed nodes in JSON, and the arrays that they
 * name. */
#include "model/formats/name_pattern.h"
#include "model/formats/numpy.h"
#include "model/formats/records.h"
#include "model/formats/table.h"

#include <stdio.h>

#define SCHEMA "schema.json"
#define MAX_SEARCHED_SIZE (16 * PFMT_MIB)

typedef struct {
    const pfmt_auditor *auditor;
    pfmt_checkpoint *checkpoint;
    pfmt_records members;
    size_t unseen_count;
} tree_walk;

static const char *string_in(const json_t *object, const char *key)
{
    return json_string_value(json_object_get(object, key));
}

static void check_name(const tree_walk *self, const char *module, const char *class,
                       const char *method)
{
    char path[1024];
    if (!module || !class)
        return;
    snprintf(path, sizeof path, "%s.%s%s%s", module, class, method ? "." : "",
             method ? method : "");
    self->auditor->check_import(self->auditor, path);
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

/* `name` is the attribute that holds the value. The recursion is safe because jansson limits the
 * nesting depth. */
static pfmt_status walk(tree_walk *self, const char *name, json_t *value)
{
    const json_t *content = json_object_get(value, "content");
    const char *key, *loader = string_in(value, "__loader__");
    json_t *member;
    if (loader) {
        check_name(self, string_in(value, "__module__"), string_in(value, "__class__"),
                   strcmp(loader, "MethodNode") == 0 ? string_in(content, "func") : NULL);
        check_name(self, string_in(content, "module_path"), string_in(content, "function"), NULL);
        if (string_in(value, "file"))
            PFMT_TRY(check_file(self, name, string_in(value, "file")));
    }
    for (size_t index = 0; index < json_array_size(value); index++)
        PFMT_TRY(walk(self, name, json_array_get(value, index)));
    json_object_foreach (value, key, member)
        PFMT_TRY(walk(self, loader ? name : key, member));
    return PFMT_OK;
}

static pfmt_status audit(const pfmt_auditor *auditor, pfmt_checkpoint *checkpoint)
{
    const pfmt_archive *zip = auditor->members;
    tree_walk self = {auditor, checkpoint};
    json_t *schema;
    PFMT_TRY(pfmt_auditor_parse_member(&schema, auditor, pfmt_archive_find(zip, SCHEMA)));
    pfmt_status status = pfmt_records_of_zip(&self.members, zip, auditor->error);
    if (status == PFMT_OK)
        status = walk(&self, "", schema);
    pfmt_auditor_note_unseen(auditor, self.unseen_count, "they are not named like weights");
    pfmt_records_release(&self.members);
    json_decref(schema);
    return status;
}

/* Other zips have a schema.json too. One that cannot be searched, or that uses escapes, may be
 * skops'. */
static bool has_members(const pfmt_archive *zip)
{
    const pfmt_member *schema = pfmt_archive_find(zip, SCHEMA);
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

static const pfmt_name_pattern names[] = {{"*.skops", PFMT_NAME_MODEL}, {0}};

const pfmt_format pfmt_format_skops = {
    .name = "skops",
    .content = PFMT_HOLDS_TENSORS,
    .names = names,
    .has_members = has_members,
    .member_role = member_role,
    .audit = audit,
};
