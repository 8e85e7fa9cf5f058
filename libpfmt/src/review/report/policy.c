/* The policy that would allow a report's unknown imports. It never suggests a dangerous one. */
#include "core/base/json.h"
#include "core/base/name_set.h"
#include "model/formats/base/word_list.h"
#include "review/report/forms.h"

/* A file chooses its imports' names, so one that ends in ".*" must not become a wildcard. */
static bool is_suggested(const pfmt_import *import)
{
    return import->kind == PFMT_IMPORT_UNKNOWN &&
           !import->name[strspn(import->name, PFMT_IDENTIFIER_LETTERS ".")];
}

bool pfmt_form_write_policy(FILE *stream, const pfmt_report *report)
{
    pfmt_name_set names = {0};
    json_t *list = json_array();
    bool is_whole = true;
    PFMT_EACH_ENTRY (file, report)
        for (size_t index = 0; index < file->import_count; index++)
            if (is_suggested(&file->imports[index]))
                is_whole &= pfmt_name_set_add(&names, file->imports[index].name, NULL) == PFMT_OK;
    pfmt_name_set_sort(&names);
    for (size_t index = 0; index < names.count; index++)
        pfmt_json_push(&list, json_string(names.names[index]));
    pfmt_name_set_release(&names);
    json_t *policy =
        json_pack("{s:i, s:[], s:{s:o}}", "version", 1, "signers", "audit", "allow_imports", list);
    char *text = is_whole && policy ? pfmt_json_format(policy, JSON_INDENT(2)) : NULL;
    const bool is_written = text && fprintf(stream, "%s\n", text) > 0;
    free(text);
    json_decref(policy);
    return is_written;
}
