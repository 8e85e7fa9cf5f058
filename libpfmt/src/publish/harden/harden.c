/* The steps of hardening: read, analyse, survey, plan KCR, probe, and write. */
#include <pfmt/harden.h>

#include "core/container/seals.h"
#include "core/container/successor.h"
#include "model/kcr/seed.h"
#include "model/source/parts.h"
#include "model/source/weights_names.h"
#include "publish/harden/auxiliary_files.h"
#include "publish/harden/probe.h"
#include "publish/harden/usage.h"
#include "publish/writer/nearby_seals.h"
#include "publish/writer/signing.h"
#include "publish/writer/source_signer.h"
#include "publish/writer/writer.h"

#define DEFAULT_BITS 8
#define DEFAULT_MODEL_PATH "model.safetensors"

typedef struct {
    pfmt_harden_options options;
    pfmt_job job;
    pfmt_manifest_builder builder;
    pfmt_networks networks;
    pfmt_auxiliary_files auxiliary;
    pfmt_output output;
    pfmt_arena arena;
    pfmt_kcr kcr;
    pfmt_tensor_encoder *encoders; /* one per tensor, across all networks */
} harden_state;

static pfmt_status choose_quantization(pfmt_quantization *quantization,
                                       const pfmt_harden_options *options, pfmt_error *error)
{
    const int bits = options->bits ? options->bits : DEFAULT_BITS;
    if (bits != 6 && bits != 8 && bits != 16 && bits != PFMT_BITS_KEEP)
        return pfmt_fail(error, PFMT_ERR_USAGE, "weights can have 6, 8 or 16 bits, not %d", bits);
    if (bits == PFMT_BITS_KEEP && options->per_tensor)
        return pfmt_fail(error, PFMT_ERR_USAGE, "weights that are kept have no range to choose");
    if (options->scale && options->no_kcr)
        return pfmt_fail(error, PFMT_ERR_USAGE, "without KCR there are no channels to scale");
    *quantization = (pfmt_quantization){bits > 0 ? (unsigned)bits : 0, options->per_tensor};
    return PFMT_OK;
}

static pfmt_status check_adapters_fit(const harden_state *self, pfmt_error *error)
{
    const pfmt_model *model = &self->networks.model;
    const char *moved = NULL;
    pfmt_name_list adapters = {0};
    for (size_t index = 0; index < self->networks.count && !self->options.no_kcr; index++)
        if (self->networks.items[index].analysis.architecture)
            moved = self->networks.items[index].source.weights;
    for (size_t index = 0; index < model->part_count; index++)
        if (model->parts[index].role == PFMT_ROLE_ADAPTER)
            pfmt_name_list_add(&adapters, pfmt_bytes_of(model->parts[index].file));
    if (!moved || adapters.count == 0)
        return PFMT_OK;
    return pfmt_fail_hint(error, PFMT_ERR_USAGE,
                          "--no-kcr keeps the adapter; or merge it into the weights first, as "
                          "PEFT's merge_and_unload does; or leave it out, by naming the weights "
                          "with --weights",
                          "KCR would move the channels of %.200s, and the adapter would no longer "
                          "fit them: %s",
                          moved, adapters.text);
}

/* Finds the file that a network's tensors unpack into, where its loader will look for them. */
static pfmt_status choose_unpack_path(const char **path, harden_state *self,
                                      const pfmt_network *network, pfmt_error *error)
{
    const pfmt_model *model = &self->networks.model;
    const char *weights = network->source.weights;
    char declared[PFMT_MAX_PATH_SIZE + 1];
    *path = network->source.onnx.model ? weights : DEFAULT_MODEL_PATH;
    if (network->source.onnx.model || !model->is_folder)
        return PFMT_OK;
    PFMT_TRY(pfmt_parts_find_declared(declared, model, weights, error));
    if (!*declared)
        PFMT_TRY(pfmt_parts_find_declared(declared, model, "", error));
    const bool is_index = pfmt_ends_with(declared, ".safetensors.index.json");
    if (is_index || pfmt_ends_with(declared, ".safetensors"))
        *path = pfmt_arena_format(&self->arena, "%.*s",
                                  (int)(strlen(declared) - (is_index ? strlen(".index.json") : 0)),
                                  declared);
    else
        *path = pfmt_weights_name_as_safetensors(&self->arena, weights,
                                                 model->is_pipeline || model->choice.variant);
    if (!*path)
        return pfmt_fail_memory(error);
    if (!is_index)
        return PFMT_OK;
    const char *index = pfmt_arena_copy(&self->arena, declared);
    return index ? pfmt_auxiliary_add_index(&self->auxiliary, &self->builder, index, network,
                                            (const char *)pfmt_path_name(*path).data, error)
                 : pfmt_fail_memory(error);
}

