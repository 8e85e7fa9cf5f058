#include "model/source/other_formats.h"

#include "core/base/sha256.h"
#include "model/formats/base/properties.h"
#include "model/formats/companions.h"
#include "model/formats/file_names.h"
#include "model/formats/syntax/config.h"

#include <stdio.h>

/* Where bytes lie, whichever window they are seen through. Windows on a file share its `path`. */
typedef struct {
    uintptr_t file;
    uint64_t start, end;
} span;

typedef struct {
    pfmt_source *source;
    pfmt_archive zip;
    span *tensors; /* sorted */
    pfmt_job *job;
    pfmt_error *error;
} lister;

static pfmt_status pass_failure(const pfmt_auditor *self, pfmt_status status)
{
    (void)self;
    return status;
}

static pfmt_status pass_content(const pfmt_auditor *self, pfmt_embedded content)
{
    (void)self, (void)content;
    return PFMT_OK;
}

static void pass_import(const pfmt_auditor *self, const char *name, pfmt_import_purpose purpose)
{
    (void)self, (void)name, (void)purpose;
}

static pfmt_status open_companion(pfmt_input *input, const pfmt_auditor *self, const char *relative)
{
    pfmt_source *source = ((const lister *)self->context)->source;
    char name[PFMT_MAX_PATH_SIZE + 1];
    const pfmt_input *held;
    *input = (pfmt_input){0};
    PFMT_TRY(pfmt_path_resolve(name, source->weights, relative, self->error));
    PFMT_TRY(pfmt_tree_hold(&held, &source->tree, name, self->error));
    *input = pfmt_input_window(held, (pfmt_extent){0, held->size}, held->path);
    return PFMT_OK;
}

static pfmt_status list(lister *self, const pfmt_format *format, const pfmt_input *input)
{
    const pfmt_auditor auditor = {
        .input = input,
        .name = self->source->weights,
        .members = &self->zip,
        .job = self->job,
        .error = self->error,
        .context = self,
        .report_failure = pass_failure,
        .check = pass_content,
        .check_import = pass_import,
        .open_companion = open_companion,
    };
    return format->audit(&auditor, &self->source->checkpoint);
}

static pfmt_input window_on(const pfmt_member *member)
{
    const pfmt_input *whole = member->place.input;
    return pfmt_input_window(whole, (pfmt_extent){member->place.offset, member->size}, whole->path);
}

/* Keras and MediaPipe bundle an HDF5 or a TFLite file with its settings. */
static pfmt_status list_bundled(lister *self, const pfmt_member *member)
{
    const pfmt_format *format;
    pfmt_input *input = pfmt_arena_allocate(&self->source->checkpoint.names, 1, sizeof *input);
    if (!input)
        return pfmt_fail_memory(self->error);
    *input = window_on(member);
    PFMT_TRY(pfmt_format_by_signature(&format, input, self->error));
    return format == &pfmt_format_hdf5 || format == &pfmt_format_tflite ? list(self, format, input)
                                                                        : PFMT_OK;
}

/* A layer can give one name to all its arrays. The later ones are numbered, as in "dense (2)". */
static pfmt_status number_repeats(pfmt_checkpoint *checkpoint, pfmt_error *error)
{
    pfmt_name_map counts = {0};
    pfmt_status status = PFMT_OK;
    for (size_t index = 0; status == PFMT_OK && index < checkpoint->count; index++) {
        const char *given = checkpoint->tensors[index].name, *name = given;
        size_t count = pfmt_name_map_has(&counts, given) ? pfmt_name_map_get(&counts, given) : 1;
        while (pfmt_name_map_has(&counts, name))
            name = pfmt_arena_format(&checkpoint->names, "%s (%zu)", given, ++count);
        checkpoint->tensors[index].name = name;
        status = name ? pfmt_name_map_set(&counts, name, 1, error) : pfmt_fail_memory(error);
        if (status == PFMT_OK)
            status = pfmt_name_map_set(&counts, given, count, error);
    }
    pfmt_name_map_release(&counts);
    return status;
}

static span span_of(pfmt_place place, uint64_t size)
{
    const uint64_t start = place.input->start + place.offset;
    return (span){(uintptr_t)place.input->path, start, start + size};
}

static int compare_spans(const void *left_pointer, const void *right_pointer)
{
    const span *left = left_pointer, *right = right_pointer;
    return left->file != right->file ? (left->file < right->file ? -1 : 1)
                                     : (left->start > right->start) - (left->start < right->start);
}

/* Hashes each gap between the tensors in `input`, with its offset. */
static pfmt_status hash_gaps(pfmt_sha256 *hash, const lister *self, const pfmt_input *input)
{
    const span whole = span_of((pfmt_place){input}, input->size), *next = self->tensors,
               *end = next + self->source->checkpoint.count;
    for (const span *high = end; next < high;) {
        const span *middle = next + (high - next) / 2;
        if (compare_spans(middle, &whole) < 0)
            next = middle + 1;
        else
            high = middle;
    }
    for (uint64_t at = whole.start; at < whole.end;) {
        const span tensor =
            next < end && next->file == whole.file ? *next++ : (span){0, whole.end, whole.end};
        if (tensor.start > at) {
            const pfmt_extent gap = {at - whole.start, pfmt_min(tensor.start, whole.end) - at};
            pfmt_digest digest;
            PFMT_TRY(pfmt_sha256_input(&digest, input, gap, self->job, self->error));
            pfmt_sha256_update(hash, (pfmt_bytes){(const uint8_t *)&gap, sizeof gap});
            pfmt_sha256_update(hash, (pfmt_bytes){digest.bytes, sizeof digest.bytes});
        }
        at = pfmt_max(at, tensor.end);
    }
    return PFMT_OK;
}

