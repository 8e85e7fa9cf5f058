#include "publish/gate/gate.h"

#include "model/formats/file_names.h"
#include "publish/gate/stillness.h"
#include "publish/gate/watch.h"
#include "review/audit/audit.h"
#include "review/audit/bit_histogram.h"
#include "review/audit/digests.h"
#include "review/audit/inner_pickles.h"
#include "review/audit/secret_patterns.h"
#include "review/audit/weights.h"

#include <stdio.h>

typedef struct {
    pfmt_tree_entry entry;
    pfmt_file_use use;
    pfmt_watch watch;
    _Atomic bool was_seen;
    pfmt_recorded_digest recorded; /* forgotten once the file is seen to match it */
    pfmt_input lasting; /* opens the file for each read, so that any number of files can wait */
} gate_file;

struct pfmt_gate {
    const char *source;
    pfmt_job *job;
    pfmt_exclusions exclusions;
    const pfmt_tree *tree;
    pfmt_arena arena;
    gate_file **files;
    size_t file_count;
    pfmt_name_map indices;
    pfmt_audit *audit;
    pfmt_verdicts verdicts;
};

/* A file that the audit has open. Its kind tells which tensors lie in the source as they are. */
typedef struct {
    gate_file *file;
    pfmt_input input;
} open_file;

static pfmt_status read_open(const pfmt_input *input, pfmt_extent extent, void *bytes,
                             pfmt_error *error)
{
    const open_file *opened = input->context;
    return pfmt_input_read(&opened->input, extent, bytes, error);
}

static void close_open(pfmt_input *input)
{
    open_file *opened = input->context;
    pfmt_input_close(&opened->input);
    free(opened);
}

static pfmt_status read_lasting(const pfmt_input *input, pfmt_extent extent, void *bytes,
                                pfmt_error *error)
{
    return pfmt_tree_read_part(input->context, extent, bytes, error);
}

static const pfmt_input_kind open_kind = {read_open, close_open}, lasting_kind = {read_lasting};

static gate_file *find(const pfmt_gate *self, const char *name)
{
    const size_t index = pfmt_name_map_get(&self->indices, name);
    return index != PFMT_NONE ? self->files[index] : NULL;
}

static pfmt_status open_for_audit(pfmt_input *input, void *context, const char *name,
                                  pfmt_error *error)
{
    open_file opened = {find(context, name)};
    if (!opened.file)
        return PFMT_OK;
    const pfmt_tree_entry *entry = &opened.file->entry;
    PFMT_TRY(pfmt_tree_open(&opened.input, entry, error));
    open_file *kept = malloc(sizeof opened);
    if (!kept) {
        pfmt_input_close(&opened.input);
        return pfmt_fail_memory(error);
    }
    *kept = opened;
    pfmt_input_keep(&kept->input); /* a seal opens all its files at once */
    return pfmt_input_create(input, &open_kind, kept, (uint64_t)entry->state.st_size, entry->path,
                             error);
}

/* Whether the file is named for a format that pfmt would recognise, or is an error's text. */
static bool is_misnamed(const pfmt_subject *subject)
{
    const char *format = subject->audit->report.file.format;
    return PFMT_NAME_IS(subject->name, "*.safetensors", "*.gguf", "*.onnx", "*.np[yz]", "*.tflite",
                        "*.h5", "*.keras", "*.ort", "*.pte", "*.cbm", "*.pt", "*.pth", "*.ckpt",
                        "*.pkl", "*.pdm", "*pytorch_model*.bin", "adapter_model.bin") ||
           (format && strcmp(format, "text") == 0 && pfmt_is_model_name(subject->name) &&
            !PFMT_NAME_IS(subject->name, "*.pbtxt"));
}

static void take_finding(void *context, const pfmt_subject *subject, const pfmt_finding *finding)
{
    pfmt_gate *self = context;
    const gate_file *file = find(self, subject->listed);
    pfmt_verdicts_add(&self->verdicts, &file->entry, file->use, finding, is_misnamed(subject));
}