static pfmt_status describe_network(harden_state *self, const pfmt_network *network,
                                    pfmt_error *error)
{
    pfmt_contents *contents = &self->builder.manifest.contents;
    pfmt_stored_part *part = PFMT_APPEND(contents->parts, contents->part_count);
    if (!part)
        return pfmt_fail_memory(error);
    *part = (pfmt_stored_part){{.architecture = network->analysis.architecture},
                               network->source.checkpoint.metadata,
                               network->source.onnx.model != NULL};
    return choose_unpack_path(&part->info.path, self, network, error);
}

/* A model with one network requires no format feature, so every reader of format 1 can open it. */
static pfmt_status describe_model(harden_state *self, pfmt_error *error)
{
    const pfmt_network *first = self->networks.items;
    pfmt_manifest *manifest = &self->builder.manifest;
    manifest->contents.has_parts = self->networks.count > 1;
    if (self->networks.count == 1 && first->analysis.architecture)
        PFMT_TRY(pfmt_manifest_set_label(&manifest->model.architecture, "architecture",
                                         first->analysis.architecture, error));
    if (self->networks.count == 1)
        PFMT_TRY(pfmt_usage_describe(manifest, &first->analysis.graph, &first->source,
                                     self->options.images, &self->job, error));
    PFMT_TRY(
        pfmt_auxiliary_load(&self->auxiliary, &self->builder, &self->networks, &self->job, error));
    for (size_t index = 0; index < self->networks.count; index++)
        PFMT_TRY(describe_network(self, &self->networks.items[index], error));
    return PFMT_OK;
}

static pfmt_status list_sources(harden_state *self, const pfmt_survey *survey, pfmt_error *error)
{
    for (size_t index = 0; index < survey->file_count; index++) {
        const pfmt_tree_entry *file = survey->files[index];
        pfmt_gate_see_digest(self->builder.gate, file->name, &survey->digests[index]);
        PFMT_TRY(pfmt_manifest_builder_add_source(&self->builder, file->name, file->held->size,
                                                  &survey->digests[index], error));
    }
    return PFMT_OK;
}

static pfmt_status start_kcr(harden_state *self, const pfmt_key *key, pfmt_error *error)
{
    pfmt_manifest *manifest = &self->builder.manifest;
    PFMT_TRY(pfmt_networks_plan(&manifest->kcr, &self->networks, self->options.scale, error));
    if (!manifest->kcr) {
        pfmt_job_notice(&self->job, "KCR moved no part of this model, so every deployment gets the "
                                    "same layout, and a leak cannot be traced");
        return PFMT_OK;
    }
    if (self->options.scale)
        pfmt_job_notice(
            &self->job,
            "with KCR's scales, this copy loses its accuracy if it is quantized again, as "
            "for llama.cpp or ONNX Runtime's int8; leave out --scale to allow that");
    PFMT_TRY(pfmt_kcr_name_secret(manifest, key, error));
    return pfmt_kcr_derive(&self->kcr, manifest, key, error);
}

static pfmt_status read_encoded(const pfmt_input *input, pfmt_extent part, void *bytes,
                                pfmt_error *error)
{
    return pfmt_tensor_encoder_encode(input->context, part, bytes, error);
}

static pfmt_status list_tensor(harden_state *self, size_t part, size_t index, pfmt_error *error)
{
    static const pfmt_input_kind encoded_kind = {read_encoded};
    pfmt_network *network = &self->networks.items[part];
    const pfmt_checkpoint *checkpoint = &network->source.checkpoint;
    const pfmt_tensor *tensor = &checkpoint->tensors[index];
    const size_t owner = checkpoint->locations[index].owner;
    pfmt_stored_tensor stored = {
        {*tensor}, .part = part, .is_tied = owner != index, .owner = network->first_tensor + owner};
    if (stored.is_tied)
        return pfmt_manifest_builder_add_tensor(&self->builder, stored, NULL, error);

    json_t *plan = json_array_get(network->plan, index);
    pfmt_tensor_encoder *encoder = &self->encoders[network->first_tensor + index];
    pfmt_map map;
    PFMT_TRY(pfmt_kcr_map(&map, &self->kcr, tensor, plan, error));
    PFMT_TRY(pfmt_tensor_encoder_init(encoder, checkpoint, index, &map, &network->survey,
                                      self->job.cpu, error));
    stored.quantization = encoder->quantizer.quantization;
    stored.plan = json_object_size(plan) ? plan : NULL;
    if (network->source.onnx.model)
        pfmt_auxiliary_locate_cut(&stored, &self->auxiliary, network, index);
    const uint64_t size = pfmt_tensor_parts_of(tensor, &stored.quantization).size;
    const pfmt_input input = pfmt_input_of_kind(&encoded_kind, encoder, size, tensor->name);
    return pfmt_manifest_builder_add_tensor(&self->builder, stored, &input, error);
}

