/* The policy that would allow a report's unknown imports. It never suggests a dangerous one. */
#include "core/base/json.h"
#include "core/base/name_set.h"
#include "model/formats/word_list.h"
#include "review/report/forms.h"

#include <stdlib.h>

/* A file chooses its imports' names, so one that ends in ".*" must not become a wildcard. */
static bool is_suggested(const json_t *import)
{
    const char *name = pfmt_document_string(import, "name");
    return strcmp(pfmt_document_string(import, "class"), "unknown") == 0 &&
           !name[strspn(name, PFMT_IDENTIFIER_LETTERS ".")];
}

bool pfmt_document_write_policy(FILE *stream, const json_t *report)
{
    const json_t *file, *import;
    pfmt_name_set names = {0};
    json_t *list = json_array();
    bool is_whole = true;
    PFMT_DOCUMENT_EACH (file, report, "files")
        PFMT_DOCUMENT_EACH (import, file, "imports")
            is_whole &=
                !is_suggested(import) ||
                pfmt_name_set_add(&names, pfmt_document_string(import, "name"), NULL) == PFMT_OK;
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
