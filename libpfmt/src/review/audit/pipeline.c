/* Finds the components of a diffusers pipeline that lack their weights, which no one file shows. */
#include "review/audit/text.h"

#include "core/base/name_list.h"
#include "model/formats/base/name_pattern.h"
#include "model/formats/file_names.h"
#include "model/formats/syntax/config.h"

#include <stdio.h>

/* The folders beside the index, by what they hold. */
typedef struct {
    const pfmt_subject *subject;
    pfmt_name_map with_config, with_weights;
    pfmt_name_list weightless;
} pipeline;

bool pfmt_is_pipeline_index(const char *path)
{
    return PFMT_NAME_IS(path, "model_index.json", "modular_model_index.json");
}

/* An index of shards counts, since its own audit says which shards are missing. */
static bool may_be_weights(const char *name)
{
    return !PFMT_NAME_IS(name, ".*") &&
           (pfmt_is_named_like_weights(name) || pfmt_is_index_name(name) ||
            PFMT_NAME_IS(name, "*.bin", "*.engine", "*.flashpack"));
}

static pfmt_status note_file(pipeline *self, const char *name)
{
    const char *index = self->subject->name;
    const size_t root = (size_t)(pfmt_base_name(index) - index);
    const char *slash = strncmp(name, index, root) == 0 ? strchr(name + root, '/') : NULL;
    char folder[PFMT_MAX_PATH_SIZE + 1];
    if (!slash)
        return PFMT_OK;
    snprintf(folder, sizeof folder, "%.*s", (int)(slash - name - (ptrdiff_t)root), name + root);
    if (strcmp(slash, "/config.json") == 0)
        return pfmt_name_map_add(&self->with_config, folder, self->subject->error);
    return may_be_weights(name)
               ? pfmt_name_map_add(&self->with_weights, folder, self->subject->error)
               : PFMT_OK;
}

/* Several ControlNets are saved as "controlnet", "controlnet_1" and so on. */
static bool is_component(const json_t *index, const char *folder)
{
    char first[PFMT_MAX_PATH_SIZE + 1];
    const char *number = strrchr(folder, '_');
    snprintf(first, sizeof first, "%.*s", number ? (int)(number - folder) : 0, folder);
    const char *class = json_string_value(json_array_get(json_object_get(index, first), 1));
    return json_is_string(json_array_get(json_object_get(index, folder), 1)) ||
           (class && strstr(class, "Multi"));
}

static pfmt_status check_components(pipeline *self, const json_t *index)
{
    const pfmt_subject *subject = self->subject;
    const pfmt_name_set *unlisted = &subject->scope->unlisted;
    const char *name;
    bool has_weights = false;
    for (size_t at = 0; (name = pfmt_subject_sibling(subject, at)); at++)
        PFMT_TRY(note_file(self, name));
    for (size_t at = 0; at < unlisted->count; at++)
        PFMT_TRY(note_file(self, unlisted->names[at]));
    for (name = NULL; (name = pfmt_name_map_next(&self->with_config, name));) {
        if (!is_component(index, name))
            continue;
        if (pfmt_name_map_has(&self->with_weights, name))
            has_weights = true;
        else
            pfmt_name_list_add(&self->weightless, pfmt_bytes_of(name));
    }
    /* Programs keep a pipeline's configs in their source, and download all of its weights. */
    if (self->weightless.count == 0 || (!has_weights && subject->audit->options.only_models))
        return PFMT_OK;
    pfmt_subject_identify(subject, "config", PFMT_IS_CONFIG);
    pfmt_subject_add_finding(subject, PFMT_RULE_MISSING_SHARD, PFMT_ANYWHERE,
                             "these components have a config, but no weights: %s",
                             self->weightless.text);
    return PFMT_OK;
}

pfmt_status pfmt_examine_pipeline(const pfmt_subject *subject)
{
    pipeline self = {subject};
    json_t *index;
    if (!pfmt_is_pipeline_index(subject->name))
        return PFMT_OK;
    /* The audit of the config reports what is wrong with its text. */
    pfmt_status status = pfmt_config_parse(&index, subject->input, subject->error);
    if (status != PFMT_OK)
        return pfmt_is_fatal(status) ? status : PFMT_OK;
    status = check_components(&self, index);
    pfmt_name_map_release(&self.with_config);
    pfmt_name_map_release(&self.with_weights);
    json_decref(index);
    return status;
}