/* Buffers that the graph does not use, such as a causal mask, do not count as weights. */
static void count_moved(pfmt_part_info *part, const harden_state *self, const pfmt_network *network)
{
    const pfmt_checkpoint *checkpoint = &network->source.checkpoint;
    const size_t *values =
        network->analysis.architecture ? network->analysis.graph.tensor_values : NULL;
    uint64_t weights = 0, moved = 0;
    for (size_t index = 0; index < checkpoint->count; index++) {
        if ((values ? values[index] != PFMT_NONE : checkpoint->locations[index].owner == index) &&
            pfmt_dtype_is_weight(checkpoint->tensors[index].dtype)) {
            weights += checkpoint->tensors[index].count;
            moved += pfmt_map_moved(&self->encoders[network->first_tensor + index].map);
        }
    }
    part->kcr = network->plan != NULL;
    part->weight_count = pfmt_max(weights, network->source.onnx.float_count);
    part->moved_count = moved;
}

static pfmt_status finish_kcr(harden_state *self, pfmt_error *error)
{
    pfmt_network *networks = self->networks.items;
    pfmt_manifest *manifest = &self->builder.manifest;
    uint64_t weights = 0, moved = 0;
    bool was_probed;
    for (size_t index = 0; index < self->networks.count; index++) {
        pfmt_part_info *part = &manifest->contents.parts[index].info;
        count_moved(part, self, &networks[index]);
        weights = pfmt_min(weights + part->weight_count, INT64_MAX);
        moved += part->moved_count;
    }
    PFMT_TRY(pfmt_json_set(manifest->kcr, "weights", json_integer((json_int_t)weights), error));
    PFMT_TRY(pfmt_json_set(manifest->kcr, "moved", json_integer((json_int_t)moved), error));
    /* Only a model of one network has a graph in its manifest. */
    PFMT_TRY(pfmt_probe(&was_probed, manifest->graph, &self->options, &networks->source.checkpoint,
                        self->encoders, &networks->survey, &self->job, error));
    return pfmt_json_set(manifest->kcr, "probed", json_boolean(was_probed), error);
}

static pfmt_status describe_tensors(harden_state *self, const pfmt_key *key, pfmt_error *error)
{
    for (size_t index = 0; index < self->networks.count; index++)
        PFMT_TRY(list_sources(self, &self->networks.items[index].survey, error));
    if (!self->options.no_kcr)
        PFMT_TRY(start_kcr(self, key, error));
    self->encoders =
        pfmt_arena_allocate(&self->arena, self->networks.tensor_count, sizeof *self->encoders);
    if (!self->encoders)
        return pfmt_fail_memory(error);
    for (size_t part = 0; part < self->networks.count; part++)
        for (size_t index = 0; index < self->networks.items[part].source.checkpoint.count; index++)
            PFMT_TRY(list_tensor(self, part, index, error));
    return self->builder.manifest.kcr ? finish_kcr(self, error) : PFMT_OK;
}

static void show_to_gate(void *gate, const char *name, pfmt_extent range, const uint8_t *bytes)
{
    pfmt_gate_see(gate, name, range, bytes);
}

/*
 * An ONNX graph is stored. Of any other file only the chosen tensors are, and not an optimizer's.
 */
static pfmt_status screen_network(pfmt_gate *gate, pfmt_source *source, pfmt_error *error)
{
    const pfmt_file_use use = source->onnx.model ? PFMT_USE_STORED : PFMT_USE_CONVERTED;
    source->observer = (pfmt_source_observer){show_to_gate, gate};
    for (size_t index = 0; index < source->tree.file_count; index++)
        PFMT_TRY(pfmt_gate_add_file(gate, &source->tree.files[index], use, error));
    if (use == PFMT_USE_STORED)
        return PFMT_OK;
    pfmt_value_list list = {0};
    pfmt_status status = pfmt_values_of_checkpoint(&list, &source->checkpoint, error);
    if (status == PFMT_OK)
        status = pfmt_gate_add_tensors(gate, source->weights, &list, &source->tree, error);
    pfmt_value_list_release(&list);
    return status;
}

