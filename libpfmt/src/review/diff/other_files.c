/*
 * Compares the files of two models that were not compared as weights: JSON by keys, others by
 * bytes.
 */
#include "review/diff/file_pair.h"

#include "model/formats/file_names.h"
#include "model/formats/syntax/config.h"
#include "review/diff/file_bytes.h"

#include <inttypes.h>
#include <stdio.h>

#define MAX_TEXT_SIZE (64 * PFMT_MIB)

typedef struct {
    pfmt_content_changes *list;
    const pfmt_operand *operands;
    pfmt_name_list relaid; /* JSON files that differ only in layout */
    size_t *count;
    pfmt_job *job;
    pfmt_error *error;
} file_walk;

static size_t skip_space(pfmt_bytes text, size_t at)
{
    while (at < text.size && text.data[at] && strchr(" \t\r\n", text.data[at]))
        at++;
    return at;
}

static bool equal_but_for_space(const pfmt_bytes texts[2])
{
    size_t first = skip_space(texts[0], 0), second = skip_space(texts[1], 0);
    while (first < texts[0].size && second < texts[1].size &&
           texts[0].data[first] == texts[1].data[second]) {
        first = skip_space(texts[0], first + 1);
        second = skip_space(texts[1], second + 1);
    }
    return first == texts[0].size && second == texts[1].size;
}

/* Equal stand-ins can hide different values, so with those the texts themselves must agree. */
static pfmt_status compare_documents(file_walk *self, const pfmt_content_file *file,
                                     json_t *const documents[2], const pfmt_bytes texts[2])
{
    if (!json_equal(documents[0], documents[1]))
        return pfmt_content_compare(file, documents[0], documents[1]);
    if (!pfmt_config_is_exact(documents[0]) && !equal_but_for_space(texts))
        return pfmt_content_add(file, PFMT_CHANGE_CONTENT, NULL,
                                "changed in its layout, or in a value that cannot be read exactly, "
                                "such as an integer beyond 64 bits");
    pfmt_name_list_add(&self->relaid, pfmt_bytes_of(file->name));
    return PFMT_OK;
}

/* Any line could hold a password, so this says where the texts part, and quotes nothing. */
static pfmt_status add_first_line(const pfmt_content_file *file, const pfmt_bytes texts[2])
{
    char message[96];
    size_t line = 1;
    for (size_t at = 0;
         at < pfmt_min(texts[0].size, texts[1].size) && texts[0].data[at] == texts[1].data[at];
         at++)
        line += texts[0].data[at] == '\n';
    snprintf(message, sizeof message, "changed%s, first in line %zu",
             equal_but_for_space(texts) ? " in its spaces or line ends" : "", line);
    return pfmt_content_add(file, PFMT_CHANGE_CONTENT, NULL, message);
}

static pfmt_status compare_texts(file_walk *self, const pfmt_content_file *file,
                                 const pfmt_bytes texts[2])
{
    json_t *documents[2] = {0};
    pfmt_status status = PFMT_NAME_IS(file->name, "*.json") ? PFMT_OK : PFMT_ERR_UNKNOWN_FORMAT;
    for (int side = 0; status == PFMT_OK && side < 2; side++)
        status = pfmt_config_parse_text(&documents[side], texts[side], self->error);
    if (status == PFMT_OK)
        status = compare_documents(self, file, documents, texts);
    else if (pfmt_is_input_error(status))
        status = add_first_line(file, texts);
    json_decref(documents[1]);
    json_decref(documents[0]);
    return status;
}

static pfmt_status describe_difference(file_walk *self, const pfmt_content_file *file,
                                       const pfmt_input inputs[2])
{
    uint8_t *bytes[2] = {0};
    char message[96];
    bool are_texts = true;
    pfmt_status status = PFMT_OK;
    for (int side = 0; status == PFMT_OK && are_texts && side < 2; side++) {
        const size_t size = inputs[side].size;
        if (size <= MAX_TEXT_SIZE)
            status =
                pfmt_input_load(&bytes[side], &inputs[side], (pfmt_extent){0, size}, self->error);
        are_texts = status == PFMT_OK && bytes[side] &&
                    (PFMT_NAME_IS(file->name, "*.json") || !memchr(bytes[side], '\0', size));
    }
    snprintf(message, sizeof message, "changed, from %" PRIu64 " to %" PRIu64 " bytes",
             inputs[0].size, inputs[1].size);
    if (status == PFMT_OK && are_texts)
        status = compare_texts(
            self, file, (pfmt_bytes[]){{bytes[0], inputs[0].size}, {bytes[1], inputs[1].size}});
    else if (status == PFMT_OK)
        status = pfmt_content_add(file, PFMT_CHANGE_CONTENT, NULL,
                                  inputs[0].size == inputs[1].size ? "changed" : message);
    free(bytes[1]);
    free(bytes[0]);
    return status;
}

