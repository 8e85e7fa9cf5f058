#include "review/audit/seals.h"

#include "core/container/disk_shelf.h"
#include "core/container/payload.h"
#include "core/trust/sidecar.h"
#include "model/formats/base/name_pattern.h"
#include "model/formats/base/word_list.h"

#include <stdio.h>

typedef struct {
    pfmt_shelf shelf;
    pfmt_subject seal; /* its `error` is set for each use, since the reader outlives the check */
    char *folder;      /* the start of the seal's name: "", or it ends with a slash */
    char *subject;
} scope_shelf;

/* Leaves `input` closed if the scope has no such file. */
static pfmt_status open_if_there(pfmt_input *input, const pfmt_subject *subject, const char *start,
                                 const char *ending)
{
    char *name;
    *input = (pfmt_input){0};
    if (asprintf(&name, "%s%s", start, ending) < 0)
        return pfmt_fail_memory(subject->error);
    const pfmt_status status = pfmt_subject_open(input, subject, name);
    free(name);
    return status == PFMT_ERR_MALFORMED && subject->error->flaw == PFMT_FLAW_MISSING_FILE ? PFMT_OK
                                                                                          : status;
}

pfmt_status pfmt_subject_load_sidecar(uint8_t **lines, size_t *size, const pfmt_subject *subject)
{
    pfmt_input input;
    *lines = NULL;
    *size = 0;
    PFMT_TRY(open_if_there(&input, subject, subject->name, PFMT_SIDECAR_SUFFIX));
    pfmt_status status = PFMT_OK;
    if (input.size >= PFMT_MAX_ATTESTATIONS_SIZE)
        status = pfmt_fail_too_large(subject->error, PFMT_MAX_ATTESTATIONS_SIZE);
    else if (input.kind)
        status = pfmt_input_load(lines, &input, (pfmt_extent){0, input.size}, subject->error);
    *size = *lines ? input.size : 0;
    pfmt_input_close(&input);
    return status;
}

pfmt_status pfmt_subject_is_seal(bool *is_seal, const pfmt_subject *subject)
{
    *is_seal = pfmt_is_folder_seal_name(subject->name);
    if (*is_seal || !pfmt_is_seal_name(subject->name))
        return PFMT_OK;
    PFMT_TRY(pfmt_starts_like_seal(is_seal, subject->input, subject->error));
    if (*is_seal)
        return PFMT_OK;
    pfmt_input file;
    char *name = strndup(subject->name, strlen(subject->name) - strlen(PFMT_SEAL_SUFFIX));
    const pfmt_status status =
        name ? open_if_there(&file, subject, name, "") : pfmt_fail_memory(subject->error);
    free(name);
    if (pfmt_is_fatal(status))
        return status;
    *is_seal = file.kind || (status != PFMT_OK && status != PFMT_ERR_USAGE);
    pfmt_input_close(&file);
    return PFMT_OK;
}

static pfmt_status open_file(pfmt_input *input, const pfmt_shelf *shelf, const char *name,
                             uint64_t size, pfmt_error *error)
{
    const scope_shelf *self = shelf->context;
    pfmt_error problem;
    pfmt_subject subject = self->seal;
    (void)size;
    subject.error = &problem;
    const pfmt_status status = open_if_there(input, &subject, self->folder, name);
    if (status == PFMT_OK && input->kind)
        pfmt_input_keep(input);
    else if (status != PFMT_OK && !pfmt_is_fatal(status))
        pfmt_error_add_context(&problem, "the file \"%.200s\"", name);
    return pfmt_error_pass_on(error, status, &problem);
}

static pfmt_status list_siblings(pfmt_name_set *names, const pfmt_subject *subject,
                                 const char *folder, pfmt_error *error)
{
    const char *path;
    char name[PFMT_MAX_PATH_SIZE + 1];
    for (size_t index = 0; (path = pfmt_subject_sibling(subject, index)); index++) {
        const char *rest = pfmt_after(path, folder);
        if (!rest)
            continue;
        snprintf(name, sizeof name, "%.*s", (int)strcspn(rest, "/") + 1, rest);
        PFMT_TRY(pfmt_name_set_add(names, name, error));
    }
    pfmt_name_set_sort(names);
    return PFMT_OK;
}

static pfmt_status list_folder(pfmt_name_set *names, const pfmt_shelf *shelf, const char *folder,
                               pfmt_error *error)
{
    const scope_shelf *self = shelf->context;
    const pfmt_audit *audit = self->seal.audit;
    char *path;
    if (asprintf(&path, "%s%s", self->folder, folder) < 0)
        return pfmt_fail_memory(error);
    const pfmt_status status = audit->lister && !self->seal.scope->tree
                                   ? audit->lister(names, audit->opener_context, path, error)
                                   : list_siblings(names, &self->seal, path, error);
    free(path);
    return status;
}

static bool can_list(const pfmt_subject *subject)
{
    const pfmt_audit *audit = subject->audit;
    bool can = subject->scope->tree || audit->lister;
    for (size_t index = 0; index < audit->place_count; index++)
        can |= audit->places[index].is_listed_whole &&
               pfmt_after(subject->name, audit->places[index].prefix);
    return can;
}

