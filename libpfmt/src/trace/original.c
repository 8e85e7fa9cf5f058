#include "trace/original.h"

#include "model/kcr/seed.h"

#include <stdio.h>

pfmt_status pfmt_original_open(pfmt_original *original, const char *path, const char *weights,
                               const pfmt_trace_options *options, pfmt_job *job, pfmt_error *error)
{
    const pfmt_model_choice choice = {weights, weights ? NULL : options->variant,
                                      options->state_dict, .takes_any_state_dict = true};
    *original = (pfmt_original){
        .options = {.architecture = options->architecture, .heads = options->heads}};
    return pfmt_tensor_input_open(&original->tensor_input, path, choice, job, error);
}

pfmt_status pfmt_original_read_plan(pfmt_original *original, const pfmt_key *key, pfmt_error *error)
{
    const pfmt_manifest *manifest = pfmt_reader_manifest(original->tensor_input.reader);
    if (!manifest->model.kcr)
        return pfmt_fail_hint(error, PFMT_ERR_USAGE,
                              "name the source that was hardened, or a .pdm that has KCR",
                              "it was not hardened with KCR");
    PFMT_TRY(pfmt_kcr_derive(&original->stored, manifest, key, error));
    original->settings = json_incref(manifest->kcr);
    original->plans = json_array();
    for (size_t index = 0; index < manifest->contents.tensor_count; index++) {
        const pfmt_stored_tensor *stored = &manifest->contents.tensors[index];
        json_t *plan = stored->is_tied ? NULL : stored->plan;
        PFMT_TRY(pfmt_json_append(original->plans, plan ? json_incref(plan) : json_null(), error));
    }
    return PFMT_OK;
}

pfmt_status pfmt_original_survey(pfmt_original *original, pfmt_job *job, pfmt_error *error)
{
    pfmt_networks *networks = &original->tensor_input.networks;
    networks->is_for_tracing = true;
    const pfmt_status status = pfmt_networks_analyse(networks, &original->options, job, error);
    if (status == PFMT_ERR_USAGE && error)
        snprintf(
            error->hint, sizeof error->hint,
            "pass the --arch and --heads that it was hardened with, or name a .pdm made of it");
    PFMT_TRY(status);
    for (size_t index = 0; index < networks->count; index++)
        original->lacks_heads |= networks->items[index].analysis.graph.lacks_heads;
    /* Channel positions depend on neither quantization nor scaling, so survey without either. */
    return pfmt_networks_survey(networks, (pfmt_quantization){0}, false, job, error);
}

static void drop_plan(pfmt_original *original)
{
    json_decref(original->plans);
    json_decref(original->settings);
    original->plans = original->settings = NULL;
}

static pfmt_status list_plans(pfmt_original *original, pfmt_error *error)
{
    const pfmt_networks *networks = &original->tensor_input.networks;
    original->plans = json_array();
    for (size_t index = 0; index < networks->tensor_count; index++) {
        const pfmt_network *network = pfmt_networks_locate(networks, index);
        json_t *plan = json_array_get(network->plan, index - network->first_tensor);
        PFMT_TRY(pfmt_json_append(original->plans, plan ? json_incref(plan) : json_null(), error));
    }
    return PFMT_OK;
}

static pfmt_status plan(pfmt_original *original, pfmt_error *error)
{
    pfmt_networks *networks = &original->tensor_input.networks;
    pfmt_job quiet; /* the survey has given the notices */
    PFMT_TRY(pfmt_job_init(&quiet, NULL, error));
    PFMT_TRY(pfmt_networks_analyse_again(networks, &original->options, &quiet, error));
    PFMT_TRY(pfmt_networks_plan(&original->settings, networks, false, error));
    return list_plans(original, error);
}

pfmt_status pfmt_original_plan(pfmt_original *original, bool moves_hidden, pfmt_error *error)
{
    drop_plan(original);
    original->options.move_hidden = moves_hidden;
    const pfmt_status status = plan(original, error);
    /* `harden` refuses this form too. */
    return status == PFMT_ERR_USAGE ? PFMT_OK : status;
}

void pfmt_original_close(pfmt_original *original)
{
    drop_plan(original);
    pfmt_kcr_release(&original->stored);
    pfmt_tensor_input_close(&original->tensor_input);
    *original = (pfmt_original){0};
}