static pfmt_status compare_pair(file_walk *self, const pfmt_tree_entry *before,
                                const pfmt_tree_entry *after)
{
    const pfmt_content_file file = {self->list, after->name, .error = self->error};
    pfmt_input inputs[2] = {0};
    bool are_equal = false;
    ++*self->count;
    pfmt_status status = pfmt_tree_open(&inputs[0], before, self->error);
    if (status == PFMT_OK)
        status = pfmt_tree_open(&inputs[1], after, self->error);
    if (status == PFMT_OK)
        status = pfmt_inputs_equal(&are_equal, inputs, self->job, self->error);
    if (status == PFMT_OK && !are_equal)
        status = describe_difference(self, &file, inputs);
    pfmt_input_close(&inputs[1]);
    pfmt_input_close(&inputs[0]);
    return status;
}

static pfmt_status add_one_sided(file_walk *self, int side, size_t index)
{
    const pfmt_model *model = &self->operands[side].model;
    const pfmt_tree_entry *entry = &model->tree.files[index];
    pfmt_content_file file = {self->list, entry->name, .error = self->error};
    char message[64];
    ++*self->count;
    file.may_lack[!side] =
        self->operands[!side].is_hardened && model->files[index].kind != PFMT_FILE_COMPANION;
    snprintf(message, sizeof message, "%s %jd byte%s", side ? "added," : "removed, was",
             (intmax_t)entry->state.st_size, pfmt_plural((size_t)entry->state.st_size));
    return pfmt_content_add(&file, side ? PFMT_CHANGE_ADDED : PFMT_CHANGE_REMOVED, NULL, message);
}

/* macOS leaves these in any folder that it shows or copies. */
static bool is_litter(const char *name)
{
    return PFMT_NAME_IS(name, ".ds_store", "._*");
}

static bool needs_comparing(const pfmt_operand *operand, const pfmt_tree_entry *entry)
{
    return entry && !operand->is_covered[entry - operand->model.tree.files] &&
           !is_litter(entry->name);
}

static pfmt_status compare_side(file_walk *self, int side)
{
    const pfmt_operand *own = &self->operands[side], *other = &self->operands[!side];
    for (size_t index = 0; index < own->model.tree.file_count; index++) {
        const pfmt_tree_entry *entry = &own->model.tree.files[index];
        const pfmt_tree_entry *twin = pfmt_tree_find(&other->model.tree, entry->name);
        if (!needs_comparing(own, entry))
            continue;
        if (!needs_comparing(other, twin))
            PFMT_TRY(add_one_sided(self, side, index));
        else if (side == 0)
            PFMT_TRY(compare_pair(self, entry, twin));
    }
    return PFMT_OK;
}

pfmt_status pfmt_other_files_compare(pfmt_content_changes *list, size_t *count,
                                     const pfmt_operand operands[2], pfmt_job *job,
                                     pfmt_error *error)
{
    file_walk self = {list, operands, .count = count, job, error};
    const pfmt_model *before = &operands[0].model, *after = &operands[1].model;
    /* Two files that the user has named are a pair, whatever their names. */
    if (!before->is_folder && !after->is_folder && !operands[0].is_covered[0]) {
        PFMT_TRY(compare_pair(&self, before->tree.files, after->tree.files));
    } else {
        PFMT_TRY(compare_side(&self, 0));
        PFMT_TRY(compare_side(&self, 1));
    }
    pfmt_name_list_report(job, "these have the same keys and values, in another layout",
                          &self.relaid);
    return PFMT_OK;
}