static pfmt_status read_seal(const pfmt_input *input, pfmt_extent extent, void *bytes,
                             pfmt_error *error)
{
    const scope_shelf *self = input->context;
    return pfmt_input_read(self->seal.input, extent, bytes, error);
}

static void close_seal(pfmt_input *input)
{
    scope_shelf *self = input->context;
    free(self->subject);
    free(self->folder);
    free(self);
}

static pfmt_status read_attestations(uint8_t **out, size_t *size, const pfmt_input *input,
                                     pfmt_error *error)
{
    const scope_shelf *self = input->context;
    pfmt_error problem;
    pfmt_subject subject = self->seal;
    subject.error = &problem;
    return pfmt_error_pass_on(error, pfmt_subject_load_sidecar(out, size, &subject), &problem);
}

static const pfmt_shelf *shelf_of(const pfmt_input *input)
{
    const scope_shelf *self = input->context;
    return &self->shelf;
}

pfmt_status pfmt_subject_open_seal(pfmt_input *seal, const pfmt_subject *subject)
{
    static const pfmt_input_kind kinds[] = {
        {read_seal, close_seal, .attestations = read_attestations, .shelf = shelf_of},
        {read_seal, close_seal, .is_slow = true, .attestations = read_attestations,
         .shelf = shelf_of}};
    const pfmt_input *file = subject->input;
    const char *name = pfmt_base_name(subject->name);
    const bool is_folder = pfmt_is_folder_seal_name(name);
    if (pfmt_subject_is_on_disk(subject))
        return pfmt_path_open(seal, subject->name, false, subject->error);
    if (is_folder && !can_list(subject))
        return pfmt_fail_hint(subject->error, PFMT_ERR_ABSENT, "audit the folder that holds it",
                              "this is a folder's seal, and that folder was not listed");
    scope_shelf *self = malloc(sizeof *self);
    if (!self)
        return pfmt_fail_memory(subject->error);
    *self = (scope_shelf){{NULL, open_file, list_folder, self},
                          *subject,
                          strndup(subject->name, (size_t)(name - subject->name)),
                          strndup(name, strlen(name) - strlen(PFMT_SEAL_SUFFIX))};
    if (!self->folder || !self->subject) {
        close_seal(&(pfmt_input){.context = self});
        return pfmt_fail_memory(subject->error);
    }
    self->shelf.subject = is_folder ? NULL : self->subject;
    return pfmt_input_create(seal, &kinds[file->kind->is_slow], self, file->size, file->path,
                             subject->error);
}

typedef struct {
    const pfmt_subject *subject;
    pfmt_rule_number rule; /* for the files that are changed or missing */
} fault_report;

static const char *advice_for(const pfmt_subject *subject, pfmt_rule_number rule, bool is_added)
{
    if (subject->depth > 0)
        return "take the sealed files out into a folder, and run `pfmt verify` on that";
    if (subject->audit->opener)
        return "if that is meant, run `pfmt seal` again, and commit the seal with all its files; "
               "if not, undo it";
    return is_added                    ? "move it out of the folder; if it belongs there, run "
                                         "`pfmt seal` again"
           : rule == PFMT_RULE_DAMAGED ? "restore it with `pfmt repair`; if the change is meant, "
                                         "run `pfmt seal` again"
                                       : "get it again, or name another copy with `pfmt repair "
                                         "--from`; if the change is meant, run `pfmt seal` again";
}

static void report_fault(void *context, const char *path, const char *fault)
{
    const fault_report *self = context;
    const bool is_added = strcmp(fault, PFMT_FAULT_ADDED) == 0;
    pfmt_error finding;
    pfmt_error_set(&finding, PFMT_ERR_TAMPERED, advice_for(self->subject, self->rule, is_added),
                   is_added ? "\"%.600s\" was %s after the folder was sealed"
                            : "the sealed file \"%.600s\" is %s",
                   path, fault);
    pfmt_subject_add_error(self->subject, is_added ? PFMT_RULE_TAMPERED : self->rule, &finding);
}

pfmt_status pfmt_examine_sealed_files(const pfmt_subject *subject, pfmt_reader *reader)
{
    const pfmt_status status = pfmt_payload_verify(pfmt_untrusted(reader), subject->error);
    const pfmt_damage damage = pfmt_reader_damage(reader);
    if (status != PFMT_OK && status != PFMT_ERR_UNREPAIRABLE && status != PFMT_ERR_TAMPERED)
        return status;
    fault_report report = {subject,
                           status ? pfmt_rule_number_for(subject->error) : PFMT_RULE_DAMAGED};
    if (damage.file_count == 0)
        PFMT_TRY(pfmt_subject_report_failure(subject, status));
    if (damage.metadata || damage.redundancy_chunks || damage.missing_bytes || damage.extra_bytes ||
        (damage.found && damage.file_count == 0))
        pfmt_subject_add_finding(subject, PFMT_RULE_DAMAGED, PFMT_ANYWHERE,
                                 "the seal itself is damaged");
    return pfmt_seal_visit_faults(reader, report_fault, &report, subject->error);
}