static void add_finding(pfmt_gate *self, const pfmt_tree_entry *file, pfmt_rule_number rule,
                        const char *message)
{
    const pfmt_finding finding = {pfmt_rule_at(rule), .offset = PFMT_NOWHERE, .message = message};
    pfmt_verdicts_add(&self->verdicts, file, PFMT_USE_STORED, &finding, false);
}

static gate_file *file_that_holds(const pfmt_gate *self, const pfmt_input *input,
                                  const pfmt_tree *held)
{
    for (size_t index = 0; held && index < held->file_count; index++)
        if (held->files[index].held == input)
            return find(self, held->files[index].name);
    return input->kind == &open_kind ? ((open_file *)input->context)->file : NULL;
}

/* A tensor that was expanded or gathered is gone once its file is closed, so it is judged now. */
static pfmt_status watch_or_examine(pfmt_gate *self, const pfmt_subject *subject,
                                    const pfmt_value_list *list, const pfmt_tree *held)
{
    pfmt_value_list others = {0};
    pfmt_status status = PFMT_OK;
    for (size_t index = 0; status == PFMT_OK && index < list->count; index++) {
        pfmt_values values = list->items[index];
        if (!pfmt_bit_histogram_applies_to(&values) || values.kind == PFMT_TENSOR_DATA)
            continue;
        const pfmt_input *input = values.place.input;
        gate_file *file =
            values.quantizer.quantization.bits ? NULL : file_that_holds(self, input, held);
        if (file)
            values.place =
                (pfmt_place){&file->lasting, values.place.offset + (held ? 0 : input->start)};
        status = file ? pfmt_watch_add(&file->watch, &values, subject)
                      : pfmt_value_list_add(&others, values, subject->error);
    }
    if (status == PFMT_OK && others.count > 0)
        status = pfmt_examine_weights_now(subject, &others);
    pfmt_value_list_release(&others);
    return status;
}

static pfmt_status take_weights(void *context, const pfmt_subject *subject,
                                const pfmt_value_list *list)
{
    const bool is_stored = find(context, subject->listed)->use == PFMT_USE_STORED;
    return is_stored ? watch_or_examine(context, subject, list, NULL) : PFMT_OK;
}

/* The audit's usual settings hold, so that a policy cannot let a file through unrecorded. */
static pfmt_status start(pfmt_gate *self, const pfmt_write_options *options, pfmt_error *error)
{
    for (size_t index = 0; index < options->allow_count; index++)
        PFMT_TRY(pfmt_verdicts_allow(&self->verdicts, options->allow[index], error));
    PFMT_TRY(pfmt_exclusions_init(&self->exclusions, options->exclude, options->exclude_count,
                                  self->source, error));
    PFMT_TRY(pfmt_audit_new(&self->audit, NULL, &self->job->runtime, error));
    self->audit->options.policy = options->policy;
    self->audit->gate = (pfmt_audit_gate){take_finding, take_weights, self};
    return pfmt_audit_add_place(
        self->audit, (pfmt_audit_place){"", open_for_audit, self, .is_listed_whole = true}, error);
}

pfmt_status pfmt_gate_new(pfmt_gate **out, const char *source, const pfmt_write_options *options,
                          pfmt_job *job, pfmt_error *error)
{
    pfmt_gate *gate = calloc(1, sizeof *gate);
    *out = NULL;
    if (!gate)
        return pfmt_fail_memory(error);
    gate->source = source;
    gate->job = job;
    const pfmt_status status = start(gate, options, error);
    if (status == PFMT_OK)
        *out = gate;
    else
        pfmt_gate_free(gate);
    return status;
}

void pfmt_gate_free(pfmt_gate *gate)
{
    if (!gate)
        return;
    pfmt_audit_free(gate->audit);
    for (size_t index = 0; index < gate->file_count; index++)
        pfmt_watch_release(&gate->files[index]->watch);
    free(gate->files);
    pfmt_name_map_release(&gate->indices);
    pfmt_verdicts_release(&gate->verdicts);
    pfmt_exclusions_release(&gate->exclusions);
    pfmt_arena_release(&gate->arena);
    free(gate);
}

pfmt_exclusions *pfmt_gate_exclusions(pfmt_gate *gate)
{
    return &gate->exclusions;
}