static pfmt_status add_remainder(const lister *self, const char *name, const pfmt_input *input)
{
    pfmt_sha256 hash = {0};
    pfmt_digest digest;
    pfmt_status status = hash_gaps(&hash, self, input);
    if (status == PFMT_OK)
        status = pfmt_sha256_finish(&hash, &digest, self->error);
    pfmt_sha256_discard(&hash);
    PFMT_TRY(status);
    return pfmt_properties_add(
        self->source->remainder, pfmt_bytes_of(name),
        json_stringn_nocheck((const char *)digest.bytes, sizeof digest.bytes), self->error);
}

/* Keras' settings, with the date of saving, are shown by their keys. */
static pfmt_status add_settings(const lister *self, const char *name, const pfmt_input *input)
{
    json_t *properties = self->source->checkpoint.properties, *settings;
    if (!properties)
        return PFMT_OK;
    PFMT_TRY(pfmt_config_parse(&settings, input, self->error));
    const bool is_exact = pfmt_config_is_exact(settings);
    PFMT_TRY(pfmt_properties_add(properties, pfmt_bytes_of(name), settings, self->error));
    return is_exact ? PFMT_OK : add_remainder(self, name, input);
}

static pfmt_status add_members(const lister *self, const pfmt_format *format)
{
    const pfmt_member *config = pfmt_archive_find(&self->zip, "config.json"),
                      *metadata = pfmt_archive_find(&self->zip, "metadata.json"),
                      *first = self->zip.members;
    for (const pfmt_member *member = first; member < PFMT_END_OF(first, self->zip.count);
         member++) {
        /* PyTorch names the top folder after the file. */
        const size_t top = strcspn(first->name, "/") + 1;
        const bool is_in_top = !format->list_members && first->name[top - 1] &&
                               strncmp(member->name, first->name, top) == 0;
        const char *name = member->name + (is_in_top ? top : 0);
        if (member->kind == PFMT_MEMBER_FOLDER)
            continue;
        if (member->kind != PFMT_MEMBER_FILE)
            return pfmt_fail(self->error, PFMT_ERR_UNSUPPORTED,
                             "its member \"%.200s\" is not a file", name);
        const pfmt_input input = window_on(member);
        PFMT_TRY(member == config || member == metadata ? add_settings(self, name, &input)
                                                        : add_remainder(self, name, &input));
    }
    return PFMT_OK;
}

/* Data files are known by their order, because their names can follow the model's. */
static pfmt_status add_files(const lister *self, const pfmt_format *format)
{
    pfmt_source *source = self->source;
    const pfmt_model *model = source->model;
    pfmt_status status = PFMT_OK;
    for (size_t index = 0; status == PFMT_OK && index < source->tree.file_count; index++) {
        const pfmt_tree_entry file = source->tree.files[index];
        const pfmt_model_file *known = pfmt_model_find(model, file.name);
        pfmt_name_set needed = {0};
        char name[48];
        /* In a SavedModel's folder, the variables are compared as weights of their own. */
        if (index > 0 && known && known->kind == PFMT_FILE_OTHER_WEIGHTS && !model->choice.weights)
            continue;
        snprintf(name, sizeof name, index ? "(rest of data file %zu)" : "(rest of the file)",
                 index);
        if (index ? pfmt_name_suggests_data_files(file.name) : format->list_companions != NULL)
            status = pfmt_companions_list(&needed, file.held, file.name, self->error);
        for (size_t each = 0; status == PFMT_OK && each < needed.count; each++)
            status = pfmt_tree_hold(&(const pfmt_input *){0}, &source->tree, needed.names[each],
                                    self->error);
        pfmt_name_set_release(&needed);
        if (status == PFMT_OK)
            status = add_remainder(self, name, file.held);
    }
    return status;
}

static pfmt_status read_model(lister *self, const pfmt_format *format)
{
    pfmt_checkpoint *checkpoint = &self->source->checkpoint;
    if (format->has_members)
        PFMT_TRY((format->list_members ? format->list_members : pfmt_archive_read)(
            &self->zip, checkpoint->input, PFMT_ARCHIVE_UNCHECKED, &checkpoint->spill, self->job,
            self->error));
    if (!format->list_members)
        PFMT_TRY(list(self, format, checkpoint->input));
    for (size_t index = 0; format->list_members && index < self->zip.count; index++)
        if (self->zip.members[index].kind == PFMT_MEMBER_FILE)
            PFMT_TRY(list_bundled(self, &self->zip.members[index]));
    PFMT_TRY(number_repeats(checkpoint, self->error));
    self->tensors = pfmt_allocate(checkpoint->count, sizeof *self->tensors);
    self->source->remainder = json_object();
    if (!self->tensors || !self->source->remainder)
        return pfmt_fail_memory(self->error);
    for (size_t index = 0; index < checkpoint->count; index++)
        self->tensors[index] =
            span_of(checkpoint->locations[index].place, checkpoint->tensors[index].size);
    qsort(self->tensors, checkpoint->count, sizeof *self->tensors, compare_spans);
    return format->has_members ? add_members(self, format) : add_files(self, format);
}

pfmt_status pfmt_source_read_other_format(pfmt_source *source, const pfmt_format *format,
                                          pfmt_job *job, pfmt_error *error)
{
    lister self = {source, .job = job, error};
    const pfmt_status status = read_model(&self, format);
    free(self.tensors);
    pfmt_archive_release(&self.zip);
    return status;
}