/*
 * Tells the gate which files and tensors of a model `harden` signs. Audits the files, and arranges
 * that the survey shows the gate the networks' weights.
 */
static pfmt_status screen_model(pfmt_gate *gate, pfmt_networks *networks,
                                const pfmt_auxiliary_files *auxiliary, pfmt_error *error)
{
    const pfmt_input *archive = &networks->model.archive;
    if (archive->path) {
        const pfmt_tree_entry file = {archive->path, archive->path, archive->opened};
        PFMT_TRY(pfmt_gate_add_file(gate, &file, PFMT_USE_CONTAINER, error));
    }
    for (size_t index = 0; index < auxiliary->count; index++)
        if (auxiliary->files[index].entry)
            PFMT_TRY(
                pfmt_gate_add_file(gate, auxiliary->files[index].entry, PFMT_USE_STORED, error));
    for (size_t index = 0; index < networks->count; index++)
        PFMT_TRY(screen_network(gate, &networks->items[index].source, error));
    return pfmt_gate_examine(gate, error);
}

static pfmt_status convert(harden_state *self, const char *source, const char *destination,
                           const pfmt_key *key, pfmt_quantization quantization, pfmt_error *error)
{
    pfmt_networks *networks = &self->networks;
    PFMT_TRY(pfmt_model_check_not_input(&networks->model, destination, error));
    for (size_t index = 0; index < networks->count; index++)
        PFMT_TRY(pfmt_source_check_not_input(&networks->items[index].source, destination, error));
    PFMT_TRY(
        pfmt_check_source_seals(&networks->model, &self->builder.options, key, &self->job, error));
    PFMT_TRY(pfmt_networks_analyse(networks, &self->options, &self->job, error));
    PFMT_TRY(check_adapters_fit(self, error));
    PFMT_TRY(describe_model(self, error));
    PFMT_TRY(screen_model(self->builder.gate, networks, &self->auxiliary, error));
    PFMT_TRY(pfmt_source_signer_record(&self->builder, source, &networks->model.tree, &self->job,
                                       error));
    PFMT_TRY(pfmt_signing_create_output(&self->output, destination, PFMT_MODE_FILE,
                                        pfmt_any_pdm(self->builder.options.force), key, error));
    PFMT_TRY(pfmt_networks_survey(networks, quantization, self->options.scale, &self->job, error));
    PFMT_TRY(pfmt_gate_check(self->builder.gate, error));
    PFMT_TRY(describe_tensors(self, key, error));
    PFMT_TRY(pfmt_container_write(&self->output, &self->builder, key, &self->job, error));
    return pfmt_output_commit(&self->output, error);
}

static pfmt_status harden(harden_state *self, const char *source, const char *destination,
                          const pfmt_key *key, pfmt_error *error)
{
    const pfmt_harden_options *options = &self->options;
    pfmt_model_choice choice = {options->weights, options->variant, options->state_dict};
    pfmt_quantization quantization;
    PFMT_TRY(choose_quantization(&quantization, options, error));
    PFMT_TRY(
        pfmt_manifest_builder_start(&self->builder, source, options->write, &self->job, error));
    PFMT_TRY(pfmt_manifest_builder_set_key(&self->builder, key, error));
    if (options->deployment)
        PFMT_TRY(pfmt_manifest_set_label(&self->builder.manifest.model.deployment, "deployment",
                                         options->deployment, error));
    choice.exclusions = pfmt_gate_exclusions(self->builder.gate);
    PFMT_TRY(pfmt_networks_open(&self->networks, source, choice, &self->job, error));
    pfmt_gate_set_tree(self->builder.gate, &self->networks.model.tree);
    return pfmt_error_locate(error, convert(self, source, destination, key, quantization, error),
                             source);
}

pfmt_status pfmt_harden(const char *source, const char *destination, const pfmt_key *key,
                        const pfmt_harden_options *options, const pfmt_runtime *runtime,
                        pfmt_error *error)
{
    harden_state self = {0};
    PFMT_TRY(pfmt_options_copy(&self.options, sizeof self.options, options, error));
    PFMT_TRY(pfmt_job_init(&self.job, runtime, error));
    char subject[PATH_MAX];
    const pfmt_status status =
        harden(&self, pfmt_sealed_subject(subject, source), destination, key, error);
    pfmt_kcr_release(&self.kcr);
    pfmt_arena_release(&self.arena);
    pfmt_output_close(&self.output);
    pfmt_auxiliary_release(&self.auxiliary);
    pfmt_networks_close(&self.networks);
    pfmt_manifest_builder_release(&self.builder);
    return status;
}