void pfmt_gate_set_tree(pfmt_gate *gate, const pfmt_tree *tree)
{
    gate->tree = tree;
    pfmt_name_list_report(gate->job, "left out, as version control or a cache", &tree->left_out);
    pfmt_exclusions_report(&gate->exclusions, gate->job);
}

static void refuse_link(pfmt_gate *self, const pfmt_tree_entry *file)
{
    char path[sizeof((pfmt_error *)NULL)->file];
    const size_t below = strlen(file->name) - strlen(file->outward_link);
    snprintf(path, sizeof path, "%.*s", (int)(strlen(file->path) - below), file->path);
    add_finding(self, &(pfmt_tree_entry){path, file->outward_link}, PFMT_RULE_OUTSIDE_LINK,
                "this symbolic link leads out of the folder");
}

pfmt_status pfmt_gate_add_file(pfmt_gate *gate, const pfmt_tree_entry *file, pfmt_file_use use,
                               pfmt_error *error)
{
    const char *name = use == PFMT_USE_CONTAINER ? PFMT_GATE_CONTAINER : file->name;
    if (find(gate, name))
        return PFMT_OK;
    gate_file *added = pfmt_arena_allocate(&gate->arena, 1, sizeof *added);
    if (!added || !pfmt_array_append(&gate->files, &gate->file_count, sizeof(gate_file *)))
        return pfmt_fail_memory(error);
    gate->files[gate->file_count - 1] = added;
    *added = (gate_file){*file, use};
    added->lasting =
        pfmt_input_of_kind(&lasting_kind, &added->entry, (uint64_t)file->state.st_size, file->path);
    if (!file->place.input)
        PFMT_TRY(
            pfmt_recorded_digest_find(&added->recorded, &gate->audit->records, file->path, error));
    bool has_writer;
    PFMT_TRY(pfmt_stillness_begin(&has_writer, file, error));
    if (has_writer)
        add_finding(gate, file, PFMT_RULE_BEING_WRITTEN, "a program has it open for writing");
    if (file->outward_link)
        refuse_link(gate, file);
    PFMT_TRY(pfmt_name_map_set(&gate->indices, name, gate->file_count - 1, error));
    return use == PFMT_USE_CONTAINER ? PFMT_OK
                                     : pfmt_listing_add(&gate->audit->listing, name, error);
}

/* The tensors are stored, even where the file around them is not. */
static pfmt_status check_tensor_pickles(pfmt_gate *self, const char *name,
                                        const pfmt_value_list *list, pfmt_error *error)
{
    pfmt_error problem;
    const pfmt_subject subject = {self->audit, .name = name, .error = &problem, .listed = name};
    gate_file *file = find(self, name);
    const pfmt_file_use use = file->use;
    file->use = PFMT_USE_STORED;
    const pfmt_status status = pfmt_examine_tensor_pickles(&subject, list);
    file->use = use;
    return pfmt_error_pass_on(error, status, &problem);
}

pfmt_status pfmt_gate_add_tensors(pfmt_gate *gate, const char *name, const pfmt_value_list *list,
                                  const pfmt_tree *held, pfmt_error *error)
{
    PFMT_TRY(check_tensor_pickles(gate, name, list, error));
    pfmt_error problem;
    const pfmt_subject subject = {gate->audit, .name = name, .error = &problem, .listed = name};
    pfmt_value_list chosen;
    pfmt_status status = pfmt_choose_values(&chosen, list, &subject);
    if (status == PFMT_OK)
        status = watch_or_examine(gate, &subject, &chosen, held);
    pfmt_value_list_release(&chosen);
    return pfmt_error_pass_on(error, status, &problem);
}

pfmt_name_set *pfmt_gate_unlisted(pfmt_gate *gate)
{
    return &gate->audit->scope.unlisted;
}

static pfmt_status check_files_unchanged(const pfmt_gate *self, pfmt_error *error)
{
    for (size_t index = 0; index < self->file_count; index++)
        PFMT_TRY(pfmt_stillness_check_file(&self->files[index]->entry, error));
    return PFMT_OK;
}

static pfmt_status finish_watches(pfmt_gate *self, bool only_seen, pfmt_error *error)
{
    pfmt_error problem;
    for (size_t index = 0; index < self->file_count; index++) {
        gate_file *file = self->files[index];
        if (!only_seen || file->was_seen)
            PFMT_TRY(
                pfmt_error_pass_on(error, pfmt_watch_finish(&file->watch, &problem), &problem));
    }
    return PFMT_OK;
}

static pfmt_status decide(pfmt_gate *self, pfmt_error *error)
{
    PFMT_TRY(finish_watches(self, false, error));
    return pfmt_verdicts_check(&self->verdicts, self->job, error);
}

pfmt_status pfmt_gate_check(pfmt_gate *gate, pfmt_error *error)
{
    PFMT_TRY(finish_watches(gate, true, error));
    const bool is_refused = gate->verdicts.refusal_count > 0 || gate->verdicts.failure.status;
    return is_refused ? decide(gate, error) : PFMT_OK;
}

pfmt_status pfmt_gate_examine(pfmt_gate *gate, pfmt_error *error)
{
    const pfmt_file_report *report;
    for (size_t index = 0; pfmt_audit_path(gate->audit, index); index++)
        PFMT_TRY(pfmt_audit_examine(&report, gate->audit, index, NULL, error));
    for (size_t index = 0; index < gate->file_count; index++)
        pfmt_watch_start(&gate->files[index]->watch);
    return pfmt_gate_check(gate, error);
}

void pfmt_gate_see(pfmt_gate *gate, const char *name, pfmt_extent range, const uint8_t *bytes)
{
    gate_file *file = find(gate, name);
    if (!file)
        return;
    file->was_seen = true;
    pfmt_watch_see(&file->watch, range, bytes);
}

void pfmt_gate_see_digest(pfmt_gate *gate, const char *name, const pfmt_digest *digest)
{
    gate_file *file = find(gate, name);
    if (file && pfmt_digest_equal(digest, &file->recorded.sha256))
        file->recorded.keeper = NULL;
}

/* This reads only the files whose digest is wrong, or that nothing else has hashed. */
static pfmt_status check_recorded_digests(pfmt_gate *self, pfmt_error *error)
{
    pfmt_error problem;
    for (size_t index = 0; index < self->file_count; index++) {
        const gate_file *file = self->files[index];
        const char *name = file->use == PFMT_USE_CONTAINER ? PFMT_GATE_CONTAINER : file->entry.name;
        const pfmt_subject subject = {self->audit, .input = &file->lasting, name, .error = &problem,
                                      .listed = name};
        PFMT_TRY(
            pfmt_error_pass_on(error, pfmt_examine_digest(&subject, &file->recorded), &problem));
    }
    return PFMT_OK;
}

pfmt_status pfmt_gate_search_manifest(pfmt_gate *gate, pfmt_bytes text, pfmt_error *error)
{
    char message[128];
    const char *kind = pfmt_secret_find(text, (pfmt_extent){0, text.size}, false).kind;
    if (!kind)
        return PFMT_OK;
    snprintf(message, sizeof message, "the model's metadata, or a name in it, holds %s", kind);
    add_finding(gate, &(pfmt_tree_entry){gate->source, "the manifest"}, PFMT_RULE_SECRET, message);
    return pfmt_gate_check(gate, error);
}

void pfmt_gate_list_allowed(const char *rules[static PFMT_RULE_COUNT + 1], const pfmt_gate *gate)
{
    for (size_t rule = 0; rule < PFMT_RULE_COUNT; rule++)
        if (gate->verdicts.is_allowed[rule])
            *rules++ = pfmt_rule_at(rule)->id;
    *rules = NULL;
}

pfmt_status pfmt_gate_pass(pfmt_gate *gate, pfmt_error *error)
{
    PFMT_TRY(check_recorded_digests(gate, error));
    PFMT_TRY(decide(gate, error));
    PFMT_TRY(check_files_unchanged(gate, error));
    PFMT_TRY(pfmt_stillness_check_folder(gate->tree, gate->job, error));
    pfmt_verdicts_report_notes(&gate->verdicts, gate->job);
    return PFMT_OK;
}
